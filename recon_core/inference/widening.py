"""Tests the prior against the scan, band by band of spatial frequency, and widens the posterior where it fails.

Write G = AᴴWA and Σ for the posterior's covariance. Part of Σ is noise, ΣGΣ. The rest is what the prior supplies for
detail that the data do not decide, and is only right if the object is as smooth as the prior believes. The measured
part of a band shows whether it is: there the data pull against the prior with a strength m·g, for the posterior mean m
and the data's force g, and under a true prior that strength is tr ΣG (MacKay, 1992). docs/model.md has the formula.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from recon_core.inference.residuals import Residuals
from recon_core.model.posterior import Posterior
from recon_core.numerics.boxes import box_mean

_EDGES = np.array([0.06, 0.1, 0.15, 0.22, 0.32, 0.45])  # between the bands, in cycles per pixel
_CENTRES = np.array([0.045, 0.08, 0.125, 0.185, 0.27, 0.385, 0.6])
_LOWEST = 0.03  # below this lies the outline of the object, of which the prior says nothing
_LEAST_UNKNOWNS = 5.0  # that the data must decide in a band for it to be judged
_LEAST_SHARE = 0.2  # the data see only a share of a measured direction, and a doubt is divided by it
_VARIANCE_RANGE = (0.5, 16.0)


def _radius(columns: np.ndarray, rows: np.ndarray) -> np.ndarray:
    return np.hypot(columns[:, None], rows)


def _band_sums(values: np.ndarray | float, radius: np.ndarray) -> np.ndarray:
    return np.bincount(np.digitize(radius, _EDGES).ravel(), (values * (radius >= _LOWEST)).ravel(), len(_CENTRES))


def _dot(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return first.real * second.real + first.imag * second.imag


def _mean(arrays: Sequence[np.ndarray]) -> np.ndarray:
    return sum(arrays[1:], arrays[0]) / np.float32(len(arrays))


def _spectrum(image: np.ndarray) -> np.ndarray:
    return np.fft.rfft2(image, norm="ortho")


class _Samples(NamedTuple):
    """The data in each band."""

    residual: np.ndarray  #: the power that the mean leaves, over σ²
    numbers: np.ndarray  #: how many real ones there are
    density: np.ndarray  #: the share of k-space that was measured
    thermal: float  #: the share of σ² that is thermal noise, and so is in every band

    @classmethod
    def of(cls, residuals: Residuals, sigma: float) -> _Samples:
        radius = _radius(*(np.fft.fftshift(np.fft.fftfreq(size)) for size in residuals.measured.shape))
        power, measured, size = (_band_sums(values, radius) for values in (residuals.power, residuals.measured, 1.0))
        return cls(power / sigma**2, 2 * residuals.coils * measured, measured / np.maximum(size, 1), min(sigma**-2, 1))


@dataclass(frozen=True)
class _Spectra:
    """What one chain says of each frequency inside the object, axes (component, part, kx, ky)."""

    variance: np.ndarray  #: of Σ
    decided: np.ndarray  #: of ΣG: the share that the data decide
    mean: np.ndarray
    force: np.ndarray

    @classmethod
    def of(cls, pairs: Sequence[np.ndarray], centre: np.ndarray, posterior: Posterior, window: np.ndarray) -> _Spectra:
        """`pairs` are samples stacked with G times them, and `centre` is the mean of all chains' pairs."""
        share = np.maximum(np.square(window).mean((-2, -1), keepdims=True), 1e-9)
        columns = posterior.column_weights[:, None]
        windows, sums = np.array([window, window * columns]), 0.0
        for pair in pairs:
            image, gram = _spectrum((pair - centre) * windows)
            sums += np.array([_dot(image, image), _dot(image, gram)])
        variance, decided = sums / (len(pairs) * share)
        image, gram = _mean(pairs)
        force = (posterior.likelihood.projection / np.float32(posterior.sigma) - gram) * columns * window**2 / share
        return cls(variance, decided, _spectrum(image), _spectrum(force))


