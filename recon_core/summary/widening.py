"""Widens the posterior where its prior fails the test of `doubt`: by band of spatial frequency, and by place."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from recon_core.model.posterior import Posterior
from recon_core.model.residuals import Residuals
from recon_core.numerics.boxes import box_mean
from recon_core.numerics.cores import Mapper
from recon_core.summary.detail import PixelTerms, prior_variances
from recon_core.summary.doubt import LEAST_UNKNOWNS, VARIANCE_RANGE, beyond_chance, doubt

_EDGES = np.array([0.06, 0.1, 0.15, 0.22, 0.32, 0.45])  # between the bands, in cycles per pixel
_CENTRES = np.array([0.045, 0.08, 0.125, 0.185, 0.27, 0.385, 0.6])
_LOWEST = 0.03  # below this lies the outline of the object, of which the prior says nothing


def _radius(shape: tuple[int, ...]) -> np.ndarray:
    """Of each frequency of `_spectrum`."""
    axes = np.ix_(*map(np.fft.fftfreq, shape[:-1]), np.fft.rfftfreq(shape[-1]))
    return np.sqrt(sum(np.square(axis) for axis in axes))


def _fine_share(radius: np.ndarray) -> np.ndarray:
    """The filter under which the places are tested. It passes the bands in which the prior supplies most variance."""
    return np.interp(radius, _EDGES[[1, 4]], (0, 1))


def _band_sums(values: np.ndarray | float, radius: np.ndarray) -> np.ndarray:
    return np.bincount(np.digitize(radius, _EDGES).ravel(), (values * (radius >= _LOWEST)).ravel(), len(_CENTRES))


def _dot(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return first.real * second.real + first.imag * second.imag


def _mean(arrays: Sequence[np.ndarray]) -> np.ndarray:
    return sum(arrays[1:], arrays[0]) / np.float32(len(arrays))


def _axes(image: np.ndarray) -> tuple[int, ...]:
    return (-3, -2, -1) if image.shape[-3] > 1 else (-2, -1)


def _spectrum(image: np.ndarray) -> np.ndarray:
    return np.fft.rfftn(image, axes=_axes(image), norm="ortho")


def _filtered(spectrum: np.ndarray, gains: np.ndarray, like: np.ndarray) -> np.ndarray:
    axes = _axes(like)
    return np.fft.irfftn(gains * spectrum, like.shape[axes[0] :], axes, norm="ortho")


def _residual_sums(residuals: Residuals, sigma: float) -> np.ndarray:
    """In each band: the power that the mean leaves unexplained, over σ², and how many real numbers were measured."""
    sums = residuals.power / sigma**2, 2 * residuals.coils * residuals.shares
    return np.array([_band_sums(values, residuals.frequencies) for values in sums])


@dataclass(frozen=True)
class _Spectra:
    """What one chain says of each frequency inside the object, and of each pixel: axes (set, part, plane, x, y)."""

    variance: np.ndarray  #: of Σ
    decided: np.ndarray  #: of ΣG: the share that the data decide
    mean: np.ndarray
    force: np.ndarray
    in_pixels: np.ndarray  #: `variance` and `decided`, stacked
    detail: np.ndarray  #: the mean and the force in pixels, stacked, under the filter of `_fine_share`

    @classmethod
    def of(
        cls, pairs: Iterable[np.ndarray], centre: np.ndarray, pull: np.ndarray, columns: np.ndarray, window: np.ndarray
    ) -> _Spectra:
        """`pairs` are samples stacked with G times them, `centre` the mean of all chains', and `pull` AᴴWy/σ."""
        share = np.maximum(np.square(window).mean((-3, -2, -1), keepdims=True), 1e-9)
        windows, sums, total, count = np.array([window, window * columns]), 0.0, np.zeros_like(centre), 0
        in_pixels = np.zeros_like(centre)
        for pair in pairs:
            deviation = pair - centre
            in_pixels += deviation * deviation[0]
            image, gram = _spectrum(deviation * windows)
            sums += np.array([_dot(image, image), _dot(image, gram)])
            total, count = total + pair, count + 1
        variance, decided = sums / (count * share)
        image, gram = total / np.float32(count)
        force = (pull - gram) * columns
        mean, weighted, plain = _spectrum(np.array([image, force * window**2 / share, force]))
        radius = _radius(image.shape[-3:])
        high_pass = _fine_share(radius).astype(np.float32)
        in_pixels /= np.float32(count)
        # Coarse structure is about equally well decided in all tissue, so its mean will do.
        in_pixels[1] = in_pixels[1] * columns - (decided * (1 - high_pass**2)).mean((-3, -2, -1), keepdims=True)
        detail = _filtered(np.array([mean, plain]), high_pass, image)
        return cls(variance, decided, mean, weighted, in_pixels, detail)

    def pixel_terms(self, other: _Spectra) -> np.ndarray:
        """The fields of `PixelTerms`, stacked. The pull takes one factor from each chain."""
        pull = (self.detail * other.detail[::-1]).sum(0, keepdims=True)
        return np.concatenate([self.in_pixels + other.in_pixels, pull]) / 2


