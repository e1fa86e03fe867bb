"""Builds the posterior of one slice from its measurement and the settings."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from recon_core.calibration.calibrate import calibrate
from recon_core.calibration.noise import estimate_noise_covariance
from recon_core.catalogue import PRIORS, SAMPLERS
from recon_core.inference.noise_level import NoiseRange
from recon_core.model.measurement import Measurement
from recon_core.model.posterior import Likelihood, Posterior
from recon_core.model.prior import Prior
from recon_core.priors.per_component import for_components
from recon_core.samplers.base import Sampler
from recon_core.settings import Settings

#: An estimated σ is at least this share of the data's RMS. Single precision cannot measure a smaller misfit.
_NOISE_FLOOR = 1e-3


@dataclass(frozen=True, eq=False)
class Problem:
    """A posterior before its parameters are estimated, its sampler, and what is needed to report on it."""

    measurement: Measurement
    posterior: Posterior
    sampler: Sampler
    prior_name: str
    region: np.ndarray  #: boolean, axes (component, x, y): the object, over which parameters are estimated
    shading: np.ndarray  #: as in `Calibration`
    noise_range: NoiseRange
    thermal_sigma: float  #: of the coils on average, in the caller's units; 1 in the whitened data
    noise_source: str  #: "noise scan", "data" or "option"


def build_problem(measurement: Measurement, settings: Settings, prior: Prior | None = None) -> Problem:
    """Calibrate, and check that the sampler can go on. `prior` takes the place of the one that the settings name."""
    covariance, source = _noise_covariance(measurement, settings)
    calibration = calibrate(measurement, covariance, settings.virtual_coils, settings.map_sets)
    likelihood = Likelihood(calibration.encoding, calibration.kspace, settings.image_model == "nonnegative")
    name = settings.chosen_prior if prior is None else type(prior).__name__
    if prior is None:
        prior = PRIORS[name].load().from_settings(settings)
    posterior = Posterior.of(likelihood, for_components(prior, len(calibration.tissue)))
    sampler = SAMPLERS[settings.sampler].load().from_settings(settings)
    sampler.check(posterior)

    thermal = measurement.unit * math.sqrt(np.trace(covariance).real / (2 * len(covariance)))
    floor = _NOISE_FLOOR * likelihood.signal
    if settings.noise_std:
        noise_range = NoiseRange(settings.noise_std / thermal, settings.noise_std / thermal)
    elif len(calibration.kspace) == 1:  # one coil fits any data, so its misfit says nothing
        noise_range = NoiseRange(max(floor, 1), max(floor, 1))
    else:  # an estimate from the data may hold signal, and be too high
        noise_range = NoiseRange(max(floor, 1 if source == "noise scan" else 0.25))
    region = np.ascontiguousarray(calibration.tissue.transpose(0, 2, 1))
    return Problem(measurement, posterior, sampler, name, region, calibration.shading, noise_range, thermal, source)


def _noise_covariance(measurement: Measurement, settings: Settings) -> tuple[np.ndarray, str]:
    """The covariance to whiten by, in the units of the measurement, and where σ comes from."""
    identity = np.eye(len(measurement.kspace))
    if measurement.noise_covariance is not None:
        return measurement.noise_covariance, "option" if settings.noise_std else "noise scan"
    if settings.noise_std:
        return 2 * (settings.noise_std / measurement.unit) ** 2 * identity, "option"
    covariance = estimate_noise_covariance(measurement.kspace, measurement.counts)
    least = _NOISE_FLOOR**2 * np.mean(np.abs(measurement.kspace[:, measurement.counts > 0]) ** 2, dtype=float)
    is_noiseless = np.trace(covariance).real < len(identity) * least  # as in a simulation
    return least * identity if is_noiseless else covariance, "data"
