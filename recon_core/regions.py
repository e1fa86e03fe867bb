"""The mean of a region, or the difference of two, with its credible interval.

The value is read from the MMSE image. Its deviation is that of the same figure over the posterior samples, so the
correlation between pixels counts. In a dark region the noise floor lifts the samples' magnitudes above the image, and
that distance is the deviation if it is larger. The interval is Student's, since the samples are few.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from recon_core.errors import ReconError
from recon_core.model.parameter_map import ParameterMap
from recon_core.result import Reconstruction

FEWEST_SAMPLES = 4
_BATCHES = 8  # of consecutive samples, whose scatter gives the Monte Carlo error


@dataclass(frozen=True)
class Estimate:
    """One region's mean, or one difference, in the units of the image or of the parameter map."""

    name: str  #: the region's name, or "A - B" for a difference
    pixels: int  #: the number of pixels in the region, or in both
    mean: float  #: the mean over the region, or the difference of two such means
    std: float  #: posterior deviation about that mean
    lower: float  #: the lower bound of the credible interval
    upper: float  #: its upper bound
    monte_carlo_error: float  #: standard error of either bound, from the finite number of samples
    probability_positive: float | None = None  #: for a difference, the probability that it is above 0
    probability_error: float | None = None  #: its Monte Carlo error


def circle(shape: Sequence[int], x: float, y: float, radius: float) -> np.ndarray:
    """The pixels (y, x) whose centres lie within `radius` of column `x` and row `y`."""
    return np.hypot(np.arange(shape[-1]) - x, np.arange(shape[-2])[:, None] - y) <= radius


def box(shape: Sequence[int], x0: float, y0: float, x1: float, y1: float) -> np.ndarray:
    """The pixels (y, x) between two corners, which are included."""
    x, y = np.arange(shape[-1]), np.arange(shape[-2])[:, None]
    return (min(x0, x1) <= x) & (x <= max(x0, x1)) & (min(y0, y1) <= y) & (y <= max(y0, y1))


def as_mask(name: str, region: np.ndarray) -> np.ndarray:
    """Booleans from an array that holds one whole number in the region, and 0 or NaN elsewhere."""
    region = np.asarray(region)
    if region.dtype.kind in "biuf":
        mask = np.nan_to_num(region) != 0
        if len(values := np.unique(region[mask])) < 2 and all(float(value).is_integer() for value in values):
            return mask
    raise ReconError(f"region {name!r} is not a mask; threshold a map of probabilities, or choose one label, first")


def reach(probability: float, samples: int) -> float:
    """The half width of an interval, in standard deviations of this many samples."""
    from scipy import special

    if not 0 < probability < 1:
        raise ReconError(f"the probability of an interval must lie between 0 and 1, not {probability}")
    return float(special.stdtrit(samples - 1, 0.5 + probability / 2))


def _estimate(name: str, pixels: int, values: np.ndarray, probability: float, is_difference: bool) -> Estimate:
    from scipy import special

    mean, draws = float(values[0]), values[1:] - values[1:].mean()
    std, factor = max(float(draws.std(ddof=1)), abs(float(values[1:].mean()) - mean)), reach(probability, len(draws))
    batches = np.array_split(draws / (std or 1), min(_BATCHES, len(draws)))
    # Both in standard deviations. The first is an upper bound, since the image averages more samples than were kept.
    of_mean, of_std = (
        np.std([(batch.mean(), np.mean(batch**2) / 2) for batch in batches], 0, ddof=1) / len(batches) ** 0.5
    )
    chance = chance_error = None
    if is_difference:
        z = mean / std if std else math.copysign(1e3, mean) * bool(mean)
        error = math.hypot(of_mean, z * of_std)
        below, chance, above = special.stdtr(len(draws) - 1, [z - error, z, z + error]).tolist()
        chance_error = (above - below) / 2
    bound_error = std * math.hypot(of_mean, factor * of_std)
    return Estimate(
        name, pixels, mean, std, mean - factor * std, mean + factor * std, bound_error, chance, chance_error
    )


def estimates_from_sums(
    sums: Mapping[str, np.ndarray],
    pixels: Mapping[str, int],
    differences: Sequence[tuple[str, str]] | None,
    probability: float,
) -> list[Estimate]:
    """`sums` holds each region's sum over the image, and then over each sample in the chains' order."""
    for name in sums:
        if not pixels[name]:
            raise ReconError(f"region {name!r} holds no pixel of the image")
    if differences is None:
        differences = [(first, second) for first, second in [sums]] if len(sums) == 2 else []
    if unknown := [name for pair in differences for name in pair if name not in sums]:
        raise ReconError(f"there is no region {unknown[0]!r}; the regions are {', '.join(map(repr, sums))}")
    means = {name: sums[name] / pixels[name] for name in sums}
    return [_estimate(name, pixels[name], means[name], probability, False) for name in sums] + [
        _estimate(f"{a} - {b}", pixels[a] + pixels[b], means[a] - means[b], probability, True) for a, b in differences
    ]


def measure_regions(
    result: Reconstruction | ParameterMap,
    regions: Mapping[str, np.ndarray],
    differences: Sequence[tuple[str, str]] | None = None,
    probability: float = 0.9,
) -> list[Estimate]:
    """An estimate for each region, and then one for each difference.

    Args:
        result: a reconstruction or a parameter map with posterior samples; 64 are best. Pixels of a map that have no
            fit are left out, so `Estimate.pixels` may be less than the region's.
        regions: boolean masks of the image's shape by name, such as `circle` and `box` give.
        differences: pairs of names. By default there is one if there are two regions: the first less the second.
        probability: of the credible intervals.
    """
    if result.samples is None or len(result.samples) < FEWEST_SAMPLES:
        raise ReconError(
            f"regions need {FEWEST_SAMPLES} posterior samples or more: reconstruct with posterior_samples=64"
        )
    images, masks = np.concatenate([result.mean[None], result.samples]), {}
    for name, region in regions.items():
        masks[name] = as_mask(name, region)
        if masks[name].shape != result.mean.shape:
            raise ReconError(f"region {name!r} has shape {masks[name].shape}, and the image {result.mean.shape}")
        if masks[name].any() and np.isnan(result.mean[masks[name]]).all():
            raise ReconError(f"no pixel of region {name!r} has a fit")
        masks[name] &= ~np.isnan(result.mean)
    sums = {name: images[:, mask].sum(1, dtype=float) for name, mask in masks.items()}
    return estimates_from_sums(sums, {name: int(mask.sum()) for name, mask in masks.items()}, differences, probability)
