"""Where the samples of echo-planar lines lie along kx, and those lines on the columns of a grid."""

from __future__ import annotations

import functools
import math
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gadgets.frames.lines import Line
from gadgets.layouts import readout
from gadgets.layouts.grid import extent
from gadgets.mrd.header import EncodingSpace, ScanHeader
from gadgets.mrd.ramps import described, trapezoid_of
from recon_core.calibration.ramps import Regridding, Trapezoid, densities
from recon_core.errors import ReconError
from recon_core.findings import Finding
from recon_core.numerics.fourier import resize, to_kspace

_IN_CYCLES = (0.8, 1.25)  # a trajectory's reach over the matrix's, if it is in cycles per field of view
_SIEMENS_OVERSAMPLING = 2


class Gridded(NamedTuple):
    """One line, in the direction of kx. The noise of a sample whose count is 1 is that of a raw one."""

    samples: np.ndarray  #: axes (coil, kx)
    counts: np.ndarray


def columns_of(lines: Sequence[Line], space: EncodingSpace) -> int:
    """Of the grid, over the image's field of view. Lines without ramps may have more or fewer than the header says."""
    stated = extent(space, 0, lines[0].kept.shape[1])
    if _has_ramps(space) or lines[0].acquisition.trajectory_dimensions:
        return max(round(stated.encoded * stated.recon_view / stated.encoded_view), 1)
    length, view = readout.full_readout(readout.find_windows(lines, space, []), stated)
    return max(min(round(length * stated.recon_view / view), length), 1)


def _has_ramps(space: EncodingSpace) -> bool:
    return bool(described(space, "rampUpTime") or described(space, "rampDownTime"))


def have_passed_gadgetron(lines: Sequence[Line], space: EncodingSpace) -> bool:
    """Its EPI gadgets leave lines of the image's width and without a reverse flag, under a header that is stale."""
    return "numSamples" in space.description and all(
        line.samples.shape[1] == space.recon.matrix[0] and not (line.is_reversed or line.navigators) for line in lines
    )


def from_gadgetron(lines: Sequence[Line], space: EncodingSpace, columns: int) -> list[Gridded]:
    """It interpolates the samples, and keeps their energy when it changes their number."""
    samples, count = np.array([line.samples for line in lines]), round(described(space, "numSamples") or columns)
    power = np.square(np.abs(samples[np.argmax([line.energy for line in lines])])).sum(0)
    transformed = np.square(np.abs(to_kspace(samples[np.argmax([line.energy for line in lines])], (-1,)))).sum(0)
    if transformed.max() > power.max():
        raise ReconError(
            "the EPI lines are profiles along x, as Gadgetron's EPIReconXGadget leaves them; put FFTXGadget before "
            "this gadget"
        )
    trapezoid = trapezoid_of(space, count, lines[0].acquisition.sample_time_us)
    positions = trapezoid.positions(columns) if trapezoid else np.arange(count) * columns / count - columns // 2
    gain = math.sqrt((columns | 1) / samples.shape[2] / np.diff(positions).max())
    return [Gridded(one, densities(positions, columns)) for one in resize(samples, (columns,)) * np.float32(gain)]


