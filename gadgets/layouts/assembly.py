"""A frame's lines, placed on a Cartesian grid. The result does not depend on the order in which they came."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import ismrmrd
import numpy as np

from gadgets.frames.frame import stated_centre
from gadgets.frames.lines import Line
from gadgets.frames.reference import Reference
from gadgets.layouts import readout
from gadgets.layouts.grid import Axis, extent, plan_axis, plan_phase_axis, true_centre
from gadgets.mrd.header import EncodingSpace, ScanHeader
from gadgets.mrd.limits import Limits
from recon_core.errors import ReconError
from recon_core.numerics.fourier import resize

_REFERENCE_SIZE = 64  # coil maps need no more of k-space
_CHANCE_ZEROS = 0.02  # share of samples up to which exact zeros are values, as in quantised data, and not gaps


@dataclass
class KSpace:
    """One frame, ready to be solved. A 2-D slice has one partition."""

    samples: np.ndarray  #: centred; the mean of each sample's measurements, axes (coil, kz, ky, kx)
    counts: np.ndarray  #: how often each was measured, axes (kz, ky, kx)
    axes: tuple[Axis, Axis, Axis]  #: (z, y, x)
    head: ismrmrd.AcquisitionHeader  #: of the central line, for geometry, time and dwell time
    warnings: list[str]
    oversampling: float  #: of the readouts, as they came
    reference: np.ndarray | None = None  #: for coil maps: the same field of view and axes, on a smaller matrix
    reference_counts: np.ndarray | None = None
    is_reference_separate: bool = False

    @property
    def is_volume(self) -> bool:
        return len(self.counts) > 1


def assemble(lines: list[Line], reference: Reference | None, header: ScanHeader, limits: Limits) -> KSpace:
    """The k-space of these lines, in the field of view to solve on."""
    warnings: list[str] = []
    lines = _distinct(_of_first_space(lines, warnings))
    space = header.encoding_space(lines[0].space)
    z, y, centre = _plan_phase_axes(lines, space, warnings)
    windows = readout.find_windows(lines)
    stated = extent(space, 0, max(window.stop - window.start for window in windows))
    length, view = readout.full_readout(windows, stated)
    shape = (z.solved, y.solved, length)
    limits.check_grid(lines[0].coils, shape)
    samples, counts = _place(lines, readout.centre_windows(windows, length), centre, shape, header.conjugate)
    size = max(round(length * stated.recon_view / view), 1)
    if size < length and _lines_are_whole(counts):
        samples, counts = readout.remove_oversampling(samples, counts, size)
    x = plan_axis(samples.shape[-1], view * samples.shape[-1] / length, stated)
    limits.check_grid(1, [max(axis.interpolated, axis.kept) for axis in (z, y, x)])
    _warn_of_outliers(lines, centre, shape, space, warnings)
    central = min(lines, key=lambda line: abs(line.position[0] - centre[0]) + abs(line.position[1] - centre[1]))
    _warn_of_movement(lines, central, z.spacing * z.kept, warnings)
    kspace = KSpace(samples, counts, (z, y, x), central.acquisition.getHead(), warnings, view / stated.recon_view)
    if reference is not None:
        key = (kspace.axes, centre, length, lines[0].space)
        if key not in reference.assembled:
            reference.assembled[key] = _assemble_reference(reference, kspace, centre, length, header, limits)
        kspace.reference, kspace.reference_counts = reference.assembled[key]
        kspace.is_reference_separate = reference.is_separate
    return kspace


def _of_first_space(lines: list[Line], warnings: list[str]) -> list[Line]:
    first = min(line.space for line in lines)
    if any(line.space != first for line in lines):
        warnings.append(f"Lines of other encoding spaces than {first} were left out.")
    return [line for line in lines if line.space == first]


def _distinct(lines: list[Line]) -> list[Line]:
    """The lines in a fixed order. A line that came twice, as data and as calibration, is kept once."""

    def place(line: Line) -> tuple[object, ...]:
        return line.position, line.counters, line.average, line.segment

    distinct = []
    for _, group in itertools.groupby(sorted(lines, key=place), place):
        alike = list(group)
        if len(alike) > 1:
            by_content = {line.samples.tobytes(): line for line in sorted(alike, key=lambda line: line.flags)}
            alike = [by_content[content] for content in sorted(by_content)]
        distinct += alike
    for line in distinct:
        if not np.isfinite(line.kept).all():
            raise ReconError(f"line {line.position[1]} holds NaN or infinite samples")
    return distinct


def _steps_and_power(lines: list[Line]) -> list[tuple[np.ndarray, np.ndarray]]:
    """For kz and ky: each line's step, and the largest power of a line at every step from 0 on."""
    power = np.array([np.square(np.abs(line.kept), dtype=float).sum() for line in lines])
    axes = []
    for steps in np.array([line.position for line in lines]).T:
        profile = np.zeros(steps.max() + 1)
        np.maximum.at(profile, steps, power)
        axes.append((steps, profile))
    return axes


