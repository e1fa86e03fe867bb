"""A frame's lines as k-space, with the grids to solve and show it on. Their order matters to motion alone."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from gadgets.frames.frame import stated_centre
from gadgets.frames.lines import Line
from gadgets.frames.reference import Reference
from gadgets.layouts import readout
from gadgets.layouts.grid import LARGEST_SHIFT, Axis, extent, plan_axis, plan_phase_axis, true_centre
from gadgets.layouts.header_checks import doubts_about, following_trajectory, measured_space
from gadgets.layouts.placing import KSpace, cells_of, distinct, place_measured, steps_and_power
from gadgets.layouts.reference_assembly import assemble_reference, reference_lines
from gadgets.layouts.repeats import aligning_phases
from gadgets.layouts.timing import timing_of, timing_on_grid
from gadgets.mrd.header import EncodingSpace, ScanHeader
from gadgets.mrd.limits import Limits
from recon_core.errors import ReconError
from recon_core.findings import Finding
from recon_core.model.labels import Labels

_SIEMENS_CENTRES = (6, 5)  # the user counters in which Siemens' converter keeps the true centre (kz, ky)


def assemble(lines: list[Line], reference: Reference | None, header: ScanHeader, limits: Limits) -> KSpace:
    """The k-space of these lines, in the field of view to solve on."""
    findings: list[Finding] = []
    arrived = lines = of_first_space(lines, findings)
    space = header.encoding_space(lines[0].space)
    findings += doubts_about(space)
    lines = distinct(following_trajectory(lines, space, findings))
    for line in lines:
        if not np.isfinite(line.kept).all():
            raise ReconError(f"line {line.position[1]} holds NaN or infinite samples")
    windows = readout.find_windows(lines, space, findings)
    space = measured_space(space, header, lines, readout.symmetric_span(windows))
    shares_origin = reference is not None and not reference.is_separate and reference.lines[0].space == lines[0].space
    guide = reference_lines(reference, header) if reference and shares_origin else lines
    z, y, centre = _plan_phase_axes(lines, guide, space, findings)
    stated = extent(space, 0, max(window.stop - window.start for window in windows))
    length, view = readout.full_readout(windows, stated)
    shape = (z.solved, y.solved, length)
    cells = cells_of(lines, centre, shape, wrap=True)
    limits.check_grid(lines[0].coils, shape)
    widths = {cell: window.stop - window.start for cell, window in zip(cells, windows, strict=True) if cell}
    limits.check_undersampling(shape, sum(widths.values()))
    phases = aligning_phases(lines, findings)
    size = max(round(length * stated.recon_view / view), 1)
    windows = readout.centre_windows(windows, length)
    samples, counts, spiked = place_measured(lines, windows, cells, shape, header.conjugate, phases, size)
    first = (centre[0] - z.solved // 2, centre[1] - y.solved // 2)
    if spiked:
        labels = Labels(first=first[1])
        findings.append(
            Finding.of(
                "spikes-subtracted", f"Spikes in {labels.name(spiked)} were subtracted.", **labels.places(spiked)
            )
        )
    x = plan_axis(samples.shape[-1], view * samples.shape[-1] / length, stated)
    limits.check_interpolation(counts.shape, [max(axis.interpolated, axis.kept) for axis in (z, y, x)])
    _warn_of_outliers(cells.count(None), shape, space, findings)
    central = min(lines, key=lambda line: abs(line.position[0] - centre[0]) + abs(line.position[1] - centre[1]))
    _warn_of_movement(lines, central, z.spacing * z.kept, findings)
    dwell = 1e-6 * central.acquisition.sample_time_us * length / samples.shape[-1]
    timing = timing_on_grid(timing_of(lines, dwell, arrived), cells, shape[:2])
    head, oversampling = central.acquisition.getHead(), view / stated.recon_view
    kspace = KSpace(samples, counts, (z, y, x), head, findings, oversampling, first, timing)
    kspace.mended_lines = tuple(map(int, spiked))
    if reference is not None:
        key = (kspace.axes, centre, length, lines[0].space)
        if key not in reference.assembled:
            reference.assembled[key] = assemble_reference(reference, kspace, centre, length, header, limits)
        kspace.reference_readouts = reference.assembled[key]
        kspace.is_reference_separate = reference.is_separate
    return kspace


def of_first_space(lines: list[Line], findings: list[Finding]) -> list[Line]:
    first = min(line.space for line in lines)
    if any(line.space != first for line in lines):
        findings.append(
            Finding.of("other-encoding-space", f"Lines of other encoding spaces than {first} were left out.")
        )
    return [line for line in lines if line.space == first]


def _plan_phase_axes(
    lines: list[Line], guide: list[Line], space: EncodingSpace, findings: list[Finding]
) -> tuple[Axis, Axis, tuple[int, int]]:
    """The z and y axes, and the steps (kz, ky) at the centre of k-space, where the signal of `guide` peaks."""
    axes, centres = [], []
    for index, (_, power) in enumerate(steps_and_power(guide)):
        steps = np.array([line.position[index] for line in lines])
        if steps.min() == steps.max():
            if index == 1:
                raise ReconError("all lines have the same phase-encoding step, so they make no image")
            axis, centre = Axis(1, 1, 1, slice_thickness(space)), int(steps[0])
        else:
            stated = stated_centre(space, index, steps)
            centre = true_centre(power, stated)
            if centre != stated:
                hint = guide[0].acquisition.idx.user[_SIEMENS_CENTRES[index]]
                centre = hint if hint and abs(hint - centre) <= LARGEST_SHIFT else centre
                findings.append(
                    Finding.of(
                        "centre-moved",
                        f"The signal peaks at step {centre}, which was taken as the centre, not {stated}.",
                    )
                )
            axis, centre = plan_phase_axis(steps, centre, extent(space, 2 - index, int(steps.max()) + 1))
        axes.append(axis)
        centres.append(centre)
    return axes[0], axes[1], (centres[0], centres[1])


def slice_thickness(space: EncodingSpace) -> float:
    """Some converters count the slices in the matrix's z, and Pulseq's writes 2 there for a single slice."""
    grid = space.recon if space.recon.field_of_view[2] else space.encoded
    is_a_stack = grid.matrix[2] > 2 or grid.matrix[2] == space.count("slice")
    return grid.field_of_view[2] / (grid.matrix[2] if is_a_stack else 1) or 1.0


def _warn_of_outliers(dropped: int, shape: Sequence[int], space: EncodingSpace, findings: list[Finding]) -> None:
    if dropped:
        findings.append(Finding.of("lines-outside-matrix", f"{dropped} lines lie outside the matrix and were dropped."))
    for size, stated in zip(shape[:2], space.encoded.matrix[:0:-1], strict=True):
        if size > stated > 1:
            findings.append(
                Finding.of(
                    "matrix-widened",
                    f"Lines lie outside the encoded matrix, which was widened from {stated} to {size}.",
                )
            )


def _warn_of_movement(lines: list[Line], central: Line, thickness: float, findings: list[Finding]) -> None:
    """Lines of several slices under one slice counter would be averaged into an image of none of them."""
    positions = np.array([line.acquisition.position[:] for line in lines])
    distance = np.linalg.norm(positions - central.acquisition.position[:], axis=1).max()
    if distance > thickness / 2:
        findings.append(
            Finding.of(
                "lines-apart", f"Lines with the same counters lie up to {distance:.0f} mm apart, and were merged."
            )
        )
