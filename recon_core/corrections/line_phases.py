"""The first estimate of an echo-planar frame's phases. Unlike a `Correction`, each frame has one of its own.

What is linear along the readout is taken out of the samples. The rest goes into the encoding, where burn-in adapts it.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple, cast

import numpy as np

from recon_core.calibration.compression import mix_coils
from recon_core.calibration.ghosts import guided, unaided
from recon_core.calibration.ghosts.aliasing import Aliasing
from recon_core.calibration.ghosts.centre import WholeCentre, whole_rows
from recon_core.calibration.ghosts.gains import AirGhost, without_slopes
from recon_core.calibration.ghosts.linear import without_lines
from recon_core.calibration.noise import whitening
from recon_core.checks.ghosts import ghost_findings
from recon_core.findings import Finding
from recon_core.model.coupling import Study
from recon_core.model.line_phases import LinePhases
from recon_core.model.measurement import Measurement
from recon_core.samplings.phased import Phased

_MISPLACED = Finding.of(
    "position-doubted",
    "Without navigators or a reference scan, the phases of the lines leave open a shift along the phase encoding, so "
    "the object may be shown in the wrong place.",
)


def with_first_phases(study: Study) -> Study:
    """The study with the phases of its echo-planar members and references estimated."""
    if not any(isinstance(member.sampling, Phased) for member in study.members):
        return study
    members = [_with_reference(member) for member in study.members]
    return replace(study, members=_together(members) if study.coupling.shares_samples else tuple(map(_alone, members)))


def with_phases_of_reference(reference: Measurement) -> Measurement:
    """A reference with its phases estimated, unless they have been. The frames that share it need do that only once."""
    return reference if reference.corrections is not None else replace(_alone(reference), corrections=())


def _with_reference(member: Measurement) -> Measurement:
    """What is doubtful of the reference is so of the image."""
    if member.reference is None or not isinstance(member.sampling, Phased):
        return member
    reference = with_phases_of_reference(member.reference)
    doubts = (*member.sampling.doubts, *getattr(reference.sampling, "doubts", ()))
    return replace(member, reference=reference, sampling=replace(member.sampling, doubts=doubts))


def _alone(measurement: Measurement) -> Measurement:
    return _together([measurement])[0] if isinstance(measurement.sampling, Phased) else measurement


class _Start(NamedTuple):
    samples: np.ndarray  #: without the linear phase and the coils' slopes
    lines: np.ndarray  #: of that phase, beyond the navigators': its constant and slope, axes (row, 2)
    phases: list[LinePhases]  #: of each band
    coil_slopes: np.ndarray | None = None
    doubts: tuple[Finding, ...] = ()


def _together(bands: Sequence[Measurement]) -> tuple[Measurement, ...]:
    """They have the same samples."""
    first, sampling = bands[0], cast(Phased, bands[0].sampling)
    if not sampling.phases.design.any():
        return tuple(bands)
    navigated = np.zeros((len(sampling.counts), 2)) if sampling.navigated is None else sampling.navigated
    samples = without_lines(first.kspace, navigated)
    rows = whole_rows(sampling.is_measured, unaided.size_for(len(samples)))
    if all(band.reference for band in bands) and len(samples) > 1:
        start = _guided(bands, samples)
    elif len(bands) == 1 and rows is not None:
        start = _unaided(first, samples, rows)
    else:
        start = _Start(samples, 0 * navigated, [sampling.phases] * len(bands))
    counts, started = _moved(sampling.counts, navigated + start.lines), []
    samples = start.samples * (counts > 0)
    for band, phases in zip(bands, start.phases, strict=True):
        own = cast(Phased, band.sampling)
        own = replace(
            own, counts=counts, phases=phases, coil_slopes=start.coil_slopes, doubts=own.doubts + start.doubts
        )
        started.append(replace(band, kspace=samples, sampling=own))
    return tuple(started)


def _moved(counts: np.ndarray, lines: np.ndarray) -> np.ndarray:
    """Taking a slope out moves a line along kx. The columns that it has left were not measured."""
    origins = np.arange(counts.shape[1]) + np.trunc(lines[:, 1:] / np.pi).astype(int)
    is_inside = (origins >= 0) & (origins < counts.shape[1])
    return np.take_along_axis(counts, origins.clip(0, counts.shape[1] - 1), 1) * is_inside


def white(samples: np.ndarray, like: Measurement) -> np.ndarray:
    """By the measurement's noise scan, if it has one."""
    covariance = like.noise_covariance
    return samples if covariance is None else mix_coils(whitening(covariance)[0], samples)


