"""Turns the chains' moments into images in the caller's units."""

from __future__ import annotations

from collections.abc import Container, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from recon_core.inference.diagnosis import diagnose
from recon_core.inference.driver import Run, Sampled
from recon_core.inference.problem import Member, Problem
from recon_core.model.image import magnitude, to_parts
from recon_core.model.likelihood import Likelihood
from recon_core.numerics.cores import Mapper
from recon_core.numerics.fourier import resample_nearest, resize
from recon_core.result import FIT_SAMPLES, Diagnostics, Reconstruction
from recon_core.settings import Settings
from recon_core.summary.air import continued_into_air
from recon_core.summary.complex_samples import as_seen, matched, phase_deviation
from recon_core.summary.intervals import credible_bounds
from recon_core.summary.moments import Thinned, chain_variances
from recon_core.summary.response import Response, across_members, contrast_recovery, faintest_lesion
from recon_core.summary.widening import Blocks, Widening, spread_ratio


def summarise(
    run: Run, settings: Settings, seconds: float, extras: Container[str] = (), each: Mapper = map
) -> list[Reconstruction]:
    """The images and diagnostics of each kept member of a finished run."""
    problem, posterior = run.problem, run.problem.posterior
    kept, widening = [record.kept.items for record in run.records], None
    if problem.widens:
        count, residuals = len(problem.members), [sampled.residuals for sampled in run.members]
        blocks = Blocks(count, problem.depth, problem.coupling.tightness(posterior.prior) if count > 1 else 0.0)
        judged = [_spread_over(pairs, min(len(pairs), run.records[0].judged))[::-1] for pairs in kept]
        widening = Widening.of(judged, posterior, problem.tissue, residuals, blocks, each)
    plain = [pair[0] for pairs in kept for pair in pairs]
    paired = _Samples(_spread_over(plain, min(len(plain), run.records[0].judged)), widening, each)
    wanted = _Samples(_evenly([record.samples for record in run.records], settings.posterior_samples), widening, each)
    few: list[np.ndarray] = []
    if run.records[0].spare.items:
        few = _Samples(_evenly([record.spare for record in run.records], FIT_SAMPLES), widening, each).widened
    elif settings.phase or "fit_samples" in extras:
        few = _Samples(_spread_over(plain, FIT_SAMPLES), widening, each).widened
    spreads = [_Spread(problem.members[sampled.index], sampled, paired, wanted, few) for sampled in run.members]
    results = [
        _result(spread, diagnostics, posterior.sigma, settings, extras)
        for spread, diagnostics in zip(spreads, diagnose(run, settings, seconds), strict=True)
    ]
    if responses := [record.response for record in run.records if record.response]:
        samples = _Samples(plain, widening, each).widened
        results = list(_with_recovery(results, spreads, samples, responses, problem, posterior.sigma))
    shape = problem.members[0].inspection.measurement.kept_shape
    return [_cropped(result, shape) for result in results]


def _cropped(result: Reconstruction, shape: tuple[int, int]) -> Reconstruction:
    if result.mean.shape == shape:
        return result
    images: dict[str, Any] = {name: resize(image, shape) for name, image in result.arrays().items()}
    return replace(result, **images)


def _result(
    spread: _Spread, diagnostics: Diagnostics, sigma: float, settings: Settings, extras: Container[str]
) -> Reconstruction:
    member, shape = spread.member, spread.mean.shape[1:]
    shading = (
        sigma
        * member.inspection.measurement.unit
        * np.array([resample_nearest(one, shape) for one in member.coils.shading])
    )

    def in_units(values: np.ndarray) -> np.ndarray:
        return np.ascontiguousarray(values.T * np.abs(shading[0]), np.float32)

    series = {"mean": in_units(spread.image), "std": in_units(spread.std)}
    series["zero_filled"] = in_units(spread.moments[0].magnitude(_zero_filled(member.likelihood)) / sigma)
    if probability := settings.credible_interval:
        series["lower"], series["upper"] = credible_bounds(
            series["mean"], in_units(spread.mean_magnitude()), series["std"], probability
        )
    if settings.posterior_samples:
        series["samples"] = np.array([in_units(sample) for sample in spread.samples()])
    if settings.phase:
        series["phase"] = np.ascontiguousarray(np.angle((spread.mean * shading).sum(0)), np.float32)
    if settings.phase or "fit_samples" in extras:
        samples = spread.complex_samples(shading.swapaxes(1, 2), with_wanted="fit_samples" in extras)
        if settings.phase:
            series["phase_std"] = np.ascontiguousarray(phase_deviation(samples[1 : 1 + FIT_SAMPLES], samples[0]).T)
        if "fit_samples" in extras:
            series["fit_samples"] = np.multiply(samples.swapaxes(1, 2), shading[0].astype(np.complex64), order="C")
    if "complex_mean" in extras:
        series["complex_mean"] = np.ascontiguousarray(spread.mean * shading[0], np.complex64)
    if "coil_maps" in extras:
        series["coil_maps"] = np.array(
            [[resample_nearest(one, shape) for one in maps] for maps in member.coils.raw_maps()]
        )
    return Reconstruction(diagnostics=replace(diagnostics, widening=spread.median_widening), **series)


