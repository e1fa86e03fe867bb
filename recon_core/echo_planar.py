"""The public functions for echo-planar and multiband slices."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from recon_core.calls import Call, noting
from recon_core.checks.receiver import mend_measurement
from recon_core.corrections.excitation import bands_of, excitation_of
from recon_core.couplings.alone import Alone
from recon_core.couplings.bands import Bands
from recon_core.errors import ReconError
from recon_core.intensity.arrays import body_scan_of
from recon_core.numerics.blas import single_threaded_blas
from recon_core.phased_inputs import Readout
from recon_core.result import Progress, Reconstruction
from recon_core.settings import Settings


def reconstruct_epi(
    kspace: np.ndarray,
    polarities: np.ndarray,
    mask: np.ndarray | None = None,
    settings: Settings | None = None,
    *,
    shots: np.ndarray | None = None,
    positions: np.ndarray | None = None,
    navigators: tuple[np.ndarray, np.ndarray] | None = None,
    reference: np.ndarray | None = None,
    reference_polarities: np.ndarray | None = None,
    noise_covariance: np.ndarray | None = None,
    output_shape: tuple[int, int] | None = None,
    progress: Progress | bool | None = None,
    coil_maps: bool = False,
    complex_mean: bool = False,
    body_coil: np.ndarray | None = None,
    **options: Any,
) -> Reconstruction:
    """Sample an echo-planar slice, with the phases of its odd and even lines and of its shots.

    Args:
        kspace: axes (coil, ky, sample) or (ky, sample). Reversed lines are turned round, so that all run the same way.
        polarities: axes (ky,): 1 for a line that was read out forwards, and −1 for a reversed one.
        shots: axes (ky,): the shot of each line, if there are several.
        positions: kx of each sample in cycles per field of view, if the lines were sampled on the gradient's ramps or
            are oversampled. The image then has as many columns as they span.
        navigators: lines without phase encoding (coil, line, sample), turned like the others, and their polarities.
            Without them the phase is found from the data.
        reference: centred k-space of the same field of view, for the coil maps of an accelerated scan.
        reference_polarities: those of its lines, if it is echo-planar too. It then has the scan's `positions`.

    The rest is as for `reconstruct`.
    """
    call, body = Call.of(settings, options, progress, coil_maps, complex_mean), body_scan_of(body_coil, 2)
    with single_threaded_blas():
        readout = Readout.of(positions, noise_covariance)
        measurement = readout.measurement(kspace, mask, polarities, shots, navigators, output_shape)
        findings = mend_measurement(measurement) if positions is None else []
        if reference is not None:
            measurement = replace(
                measurement, reference=readout.reference(reference, reference_polarities, measurement)
            )
    return noting(call.finished(call.results([measurement], Alone()), body)[0], findings)


def reconstruct_bands(
    kspace: np.ndarray,
    references: Sequence[np.ndarray] | np.ndarray,
    mask: np.ndarray | None = None,
    settings: Settings | None = None,
    *,
    shift: float | None = None,
    polarities: np.ndarray | None = None,
    shots: np.ndarray | None = None,
    positions: np.ndarray | None = None,
    navigators: tuple[np.ndarray, np.ndarray] | None = None,
    reference_polarities: np.ndarray | None = None,
    noise_covariance: np.ndarray | None = None,
    output_shape: tuple[int, int] | None = None,
    progress: Progress | bool | None = None,
    coil_maps: bool = False,
    complex_mean: bool = False,
    **options: Any,
) -> list[Reconstruction]:
    """Sample slices that were excited together (multiband), and return a result for each.

    `kspace` is their sum, and `references` holds a reference scan of each, in the order of their positions. `shift` is
    the CAIPI shift: from one measured line to the next, each slice turns by this many cycles more than the one before.
    The data overrule it where they clearly can, and it is needed only if it is unusual. Lines without `polarities` are
    Cartesian. The rest is as for `reconstruct_epi`.
    """
    call = Call.of(settings, options, progress, coil_maps, complex_mean)
    if len(references) < 2:
        raise ReconError(f"multiband needs a reference for each of two slices or more, and there are {len(references)}")
    if shift is not None and not (isinstance(shift, int | float | np.floating) and math.isfinite(shift)):
        raise ReconError(f"the shift must be a finite number of cycles, not {shift!r}")
    with single_threaded_blas():
        readout = Readout.of(positions, noise_covariance)
        measurement = readout.measurement(kspace, mask, polarities, shots, navigators, output_shape)
        findings = mend_measurement(measurement) if positions is None else []
        own = {index: readout.reference(one, reference_polarities, measurement) for index, one in enumerate(references)}
        bands = bands_of(measurement, own, excitation_of(measurement, own, 0, {tuple(own): True}, shift))
    return [noting(call.finished([result], None)[0], findings) for result in call.results(bands, Bands())]
