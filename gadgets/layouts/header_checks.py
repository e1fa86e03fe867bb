"""Holds the header's matrices, and the lines' counters, against what was really measured."""

from __future__ import annotations

import copy
from dataclasses import replace

import ismrmrd
import numpy as np

from gadgets.frames.frame import stated_centre
from gadgets.frames.lines import Line
from gadgets.layouts.grid import extent
from gadgets.mrd.header import EncodingSpace, ScanHeader
from recon_core.findings import Finding
from recon_core.numerics.fourier import centred, to_image

_ALIKE = 0.15  # the largest relative difference between two shares of k-space that count as the same
_OUTSIDE = 0.03  # the share of a line's energy that may lie beyond the image's field of view


def measured_space(space: EncodingSpace, header: ScanHeader, lines: list[Line], span: int) -> EncodingSpace:
    """The space with its encoded matrix cut to what was measured, if the header gives the interpolated one.

    Philips' converter does. A readout of half that length would otherwise pass for one without its oversampling.
    `span` is the `symmetric_span` of the lines' readouts.
    """
    stated = extent(space, 0, span)
    if span > (1 - _ALIKE) * stated.encoded or stated.recon_view > (1 - _ALIKE) * stated.encoded_view:
        return space
    steps = [line.position[1] for line in lines]
    limit, centre = space.limits.get("kspace_encoding_step_1"), stated_centre(space, 1, steps)
    steps += [limit.minimum, limit.maximum] if limit else []
    rows, (_, encoded_rows, partitions) = 2 * max(centre - min(steps), max(steps) + 1 - centre), space.encoded.matrix
    signs = (
        "philips" in header.system.get("systemVendor", "").lower(),
        abs(rows * stated.encoded - span * encoded_rows) < _ALIKE * span * encoded_rows,
        _is_oversampled(lines, stated.recon_view / stated.encoded_view),
    )
    if sum(signs) < 2:
        return space
    return replace(space, encoded=space.encoded._replace(matrix=(span + span % 2, min(rows, encoded_rows), partitions)))


def _is_oversampled(lines: list[Line], share: float) -> bool:
    """Whether the object keeps to this central share of the readout's field of view."""
    strongest = max(lines, key=lambda line: np.abs(line.kept).max())
    profile = np.square(np.abs(to_image(strongest.kept.astype(complex), (-1,)))).sum(0)
    return bool(profile[centred(round(share * len(profile)), len(profile))].sum() > (1 - _OUTSIDE) * profile.sum())


def doubts_about(space: EncodingSpace) -> list[Finding]:
    """A phase encoding with more steps than pixels over the same field of view has probably lost its oversampling."""
    encoded, recon = space.encoded, space.recon
    return [
        Finding.of(
            "squashed",
            f"The encoded matrix has {encoded.matrix[axis]} {name} and the image {recon.matrix[axis]}, over the same "
            "field of view. If that is oversampling which the field of view omits, the image is squashed along that "
            "axis.",
        )
        for axis, name in ((1, "lines"), (2, "partitions"))
        if encoded.matrix[axis] > 1.03 * recon.matrix[axis] > 1.03
        and 0 < encoded.field_of_view[axis] <= 1.005 * recon.field_of_view[axis]
    ]


def following_trajectory(lines: list[Line], space: EncodingSpace, findings: list[Finding]) -> list[Line]:
    """The lines, renumbered and turned round where the trajectory that they carry contradicts their counters."""
    if any(line.acquisition.trajectory_dimensions < 2 for line in lines):
        return lines
    ends = np.array(
        [
            line.acquisition.traj[[line.acquisition.discard_pre, -1 - line.acquisition.discard_post], :2]
            for line in lines
        ],
        float,
    )
    along, across = (ends[:, 1] - ends[:, 0]).T
    if not np.all(np.abs(across) < 0.01 * np.abs(along)):  # the trajectory's axes are not those of the image
        return lines
    counters = np.array([line.position[1] for line in lines])
    steps = _steps(ends[:, :, 1].mean(1), counters, stated_centre(space, 1, counters), 1e-5 * np.abs(along).max())
    backwards = (along < 0) & ~np.array([line.is_reversed for line in lines])
    if (steps == counters).all() and not backwards.any():
        return lines
    findings.append(
        Finding.of(
            "trajectory-followed", "The lines' trajectories contradict their counters or flags, and were followed."
        )
    )
    lines = [copy.copy(line) for line in lines]
    for line, step, is_backwards in zip(lines, steps.tolist(), backwards.tolist(), strict=True):
        line.position = (line.position[0], step)
        line.flags |= is_backwards << ismrmrd.ACQ_IS_REVERSE - 1
    return lines


def _steps(ky: np.ndarray, counters: np.ndarray, centre: int, tolerance: float) -> np.ndarray:
    """The phase-encoding steps that these coordinates stand for; the counters, if they agree or `ky` says nothing."""
    gaps = np.diff(np.sort(ky))
    if not np.any(gaps > tolerance):
        return counters
    spacing = gaps[gaps > tolerance].min()
    if np.ptp(counters):
        slope, start = np.polyfit(counters, ky, 1)
        if np.abs(slope * counters + start - ky).max() < 0.25 * abs(slope):
            if slope > 0:
                return counters
            spacing = -slope
    innermost = ky[np.argmin(np.abs(ky))]
    steps = np.rint((ky - innermost) / spacing + round(innermost / spacing)).astype(int)
    return steps + max(centre, -steps.min())
