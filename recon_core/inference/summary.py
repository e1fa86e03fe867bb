"""Turns the chains' moments into images in the caller's units."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from recon_core.inference.air import continued_into_air
from recon_core.inference.diagnosis import diagnose
from recon_core.inference.driver import Run
from recon_core.inference.intervals import credible_bounds
from recon_core.inference.moments import chain_variances
from recon_core.inference.problem import Problem
from recon_core.inference.response import contrast_recovery, faintest_lesion
from recon_core.inference.widening import Widening, spread_ratio
from recon_core.model.image import magnitude, to_parts
from recon_core.numerics.fourier import resample_nearest
from recon_core.result import Reconstruction
from recon_core.settings import Settings


def summarise(problem: Problem, run: Run, settings: Settings, seconds: float) -> Reconstruction:
    """The images and diagnostics of a finished run."""
    mean = np.mean([chain.mean() for chain in run.moments], axis=0)
    shape, unit = mean.shape[1:], run.posterior.sigma * problem.inspection.measurement.unit
    shading = unit * np.array([resample_nearest(component, shape) for component in problem.shading])
    spread = _Spread(problem, run, np.linalg.norm(mean, axis=0).T)

    def in_units(values: np.ndarray) -> np.ndarray:
        return np.ascontiguousarray(values.T * np.abs(shading[0]), np.float32)

    diagnostics = replace(diagnose(problem, run, settings, seconds), widening=spread.median_widening)
    series = {"mean": in_units(spread.image), "std": in_units(spread.std)}
    series["zero_filled"] = in_units(_zero_filled(run))
    if probability := settings.credible_interval:
        series["lower"], series["upper"] = credible_bounds(
            series["mean"], in_units(spread.mean_magnitude()), series["std"], probability
        )
    if settings.posterior_samples:
        series["samples"] = np.array([in_units(sample) for sample in spread.samples(settings.posterior_samples)])
    if settings.phase:
        series["phase"] = np.ascontiguousarray(np.angle((mean * shading).sum(0)), np.float32)
    if responses := [record.response for record in run.records if record.response]:
        recovery, tissue = contrast_recovery(responses, spread.support), problem.region[0]
        samples = spread.kept_magnitudes * unit * np.abs(problem.shading[0].T)
        series["contrast_recovery"] = np.ascontiguousarray(resample_nearest(recovery.T, shape), np.float32)
        diagnostics = replace(
            diagnostics,
            median_contrast_recovery=float(np.median(recovery[tissue])),
            faintest_lesion=faintest_lesion(recovery, samples, settings.lesion_size, tissue),
        )
    return Reconstruction(diagnostics=diagnostics, **series)


def _zero_filled(run: Run) -> np.ndarray:
    """Aᴴy on the output grid (x, y), in units of σ. Every sample counts once, however often it was measured."""
    likelihood = run.posterior.likelihood
    is_even = np.isin(likelihood.encoding.weights, (0, 1)).all() and not likelihood.nonnegative
    image = likelihood.projection if is_even else to_parts(likelihood.encoding.adjoint(likelihood.samples))
    return run.moments[0].magnitude(image) / run.posterior.sigma


class _Spread:
    """The posterior's spread about the `image`, widened and continued into air. Axes are (x, y), and units σ."""

    def __init__(self, problem: Problem, run: Run, image: np.ndarray) -> None:
        likelihood, kept = run.posterior.likelihood, [record.kept.items for record in run.records]
        self.image, self._moments = image, run.moments
        self.support = likelihood.air_precision.min(0) == 0  #: this and `kept_magnitudes` are on the chains' grid
        self._widening = Widening.of(kept, run.posterior, problem.region, run.residuals) if problem.widens else None
        samples, show = [pair[0] for pairs in kept for pair in pairs], likelihood.encoding.shown
        self.kept_magnitudes = np.array([magnitude(show(self._widened(sample))) for sample in samples])
        ratio = np.ones(self.support.shape, np.float32)
        if self._widening:
            ratio = spread_ratio(np.array([magnitude(show(sample)) for sample in samples]), self.kept_magnitudes)
        self.median_widening = float(np.median(ratio[problem.region[0]]))
        self._ratio = resample_nearest(ratio, image.shape)
        measured = np.sqrt(chain_variances(run.moments).mean(0)) * self._ratio
        self.std = continued_into_air(measured, resample_nearest(self.support, image.shape))
        self._in_air = self.std / np.maximum(measured, 1e-12)  # 1 inside the maps

    def _widened(self, sample: np.ndarray) -> np.ndarray:
        return self._widening(sample) if self._widening else sample

    def mean_magnitude(self) -> np.ndarray:
        """E|x|. Its excess over |E x| grows as the variance in bright tissue, and as the deviation in the dark."""
        plain = np.mean([chain.magnitude_moments()[0] for chain in self._moments], axis=0)
        return np.sqrt(self.image**2 + np.maximum(plain**2 - self.image**2, 0) * self._ratio**2) * self._in_air

    def samples(self, count: int) -> list[np.ndarray]:
        """Magnitudes, evenly spread over the second chain and then the first."""
        kept = [sample for chain in self._moments for sample in chain.samples.items]
        chosen = np.linspace(len(kept) - 1, 0, count).round().astype(int)
        return [np.abs(self._moments[0].magnitude(self._widened(kept[index]))) * self._in_air for index in chosen]