class _Bands(NamedTuple):
    """Sums over each band. Every product takes one factor from each chain, so that its noise averages out."""

    decided: np.ndarray  #: tr ΣG
    decided_squared: np.ndarray  #: tr (ΣG)²
    pull: np.ndarray  #: m·g
    from_noise: np.ndarray  #: tr ΣGΣ / tr Σ
    variance: np.ndarray  #: tr Σ

    @classmethod
    def of(cls, a: _Spectra, b: _Spectra, radius: np.ndarray) -> _Bands:
        """Axes (set, part, band)."""

        def sums(values: np.ndarray) -> np.ndarray:
            return np.array([[_band_sums(part, radius) for part in component] for component in values])

        noise, variance = sums(a.decided * b.variance + b.decided * a.variance), sums(a.variance + b.variance)
        return cls(
            sums(a.decided + b.decided) / 2,
            sums(a.decided * b.decided),
            sums(_dot(a.mean, b.force) + _dot(b.mean, a.force)) / 2,
            np.clip(noise / np.maximum(variance, 1e-30), 0, 1),
            variance / 2,
        )


def _variance_factors(
    bands: _Bands, shares: np.ndarray, sizes: np.ndarray, residual: np.ndarray, measured: np.ndarray
) -> np.ndarray:
    """Axes (set, part, band). `shares` is the object's share of each set's pixels, summed over the blocks."""
    unknowns = 2 * bands.decided * shares[:, None, None]  # the transform holds one half of k-space
    doubts = np.zeros_like(unknowns)
    for index in np.ndindex(unknowns.shape[:2]):
        if (judged := unknowns[index] >= LEAST_UNKNOWNS).any():
            own = _Bands(*(sums[index][judged] for sums in bands))
            excess = beyond_chance(own.pull / own.decided - 1, unknowns[index][judged])
            found = doubt(excess, own.decided_squared / own.decided, own.from_noise, own.decided / sizes[judged])
            doubts[index] = np.interp(_CENTRES, _CENTRES[judged], found)
    misfit = np.maximum((residual + unknowns.sum((0, 1))) / np.maximum(measured, 1), 1)  # a sample's, over σ²
    return np.clip(1 + (1 - bands.from_noise) * doubts + bands.from_noise * (misfit - 1), *VARIANCE_RANGE)


def _prior_variances(terms: np.ndarray, tissue: np.ndarray, bands: _Bands) -> np.ndarray:
    """`terms` have axes (term, block, set, part, plane, x, y), and `tissue` and the result all but the first."""
    found = np.ones_like(terms[0])
    for component, part in np.ndindex(found.shape[1:3]):
        own = _Bands(*(sums[component, part] for sums in bands))
        if own.decided.sum() > 0:
            found[:, component, part] = prior_variances(
                PixelTerms(*terms[:, :, component, part]),
                tissue[:, component, 0],
                own.decided_squared.sum() / own.decided.sum(),
                np.average(own.from_noise, weights=own.variance),
            )
    return found


