"""Builds the posterior of one slice from its measurement and the settings."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from recon_core.calibration.calibrate import calibrate
from recon_core.catalogue import PRIORS, SAMPLERS
from recon_core.inference.inspection import NOISE_FLOOR, Inspection, inspect
from recon_core.inference.noise_level import NoiseRange
from recon_core.model.measurement import Measurement
from recon_core.model.posterior import Likelihood, Posterior
from recon_core.model.prior import Prior
from recon_core.priors.per_component import for_components
from recon_core.samplers.base import Sampler
from recon_core.settings import Settings


@dataclass(frozen=True, eq=False)
class Problem:
    """A posterior before its parameters are estimated, its sampler, and what is needed to report on it."""

    inspection: Inspection
    posterior: Posterior
    sampler: Sampler
    prior_name: str
    region: np.ndarray  #: boolean, axes (component, x, y): the object, over which parameters are estimated
    shading: np.ndarray  #: as in `Calibration`
    noise_range: NoiseRange
    widens: bool  #: whether the spread is corrected where the scan contradicts the prior
    prior_digest: str | None  #: of a prior that was read from a file


def build_problem(measurement: Measurement, settings: Settings, prior: Prior | None = None) -> Problem:
    """Calibrate, and check that the sampler can go on. `prior` takes the place of the one that the settings name."""
    inspection = inspect(measurement, settings)
    calibration = calibrate(inspection.measurement, inspection.covariance, settings.virtual_coils, settings.map_sets)
    likelihood = Likelihood(calibration.encoding, calibration.kspace, settings.image_model == "nonnegative")
    name = settings.chosen_prior if prior is None else type(prior).__name__
    if prior is None:
        prior = PRIORS[name].load().from_settings(settings)
    posterior = Posterior.of(likelihood, for_components(prior, len(calibration.tissue)))
    sampler = SAMPLERS[settings.sampler].load().from_settings(settings)
    sampler.check(posterior)
    region = np.ascontiguousarray(calibration.tissue.transpose(0, 2, 1))
    noise_range = _noise_range(inspection, likelihood, settings)
    digest = getattr(prior, "digest", None)
    widens = prior.widens if settings.widening is None else settings.widening
    return Problem(inspection, posterior, sampler, name, region, calibration.shading, noise_range, widens, digest)


def _noise_range(inspection: Inspection, likelihood: Likelihood, settings: Settings) -> NoiseRange:
    if settings.noise_std:
        return NoiseRange(*[settings.noise_std / inspection.thermal_sigma] * 2)
    floor = NOISE_FLOOR * likelihood.signal
    if len(likelihood.samples) == 1:  # one coil fits any data, so its misfit says nothing
        return NoiseRange(*[max(floor, 1.0)] * 2)
    # An estimate from the data may hold signal, and be too high.
    return NoiseRange(max(floor, 1.0 if inspection.noise_source == "noise scan" else 0.25))
