"""The frames of a series as one measurement, which has the calibration data that each of them may lack."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from recon_core.model.measurement import Measurement
from recon_core.numerics.fourier import centred

_MERGED_LINES = 14


def merged(frames: Sequence[Measurement]) -> Measurement:
    """All shots of the frames or, on a grid, the mean of each sample. It has the first frame's unit.

    Lines of different frames show different objects, which coil maps would try to explain. So beyond a few central
    ones, only those that every frame has are kept.
    """
    first = frames[0]
    if len(frames) == 1:
        return first
    scales = [np.float32(frame.unit / first.unit) for frame in frames]
    if first.trajectory is not None:
        points = [frame.trajectory.points for frame in frames if frame.trajectory]
        return replace(
            first,
            kspace=_all_shots([frame.kspace * scale for frame, scale in zip(frames, scales, strict=True)], 1),
            counts=_all_shots([frame.kept_counts for frame in frames], 0),
            trajectory=replace(first.trajectory, points=_all_shots(points, 0)),
            rejected=None,
        )
    counts = np.array([frame.kept_counts for frame in frames])
    is_used = np.min([frame.counts for frame in frames], axis=0) > 0
    is_used[centred(min(_MERGED_LINES, len(is_used)), len(is_used))] = True
    counts *= is_used
    total = sum(frame.kspace * (own * scale) for frame, own, scale in zip(frames, counts, scales, strict=True))
    kspace, measured = total / np.maximum(counts.sum(0), 1), counts.max(0) > 0
    return replace(first, kspace=kspace, counts=measured.astype(np.float32), rejected=None)


def _all_shots(arrays: Sequence[np.ndarray], axis: int) -> np.ndarray:
    """Joined along the shots' axis, with zeros after shots that are shorter than others."""
    shape = list(arrays[0].shape)
    shape[axis : axis + 2] = sum(each.shape[axis] for each in arrays), max(each.shape[axis + 1] for each in arrays)
    result, first = np.zeros(shape, arrays[0].dtype), 0
    for each in arrays:
        shots, length = each.shape[axis : axis + 2]
        result[(*[slice(None)] * axis, slice(first, first + shots), slice(length))] = each
        first += shots
    return result