def _unaided(measurement: Measurement, samples: np.ndarray, rows: slice) -> _Start:
    sampling, size = cast(Phased, measurement.sampling), unaided.size_for(len(samples))
    design, is_navigated = sampling.phases.design, sampling.navigated is not None
    lines, is_misplaced = np.zeros((design.shape[1], 2)), False

    def centre() -> WholeCentre:
        return unaided.compressed(WholeCentre.of(white(samples[:, rows], measurement), slice(None), design[rows], size))

    if not is_navigated or design.shape[1] > 1:
        lines = unaided.searched_lines(whole := centre(), is_navigated)
        lines, is_misplaced = unaided.placed(whole, lines, is_navigated)
        samples = without_lines(samples, design @ lines)
    phases = unaided.refined(centre(), sampling.phases)
    air = AirGhost.of(WholeCentre.of(samples, rows, design, size), phases)
    doubts = ghost_findings(air.uneven_strength() if air else 0.0) + [_MISPLACED] * is_misplaced
    if (slopes := air.coil_slopes() if air else None) is not None:
        samples = without_slopes(samples, design[:, 0], slopes)
        phases = unaided.refined(centre(), phases)
    return _Start(samples, design @ lines, [phases], slopes, tuple(doubts))


def _guided(bands: Sequence[Measurement], samples: np.ndarray) -> _Start:
    """The coils' slopes are those of the references, if those are echo-planar."""
    samplings, references = (
        [cast(Phased, band.sampling) for band in bands],
        [cast(Measurement, band.reference) for band in bands],
    )
    phases, is_measured = samplings[0].phases, samplings[0].is_measured
    turns = np.array([np.zeros(len(is_measured)) if one.turns is None else one.turns for one in samplings])
    lines, slopes = np.zeros((len(is_measured), 2)), None
    if known := [own for one in references if (own := getattr(one.sampling, "coil_slopes", None)) is not None]:
        slopes = np.mean(known, axis=0)
        samples = without_slopes(samples, phases.design[:, 0], slopes)

    def model() -> Aliasing:
        kspaces = [white(reference_kspace(one, bands[0]), bands[0]) for one in references]
        return Aliasing.of(white(samples, bands[0]), kspaces, guided.SHAPE)

    if samplings[0].navigated is None and phases.design[:, 0].any():
        lines = np.outer(phases.design[:, 0], guided.odd_even_line(model(), phases, is_measured, turns))
        samples = without_lines(samples, lines)
    each = guided.shot_phases(model(), phases, is_measured, turns) if phases.terms > 1 else [phases] * len(bands)
    return _Start(samples, lines, list(map(_like_reference, each, references)), slopes)


def _like_reference(phases: LinePhases, reference: Measurement) -> LinePhases:
    """The odd/even phase starts from an echo-planar reference's, since the same gradients made it."""
    if not (isinstance(reference.sampling, Phased) and phases.design[:, 0].any()):
        return phases
    start = np.zeros_like(phases.coefficients)
    start[0] = reference.sampling.phases.coefficients[0]
    return LinePhases(phases.design, phases.coefficients + start, tuple(start + one for one in phases.rivals))


def reference_kspace(reference: Measurement, measurement: Measurement) -> np.ndarray:
    """That for the coil maps, without its phases and in the measurement's unit."""
    return reference.sampling.calibration_kspace(reference.kspace) * np.float32(reference.unit / measurement.unit)
