"""Gadgetron's ReconData, taken apart into the lines that it was made from."""

from __future__ import annotations

import io
import warnings
from collections.abc import Sequence
from typing import Any

import ismrmrd
import numpy as np
from gadgetron.types import recon_data

from gadgets.mrd.buckets import line_identity, malformed
from gadgets.mrd.header import ScanHeader
from gadgets.mrd.stream import StreamError

_UNLISTED_SPACE = 2**16 - 1  # a space that the header lacks has the geometry of its first
_MOST_SKEW = 0.02  # radians between lines that count as parallel


def lines_of_recon_data(body: bytes, header: ScanHeader | None = None) -> list[ismrmrd.Acquisition]:
    """The lines of a ReconData message that were really acquired, over all of its encoding spaces.

    They have no trajectory, since the gadgets that work on buffers do not keep it in step with the samples. A scan
    that needs one is refused later by its header's label, or here if that label is wrong.
    """
    with malformed("ReconData"), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "A builtin ctypes object")  # NumPy's remark on the package's header arrays
        bits = recon_data.read_recon_data(io.BytesIO(body)).bits
        if header is not None and any(_is_wrongly_called_cartesian(bit.data, header) for bit in bits):
            raise StreamError(
                "the scan is not Cartesian, though its header says so, and the trajectory of a ReconData buffer "
                "cannot be used (in Gadgetron, put this gadget before BucketToBuffer)"
            )
    return [line for bit in bits for line in _lines_of_bit(bit.data, bit.ref)]


def _is_wrongly_called_cartesian(buffer: Any, header: ScanHeader) -> bool:
    """Whether the rows' trajectories run in different directions. Padding is zero, and a median ignores its edge."""
    trajectory = buffer.trajectory
    if trajectory is None or trajectory.ndim < 2 or len(trajectory) < 2:
        return False
    spaces = {head.encoding_space_ref for head in _filled(buffer.headers).values()}
    if any(header.encoding_space(space).trajectory != "cartesian" for space in spaces):
        return False
    rows = trajectory[:2].T.reshape(-1, trajectory.shape[1], 2).astype(float)
    measured = (row[row.any(axis=1) & np.isfinite(row).all(axis=1)] for row in rows)
    steps = np.array([np.median(np.diff(points, axis=0), axis=0) for points in measured if len(points) > 1])
    if len(steps) < 2:
        return False
    along, across = np.linalg.svd(steps, compute_uv=False)
    return bool(across > _MOST_SKEW * along)


def _arrays(buffer: Any) -> tuple[np.ndarray, np.ndarray]:
    """Samples with axes (readout, line, partition, coil, N, S, slice), and headers without the readout and coil."""
    samples = buffer.data.reshape(buffer.data.shape + (1,) * (7 - buffer.data.ndim))
    return samples, buffer.headers.reshape(buffer.headers.shape + (1,) * (5 - buffer.headers.ndim))


def _filled(heads: np.ndarray) -> dict[tuple[int, ...], ismrmrd.AcquisitionHeader]:
    return {place: head for place, head in np.ndenumerate(heads) if head.number_of_samples}


def _row(samples: np.ndarray, place: Sequence[int]) -> np.ndarray:
    row, partition, n, s, slice_ = place
    return samples[:, row, partition, :, n, s, slice_].T


def _lines_of_bit(data: Any, reference: Any) -> list[ismrmrd.Acquisition]:
    """The lines of one encoding space, in the order of acquisition."""
    lines, samples, filled = [], None, {}
    if data is not None and data.data.size:
        samples, heads = _arrays(data)
        if heads.shape != samples.shape[1:3] + samples.shape[4:]:
            raise StreamError(
                "a ReconData buffer no longer matches its line headers; put this gadget before the one that reshapes it"
            )
        filled = _filled(heads)
        lines = [_line(head, _row(samples, place)) for place, head in filled.items()]
    if reference is not None and reference.data.size:
        lines = _reference_lines(reference, samples, filled) + lines
    return sorted(lines, key=lambda line: line.scan_counter)


def _reference_lines(buffer: Any, data: np.ndarray | None, in_data: dict[Any, Any]) -> list[ismrmrd.Acquisition]:
    """The reference lines that are not among the data, whose headers `in_data` holds by place.

    The generic chain's reference preparation crops the samples to the region that was measured, and may average them
    over N and S. It leaves the headers as they were. It may also copy embedded lines into the data's buffer.
    """
    samples, heads = _arrays(buffer)
    filled = _filled(heads)
    known = set(map(line_identity, in_data.values()))
    own = {place: head for place, head in filled.items() if line_identity(head) not in known}
    if not own:
        return []
    corner = [
        min(place[axis] for place in filled) if samples.shape[1 + axis] < heads.shape[axis] else 0 for axis in (0, 1)
    ]
    limit = buffer.sampling.sampling_limits[0]
    if samples.shape[0] == limit.max + 1 - limit.min:
        samples = np.pad(samples, [(limit.min, max(2 * limit.center - 1 - limit.max, 0))] + [(0, 0)] * 6)
    is_averaged = samples.shape[4:] != heads.shape[2:]
    if is_averaged and data is not None and data.shape[:3] + data.shape[4:] == (len(samples), *heads.shape):
        copies = {place: _row(data, place) for place in own.keys() - in_data.keys()}
        if len(copies) == len(own) and all(row.any() for row in copies.values()):
            return [_line(head, copies[place]) for place, head in own.items()]
    lines = {}
    for (row, partition, *outer), head in (filled if is_averaged else own).items():
        place = (row - corner[0], partition - corner[1], *(np.array(outer) % samples.shape[4:]).tolist())
        if place[0] >= samples.shape[1] or place[1] >= samples.shape[2]:
            raise StreamError("a ReconData reference no longer matches its line headers")
        if place not in lines:
            lines[place] = _line(_as_separate_reference(head) if is_averaged else head, _row(samples, place))
    return list(lines.values())


def _as_separate_reference(head: ismrmrd.AcquisitionHeader) -> ismrmrd.AcquisitionHeader:
    """An average over images is no measurement of any of them. A space of its own keeps it out of their data."""
    head.flags = head.flags & 1 << ismrmrd.ACQ_IS_REVERSE - 1 | 1 << ismrmrd.ACQ_IS_PARALLEL_CALIBRATION - 1
    head.encoding_space_ref = head.encoding_space_ref or _UNLISTED_SPACE
    return head


def _line(head: ismrmrd.AcquisitionHeader, row: np.ndarray) -> ismrmrd.Acquisition:
    """Undo BucketToBuffer, which copies a line's kept samples into `row`, axes (coil, readout), at an offset."""
    coils, width = row.shape
    length = head.number_of_samples
    kept = length - head.discard_pre - head.discard_post
    centred = length == width and (head.center_sample == length // 2 or head.center_sample >= length)
    offset = head.discard_pre if centred else length // 2 - head.center_sample
    if kept == width or (head.trajectory_dimensions > 1 and not 0 <= offset <= width - kept):
        offset = 0  # a shot off the grid starts its row, wherever its centre is
    if kept <= 0 or offset < 0 or offset + kept > width:
        raise StreamError(f"a ReconData buffer of {width} samples a row cannot hold the line that its header describes")
    samples = np.zeros((coils, length), np.complex64)
    samples[:, head.discard_pre : head.discard_pre + kept] = row[:, offset : offset + kept]
    head.active_channels = coils  # coil compression upstream leaves the header stale
    head.trajectory_dimensions = 0
    return ismrmrd.Acquisition(head, samples)