def _plan_phase_axes(
    lines: list[Line], space: EncodingSpace, warnings: list[str]
) -> tuple[Axis, Axis, tuple[int, int]]:
    """The z and y axes, and the steps (kz, ky) at the centre of k-space."""
    axes, centres = [], []
    for index, (steps, power) in enumerate(_steps_and_power(lines)):
        if steps.min() == steps.max():
            if index == 1:
                raise ReconError("all lines have the same phase-encoding step, so they make no image")
            grid = space.recon if space.recon.field_of_view[2] else space.encoded
            axis, centre = Axis(1, 1, 1, grid.field_of_view[2] / max(grid.matrix[2], 1) or 1.0), int(steps[0])
        else:
            stated = stated_centre(space, index, steps)
            centre = true_centre(power, stated)
            if centre != stated:
                warnings.append(f"The signal peaks at step {centre}, which was taken as the centre, not {stated}.")
            axis, centre = plan_phase_axis(steps, centre, extent(space, 2 - index, len(power)))
        axes.append(axis)
        centres.append(centre)
    return axes[0], axes[1], (centres[0], centres[1])


def _cell(line: Line, centre: Sequence[int], shape: Sequence[int]) -> tuple[int, int] | None:
    """The (partition, row) of a line, or None if it lies outside the matrix."""
    partition, row = (line.position[axis] - centre[axis] + shape[axis] // 2 for axis in (0, 1))
    return (partition, row) if 0 <= partition < shape[0] and 0 <= row < shape[1] else None


def _place(
    lines: list[Line], windows: list[readout.Window], centre: Sequence[int], shape: Sequence[int], conjugate: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Mean samples (coil, kz, ky, kx) and their counts. Zeros in every coil are padding or gaps, not measurements."""
    samples = np.zeros((lines[0].coils, *shape), np.complex64)
    counts = np.zeros(shape, np.float32)
    for line, window in zip(lines, windows, strict=True):
        cell = _cell(line, centre, shape)
        offset = shape[2] // 2 - window.centre
        start, stop = max(window.start + offset, 0), min(window.stop + offset, shape[2])
        if cell is not None:
            values = readout.forward_samples(line)[:, start - offset : stop - offset]
            measured = np.count_nonzero(values, axis=0) > 0
            if np.count_nonzero(~measured) <= max(_CHANCE_ZEROS * len(measured), 1):
                measured[:] = True
            samples[:, cell[0], cell[1], start:stop] += values
            counts[cell[0], cell[1], start:stop] += measured
    if counts.max() > 1:
        samples /= np.maximum(counts, 1)
    return np.conjugate(samples, out=samples) if conjugate else samples, counts


def _lines_are_whole(counts: np.ndarray) -> bool:
    """Whether each line is one run of samples. Gaps that are few enough to be chance zeros are closed."""
    starts, stops = readout.runs(counts)
    columns = np.arange(counts.shape[-1])
    gaps = (counts == 0) & (columns >= starts[..., None]) & (columns < stops[..., None])
    if np.count_nonzero(gaps) > _CHANCE_ZEROS * np.count_nonzero(counts):
        return False
    counts[gaps] = 1
    return True


def _warn_of_outliers(
    lines: list[Line], centre: Sequence[int], shape: Sequence[int], space: EncodingSpace, warnings: list[str]
) -> None:
    dropped = sum(_cell(line, centre, shape) is None for line in lines)
    if dropped:
        warnings.append(f"{dropped} lines lie outside the matrix and were dropped.")
    for size, stated in zip(shape[:2], space.encoded.matrix[:0:-1], strict=True):
        if size > stated > 1:
            warnings.append(f"Lines lie outside the encoded matrix, which was widened from {stated} to {size}.")


def _warn_of_movement(lines: list[Line], central: Line, thickness: float, warnings: list[str]) -> None:
    """Lines of several slices under one slice counter would be averaged into an image of none of them."""
    positions = np.array([line.acquisition.position[:] for line in lines])
    distance = np.linalg.norm(positions - central.acquisition.position[:], axis=1).max()
    if distance > thickness / 2:
        warnings.append(f"Lines with the same counters lie up to {distance:.0f} mm apart, and were merged.")


def _assemble_reference(
    reference: Reference, kspace: KSpace, centre: tuple[int, int], length: int, header: ScanHeader, limits: Limits
) -> tuple[np.ndarray, np.ndarray]:
    """The centre of the calibration lines' k-space, over the field of view of `kspace`."""
    lines = _distinct(reference.lines)
    windows = readout.find_windows(lines)
    z, y, x = kspace.axes
    size = x.solved
    space = header.encoding_space(lines[0].space)
    if space != header.encoding_space(kspace.head.encoding_space_ref):
        length, size = _own_readout(windows, space, kspace)
    if reference.is_separate:
        centre = _own_origin(lines, space)
    shape = (min(z.solved, _REFERENCE_SIZE), min(y.solved, _REFERENCE_SIZE), length)
    limits.check_grid(lines[0].coils, shape)
    samples, counts = _place(lines, readout.centre_windows(windows, length), centre, shape, header.conjugate)
    if size < length:
        samples, counts = readout.remove_oversampling(samples, counts, size)
    size = x.solved if kspace.is_volume else min(size, _REFERENCE_SIZE)
    return resize(samples, [size]), resize(counts, [size])


def _own_readout(windows: list[readout.Window], space: EncodingSpace, kspace: KSpace) -> tuple[int, int]:
    """For a reference with its own encoding space: its readout length, and the points that span the image's view."""
    length, view = readout.full_readout(windows, extent(space, 0, windows[0].stop - windows[0].start))
    z, y, x = (axis.spacing * axis.interpolated for axis in kspace.axes)
    _, own_y, own_z = space.encoded.field_of_view
    pairs = [(min(view, x), x), (own_y or y, y), *([(own_z or z, z)] if kspace.is_volume else [])]
    if any(abs(own / wanted - 1) > 0.03 for own, wanted in pairs):
        raise ReconError("the reference scan has another field of view than the image, so its coil maps would not fit")
    return length, min(round(length * x / view), length)


def _own_origin(lines: list[Line], space: EncodingSpace) -> tuple[int, int]:
    """A reference scan is numbered like the image or from zero: take whichever centre lies nearer its peak."""
    origin = []
    for axis, (steps, power) in enumerate(_steps_and_power(lines)):
        candidates = [stated_centre(space, axis, steps), int(steps.min() + steps.max() + 1) // 2]
        origin.append(candidates[int(np.argmin(np.abs(np.subtract(candidates, np.argmax(power)))))])
    return origin[0], origin[1]
