"""Turns the measurement of slices that were excited together into one for each of them."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import cast

import numpy as np

from recon_core.calibration.bands import BandSearch, Excitation
from recon_core.calibration.block import has_calibration
from recon_core.calibration.ghosts import guided
from recon_core.calibration.ghosts.aliasing import Aliasing
from recon_core.calibration.ghosts.linear import without_lines
from recon_core.corrections.line_phases import reference_kspace, white
from recon_core.errors import ReconError
from recon_core.model.measurement import Measurement
from recon_core.numerics.blas import single_threaded_blas
from recon_core.samplings.phased import Phased


def excitation_of(
    measurement: Measurement,
    references: Mapping[int, Measurement],
    own: int,
    groups: Mapping[tuple[int, ...], bool],
    stated: float | None = None,
) -> Excitation:
    """From the data. The references have had their phases estimated, and the rest is as for `BandSearch.best`."""
    sampling, samples = cast(Phased, measurement.sampling), measurement.kspace
    if len(samples) < min(map(len, groups)):
        raise ReconError(
            f"the scan is simultaneous multi-slice (multiband), and {len(samples)} coil{'s' * (len(samples) > 1)} "
            f"cannot separate {min(map(len, groups))} slices"
        )
    for number, reference in references.items():
        if not has_calibration(reference.sampling.calibration_counts()):
            raise ReconError(
                f"the reference of slice {number} is too small: {reference.sampling.no_calibration_error()}"
            )
    is_measured, phases = sampling.is_measured, sampling.phases
    with single_threaded_blas():
        kspaces = {number: white(reference_kspace(one, measurement), measurement) for number, one in references.items()}
        samples = white(
            samples if sampling.navigated is None else without_lines(samples, sampling.navigated), measurement
        )
        if sampling.navigated is None and phases.design[:, 0].any():
            # The odd-even phase of the slice's own band does not depend on the others' shift.
            others = [number for number in max(groups, key=len) if number != own]
            model = Aliasing.of(samples, [kspaces[number] for number in (own, *others)], guided.SHAPE)
            line = guided.odd_even_line(model, phases, is_measured, np.zeros((1 + len(others), len(is_measured))), 1)
            samples = without_lines(samples, np.outer(phases.design[:, 0], line))
        return BandSearch(samples, np.where(is_measured, phases.shots, -1), kspaces).best(own, groups, stated)


def bands_of(
    measurement: Measurement, references: Mapping[int, Measurement], excitation: Excitation
) -> list[Measurement]:
    """The members of a `Bands` study."""
    sampling = cast(Phased, measurement.sampling)
    return [
        replace(measurement, sampling=replace(sampling, turns=turns), reference=references[number])
        for number, turns in zip(excitation.slices, excitation.turns(sampling.is_measured), strict=True)
    ]