class Blocks(NamedTuple):
    """How an image is judged: each frame by itself, and the planes of a slab together."""

    members: int = 1
    depth: int = 1  #: members in a block
    #: From 0 to 1: how tightly the members are tied. The test overstates the doubt in tied ones, so it counts less.
    tightness: float = 0.0

    def of(self, image: np.ndarray) -> np.ndarray:
        """A view of parts (component, part, x, y) with axes (block, set, part, plane, x, y)."""
        return image.reshape(-1, self.members // self.depth, self.depth, *image.shape[1:]).transpose(1, 0, 3, 2, 4, 5)


@dataclass(frozen=True)
class Widening:
    """A filter for the samples' deviations from their mean. It leaves the mean as it is. All blocks share it."""

    blocks: Blocks
    centre: np.ndarray  #: the mean, in parts (component, part, x, y)
    gains: np.ndarray  #: axes (set, part, plane, x, y), at the frequencies of a real transform
    prior_gains: np.ndarray  #: those times the share of the variance that the prior supplies, in fine detail
    #: Axes (block, set, part, plane, x, y): by what share each pixel's deviation rises in what the prior supplies.
    rises: np.ndarray

    @classmethod
    def of(
        cls,
        kept: Sequence[Sequence[np.ndarray]],
        posterior: Posterior,
        tissue: np.ndarray,
        residuals: Sequence[Residuals],
        blocks: Blocks,
        each: Mapper = map,
    ) -> Widening:
        """`kept` holds, for each of two chains, samples stacked with G times them; `tissue` is the object."""
        centre, pull = (
            _mean([_mean(pairs) for pairs in kept]),
            posterior.likelihood.projection / np.float32(posterior.sigma),
        )
        window = box_mean(box_mean(tissue[:, None].astype(np.float32), 3), 5)
        shares = blocks.of(tissue[:, None]).mean((2, 3, 4, 5))
        radius, judged = _radius((blocks.depth, *tissue.shape[1:])), np.flatnonzero(shares[:, 0])
        terms = np.zeros((len(PixelTerms._fields), *blocks.of(centre[0]).shape), np.float32)

        def bands_of(block: int) -> _Bands:
            def own(*images: np.ndarray) -> np.ndarray:
                return np.array([blocks.of(image)[block] for image in images])

            shared = own(*centre), *own(pull), *own(posterior.column_weights[:, None, :, None]), *own(window)
            first, second = each(lambda pairs: _Spectra.of((own(*pair) for pair in pairs), *shared), kept)
            terms[:, block] = first.pixel_terms(second)
            return _Bands.of(first, second, radius)

        weights = shares[judged] / np.maximum(shares.sum(0), 1e-9)
        bands = _Bands(*np.einsum("kfspb,ks->fspb", [bands_of(block) for block in judged.tolist()], weights))
        residual = np.sum([_residual_sums(one, posterior.sigma) for one in residuals], axis=0)
        factors = _variance_factors(bands, shares.sum(0), _band_sums(1.0, radius), *residual)
        power = (1 - blocks.tightness / 2) / 2

        def by_frequency(values: np.ndarray) -> np.ndarray:
            return np.array([[np.interp(radius, _CENTRES, one) for one in parts] for parts in values], np.float32)

        gains = by_frequency(factors**power)
        rises = _prior_variances(terms, blocks.of(tissue[:, None]), bands) ** power - 1
        rises[shares[:, 0] == 0] = 0
        is_tested = _fine_share(_CENTRES) > 0  # coarser bands, which make up a region's mean, stay as they are
        from_prior = by_frequency(np.maximum(1 - bands.from_noise / factors, 0) * is_tested)
        return cls(blocks, centre[0], gains, gains * from_prior, rises)

    def __call__(self, sample: np.ndarray) -> np.ndarray:
        deviation = sample - self.centre
        for block, rise in zip(self.blocks.of(deviation), self.rises, strict=True):
            spectrum = _spectrum(block)
            block[:] = _filtered(spectrum, self.gains, block)
            for at in np.ndindex(rise.shape[:2]):  # an imaginary part seldom has any
                if rise[at].any():
                    block[at] += rise[at] * _filtered(spectrum[at], self.prior_gains[at], block)
        return self.centre + deviation


def spread_ratio(plain: np.ndarray, widened: np.ndarray) -> np.ndarray:
    """By how much widening raises the standard deviation around each pixel, from magnitudes (sample, x, y)."""
    before, after = (box_mean(box_mean(np.var(samples, axis=0), 5), 7) for samples in (plain, widened))
    return np.sqrt(np.clip(after / np.maximum(before, 1e-12), *VARIANCE_RANGE))