def _variance_factors(
    a: _Spectra, b: _Spectra, samples: _Samples, shares: np.ndarray, radius: np.ndarray
) -> np.ndarray:
    """Axes (component, part, band). Every product takes one factor from each chain, so that its noise averages out."""
    terms = (
        (a.decided + b.decided) / 2,
        (_dot(a.mean, b.force) + _dot(b.mean, a.force)) / 2,
        a.decided * b.decided,
        a.variance + b.variance,
        a.decided * b.variance + b.decided * a.variance,
    )
    decided, pull, squared, variance, noise = (
        np.array([[_band_sums(part, radius) for part in component] for component in term]) for term in terms
    )
    unknowns = 2 * decided * shares[:, None, None]  # the transform holds one half of k-space
    from_noise = np.clip(noise / np.maximum(variance, 1e-30), 0, 1)
    doubts = np.zeros_like(decided)
    for index in np.ndindex(decided.shape[:2]):
        if (judged := unknowns[index] >= _LEAST_UNKNOWNS).any():
            excess, share = (sums[index][judged] / decided[index][judged] for sums in (pull - decided, squared))
            excess = np.sign(excess) * np.maximum(np.abs(excess) - np.sqrt(2 / unknowns[index][judged]), 0)  # by chance
            # A rougher object than the prior expects casts doubt on all that was not measured; less so where noise is
            # much of the variance, since a heavy tail gives way to data. A smoother one vouches only for what was.
            rougher = excess / np.clip(share + from_noise[index][judged], _LEAST_SHARE, 1)
            smoother = samples.density[judged] * excess / np.clip(share, _LEAST_SHARE, 1)
            doubts[index] = np.interp(_CENTRES, _CENTRES[judged], np.where(excess > 0, rougher, smoother))
    misfit = np.maximum((samples.residual + unknowns.sum((0, 1))) / np.maximum(samples.numbers, 1), samples.thermal)
    return np.clip(1 + (1 - from_noise) * doubts + from_noise * (misfit - 1), *_VARIANCE_RANGE)


@dataclass(frozen=True)
class Widening:
    """A filter for the samples' deviations from their mean. It leaves the mean as it is."""

    centre: np.ndarray  #: the mean, in parts (component, part, x, y)
    gains: np.ndarray  #: axes (component, part, kx, ky), on the half plane of a real transform

    @classmethod
    def of(
        cls, kept: Sequence[Sequence[np.ndarray]], posterior: Posterior, region: np.ndarray, residuals: Residuals
    ) -> Widening:
        """`kept` holds, for each of two chains, samples stacked with G times them; `region` is the object."""
        centre = _mean([_mean(pairs) for pairs in kept])
        window = box_mean(box_mean(region[:, None].astype(np.float32), 3), 5)
        first, second = (_Spectra.of(pairs, centre, posterior, window) for pairs in kept)
        radius = _radius(np.fft.fftfreq(region.shape[1]), np.fft.rfftfreq(region.shape[2]))
        factors = _variance_factors(first, second, _Samples.of(residuals, posterior.sigma), region.mean((1, 2)), radius)
        gains = [[np.interp(radius, _CENTRES, np.sqrt(bands)) for bands in component] for component in factors]
        return cls(centre[0], np.array(gains, np.float32))

    def __call__(self, sample: np.ndarray) -> np.ndarray:
        return self.centre + np.fft.irfft2(self.gains * _spectrum(sample - self.centre), sample.shape[2:], norm="ortho")


def spread_ratio(plain: np.ndarray, widened: np.ndarray) -> np.ndarray:
    """By how much widening raises the standard deviation around each pixel, from magnitudes (sample, x, y)."""
    before, after = (box_mean(box_mean(np.var(samples, axis=0), 3), 5) for samples in (plain, widened))
    return np.sqrt(np.clip(after / np.maximum(before, 1e-12), *_VARIANCE_RANGE))