def _with_recovery(
    results: list[Reconstruction],
    spreads: list[_Spread],
    kept: list[np.ndarray],
    responses: list[Response],
    problem: Problem,
    sigma: float,
) -> Iterator[Reconstruction]:
    support = np.array([member.likelihood.air_precision.min(0) == 0 for member in problem.members])
    recoveries = contrast_recovery(responses, support)[problem.kept.start : problem.kept.stop]
    samples = np.stack([one.magnitudes(kept) * np.abs(one.member.coils.shading[0].T) for one in spreads], axis=1)
    samples = across_members(samples, responses[0].depth) * (sigma * problem.members[0].inspection.measurement.unit)
    for result, spread, recovery, own in zip(results, spreads, recoveries, samples.swapaxes(0, 1), strict=True):
        tissue = spread.member.tissue[0]
        diagnostics = replace(
            result.diagnostics,
            median_contrast_recovery=float(np.median(recovery[tissue])),
            faintest_lesion=faintest_lesion(recovery, own, responses[0].size, tissue),
        )
        pixels = np.ascontiguousarray(resample_nearest(recovery.T, result.mean.shape), np.float32)
        yield replace(result, diagnostics=diagnostics, contrast_recovery=pixels)


def _zero_filled(likelihood: Likelihood) -> np.ndarray:
    """The parts of Aᴴy in which every cell of k-space counts once, however often it was measured."""
    if np.isin(likelihood.encoding.weights, (0, 1)).all() and not likelihood.nonnegative:
        return likelihood.projection
    return to_parts(likelihood.encoding.adjoint(likelihood.samples / likelihood.encoding.crowding))


def _evenly(chains: list[Thinned], count: int) -> list[np.ndarray]:
    """This many samples, evenly spread over the second chain and then the first."""
    return _spread_over([sample for chain in chains for sample in chain.items], count)


def _spread_over(samples: list[np.ndarray], count: int) -> list[np.ndarray]:
    return [samples[index] for index in np.linspace(len(samples) - 1, 0, count).round().astype(int)]


class _Samples:
    """Samples of all members, as the chains hold them and after any widening."""

    def __init__(self, plain: list[np.ndarray], widening: Widening | None, each: Mapper) -> None:
        self.plain, self.widened = plain, list(each(widening, plain)) if widening else plain


class _Spread:
    """One member's spread about its `image`, widened and continued into air. Axes are (x, y), and units σ."""

    def __init__(
        self, member: Member, sampled: Sampled, kept: _Samples, wanted: _Samples, few: list[np.ndarray]
    ) -> None:
        self.member, self.moments, self._own = member, sampled.moments, sampled.own
        self._wanted, self._few = ([sample[sampled.own] for sample in some] for some in (wanted.widened, few))
        self.mean = np.mean([chain.mean() for chain in self.moments], axis=0)  #: complex, axes (set, y, x)
        self.image = np.linalg.norm(self.mean, axis=0).T
        support = member.likelihood.air_precision.min(0) == 0
        ratio = np.ones(support.shape, np.float32)
        if kept.widened is not kept.plain:
            ratio = spread_ratio(self.magnitudes(kept.plain), self.magnitudes(kept.widened))
        self.median_widening = float(np.median(ratio[member.tissue[0]]))
        self._ratio = resample_nearest(ratio, self.image.shape)
        measured = np.sqrt(chain_variances(self.moments).mean(0)) * self._ratio
        self.std = continued_into_air(measured, resample_nearest(support, self.image.shape))
        self._in_air = self.std / np.maximum(measured, 1e-12)  # 1 inside the maps

    def magnitudes(self, samples: list[np.ndarray]) -> np.ndarray:
        """Of its own part of these samples, on the chains' grid."""
        show = self.member.likelihood.encoding.shown
        return np.array([magnitude(show(np.ascontiguousarray(sample[self._own]))) for sample in samples])

    def mean_magnitude(self) -> np.ndarray:
        """E|x|. Its excess over |E x| grows as the variance in bright tissue, and as the deviation in the dark."""
        plain = np.mean([chain.magnitude_moments()[0] for chain in self.moments], axis=0)
        return np.sqrt(self.image**2 + np.maximum(plain**2 - self.image**2, 0) * self._ratio**2) * self._in_air

    def samples(self) -> list[np.ndarray]:
        """The magnitudes of those that were asked for."""
        return [np.abs(self.moments[0].magnitude(np.ascontiguousarray(one))) * self._in_air for one in self._wanted]

    def complex_samples(self, shading: np.ndarray, with_wanted: bool) -> np.ndarray:
        """As `Reconstruction.fit_samples`, but still to be multiplied by the first set's `shading` (set, x, y)."""
        chosen = self._few + self._wanted * with_wanted
        shown = [self.moments[0].shown(np.ascontiguousarray(one)) for one in chosen]
        samples = as_seen(np.array([to_parts(self.mean, shown[0].shape[1]), *shown]), shading)
        samples[1 : 1 + FIT_SAMPLES] = matched(samples[1 : 1 + FIT_SAMPLES], samples[0], self.std.astype(np.float32))
        return samples
