"""Whether a frame of a live stream looks complete.

The last-in-slice flag may be missing or early, so it counts only when the lines also agree with what the header
announces. A frame that never looks complete is still reconstructed, when the stream closes.
"""

from __future__ import annotations

import math

import numpy as np

from gadgets.frames.frame import STEPS, Frame
from gadgets.frames.lines import Line
from gadgets.mrd.header import EncodingSpace, Range


def looks_complete(frame: Frame, space: EncodingSpace, *, stream_moved_on: bool) -> bool:
    """`stream_moved_on` says that the latest line was another frame's, which replaces a missing flag."""
    if not frame.imaging or not (frame.flagged or stream_moved_on):
        return False
    ranges = [_announced(space, axis) for axis in (0, 1)]
    if frame.is_off_grid:
        return _has_every_shot(frame, space, ranges, stream_moved_on)
    expected = math.prod(limit.size for limit in ranges) // max(space.acceleration, 1)
    if not frame.flagged and len(frame.imaging) < expected * space.count("average"):
        return False
    lines, _ = frame.split(space.calibration_mode)
    positions = np.unique([line.position for line in lines], axis=0)
    return (
        _has_every_average(frame.imaging, space)
        and _is_dense_enough(lines, len(positions), expected, space)
        and all(_reaches_edges(np.unique(positions[:, axis]), ranges[axis]) for axis in (0, 1))
    )


def _has_every_shot(frame: Frame, space: EncodingSpace, ranges: list[Range], stream_moved_on: bool) -> bool:
    """The header may count the shots of the whole scan. A frame with fewer needs both its flag and a successor."""
    partitions = len({line.position[0] for line in frame.imaging})
    if partitions < ranges[0].size or not _has_every_average(frame.imaging, space):
        return False
    if len(frame.imaging) >= ranges[1].size * partitions * space.count("average"):
        return True
    return frame.flagged and stream_moved_on and len({line.segment for line in frame.imaging}) >= space.count("segment")


def _announced(space: EncodingSpace, axis: int) -> Range:
    return space.limits.get(STEPS[axis]) or Range(0, max(space.encoded.matrix[2 - axis] - 1, 0), None)


def _has_every_average(lines: list[Line], space: EncodingSpace) -> bool:
    """All the announced averages have begun, and none has fewer lines than another (but one, if they alternate)."""
    _, counts = np.unique([line.average for line in lines], return_counts=True)
    slack = space.calibration_mode == "interleaved"
    return len(counts) >= space.count("average") and counts.max() - counts.min() <= slack


def _is_dense_enough(lines: list[Line], measured: int, expected: int, space: EncodingSpace) -> bool:
    """The lines are as many as the acceleration implies or, where none is stated, come from every segment."""
    if space.acceleration:
        elliptical = _announced(space, 0).size > 1  # a volume may leave out the corners of k-space
        return measured >= (0.7 * expected if elliptical else expected)
    return len({line.segment for line in lines}) >= space.count("segment")


def _reaches_edges(steps: np.ndarray, limit: Range) -> bool:
    """No further line fits at either end: at a regular pattern's spacing, or with room for chance in a random one."""
    gaps = np.diff(steps)
    widest = int(gaps.max(initial=1))
    is_regular = len(set(gaps) - {1}) <= 1 or np.count_nonzero(gaps == widest) >= 0.7 * np.count_nonzero(gaps > 1)
    reach = widest if is_regular else min(3 * widest, limit.size // 4)
    return bool(steps[0] - limit.minimum < reach and limit.maximum - steps[-1] < reach)