def from_samples(
    lines: Sequence[Line], header: ScanHeader, columns: int, findings: list[Finding], has_ramps: bool = True
) -> list[Gridded]:
    """Lines that are not `has_ramps` are those of an ordinary reference scan in the EPI's encoding space."""
    space, forms = header.encoding_space(lines[0].space), defaultdict(list)
    if lines[0].acquisition.trajectory_dimensions and all(line.acquisition.traj.size for line in lines):
        each = _along_trajectories(lines, columns)
    elif has_ramps and _has_ramps(space):
        known = {form: _on_ramps(line, space, columns) for form, line in {_form(line): line for line in lines}.items()}
        each = [known[_form(line)] for line in lines]
    else:
        each = _evenly_spaced(
            lines, space, findings, _SIEMENS_OVERSAMPLING if header.conjugate and not has_ramps else 0
        )
    for index, positions in enumerate(each):
        forms[(positions.round(3) + 0.0).tobytes()].append(index)
    found: dict[int, Gridded] = {}
    for indices in forms.values():
        first, positions = lines[indices[0]], each[indices[0]]
        samples = np.array([lines[index].kept for index in indices])
        if header.conjugate and has_ramps and _has_ramps(space) and not first.acquisition.traj.size:
            samples = samples * _off_centre(first, space, columns)
        step = 1 if positions[-1] > positions[0] else -1
        used = np.abs(positions) < columns / 2 + 1
        regridding = _regridding((positions[used][::step].round(4) + 0.0).tobytes(), columns)
        flat = samples[..., used].reshape(-1, np.count_nonzero(used))
        values = (flat @ np.ascontiguousarray(regridding.matrix[::step])).reshape(*samples.shape[:2], columns)
        found |= {index: Gridded(one, regridding.counts) for index, one in zip(indices, values, strict=True)}
    return [found[index] for index in range(len(lines))]


@functools.lru_cache(maxsize=16)
def _regridding(positions: bytes, columns: int) -> Regridding:
    return Regridding.of(np.frombuffer(positions), columns)


def _kept(line: Line, values: np.ndarray) -> np.ndarray:
    return values[line.acquisition.discard_pre :][: line.kept.shape[1]]


def _along_trajectories(lines: Sequence[Line], columns: int) -> list[np.ndarray]:
    """A trajectory in other units is taken to reach the edge of the matrix."""
    each = [_kept(line, line.acquisition.traj[:, 0]).astype(float) for line in lines]
    reach = max(float(np.abs(positions).max()) for positions in each) / (columns / 2)
    if not 0 < reach < math.inf:
        raise ReconError("the trajectory of the EPI lines is zero, or is not finite")
    return each if _IN_CYCLES[0] < reach < _IN_CYCLES[1] else [positions / reach for positions in each]


def _trapezoid(line: Line, space: EncodingSpace) -> Trapezoid:
    trapezoid = trapezoid_of(space, line.samples.shape[1], line.acquisition.sample_time_us)
    assert trapezoid is not None
    return trapezoid


def _form(line: Line) -> tuple[bool, int, int, int]:
    return line.is_reversed, line.samples.shape[1], line.acquisition.discard_pre, line.acquisition.discard_post


def _on_ramps(line: Line, space: EncodingSpace, columns: int) -> np.ndarray:
    return _kept(line, _trapezoid(line, space).positions(columns)) * (-1 if line.is_reversed else 1)


def _off_centre(line: Line, space: EncodingSpace, columns: int) -> np.ndarray:
    """Siemens moves the field of view along the readout by a constant frequency, which is too high on the ramps."""
    trapezoid, head = _trapezoid(line, space), line.acquisition
    offset = np.nan_to_num(np.dot(head.position[:], head.read_dir[:])) / extent(space, 0, columns).recon_view
    middle = trapezoid.ramp_up + trapezoid.flat_top / 2
    lag = trapezoid.positions(columns) - (trapezoid.times - middle) * trapezoid.speed(columns)
    return _kept(line, np.exp(-2j * np.pi * offset * lag * (-1 if line.is_reversed else 1))).astype(np.complex64)


def _evenly_spaced(
    lines: Sequence[Line], space: EncodingSpace, findings: list[Finding], oversampling: int
) -> list[np.ndarray]:
    """An `oversampling` of 0 leaves it to the header and the samples."""
    windows, stated = readout.find_windows(lines, space, findings), extent(space, 0, lines[0].kept.shape[1])
    length, view = readout.full_readout(windows, stated)
    step = 1 / oversampling if oversampling else min(round(length * stated.recon_view / view) / length, 1)
    return [
        (np.arange(start, stop) - centre)[:: -1 if line.is_reversed else 1] * float(step)
        for line, (start, stop, centre) in zip(lines, readout.centre_windows(windows, length), strict=True)
    ]
