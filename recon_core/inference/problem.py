"""Builds the posterior of one slice from its measurement and the settings."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from recon_core.calibration.calibrate import Calibration, calibrate
from recon_core.calibration.noise import estimate_noise_covariance
from recon_core.inference.burn_in import NoiseRange
from recon_core.model.measurement import Measurement
from recon_core.model.posterior import Posterior
from recon_core.priors import make_prior
from recon_core.settings import Settings

#: An estimated σ is at least this share of the data's RMS. Single precision cannot measure a smaller misfit.
_NOISE_FLOOR = 1e-3


@dataclass(frozen=True)
class Problem:
    """A posterior, with what is needed to report on it in the caller's units."""

    posterior: Posterior
    calibration: Calibration
    noise_range: NoiseRange
    unit: float  #: of the measurement
    thermal_noise: float  #: σ of the coils on average, in the caller's units; 1 in the whitened data
    noise_source: str  #: "noise scan", "data" or "option"


def build_problem(
    measurement: Measurement,
    settings: Settings,
    sensitivities: np.ndarray | None = None,
    reference: Measurement | None = None,
    covariance: np.ndarray | None = None,
) -> Problem:
    """`covariance` is that of a noise scan, in the units of the measurement."""
    coils = len(measurement.kspace)
    source = "option" if settings.noise_std else "data" if covariance is None else "noise scan"
    if covariance is None and settings.noise_std:
        covariance = 2 * (settings.noise_std / measurement.unit) ** 2 * np.eye(coils)
    elif covariance is None:
        covariance = estimate_noise_covariance(measurement.kspace, measurement.counts)
        power = np.mean(np.abs(measurement.kspace[:, measurement.counts > 0]) ** 2, dtype=float)
        if np.trace(covariance).real < coils * _NOISE_FLOOR**2 * power:  # simulated without noise
            covariance = _NOISE_FLOOR**2 * power * np.eye(coils)
    calibration = calibrate(
        measurement, covariance, sensitivities=sensitivities, reference=reference, virtual_coils=settings.virtual_coils
    )
    thermal = measurement.unit * math.sqrt(np.trace(covariance).real / (2 * coils))
    posterior = Posterior(
        calibration.encoding,
        calibration.kspace,
        make_prior(settings),
        nonnegative=settings.image_model == "nonnegative",
    )
    floor = _NOISE_FLOOR * math.sqrt(posterior.data_energy / posterior.measurements)
    if settings.noise_std:
        noise_range = NoiseRange(settings.noise_std / thermal, settings.noise_std / thermal)
    elif len(calibration.kspace) == 1:  # one coil fits any data, so its misfit says nothing
        noise_range = NoiseRange(max(floor, 1), max(floor, 1))
    else:  # an estimate from the data may hold signal, and be too high
        noise_range = NoiseRange(max(floor, 1 if source == "noise scan" else 0.25))
    return Problem(posterior, calibration, noise_range, measurement.unit, thermal, source)
