"""Credible intervals of a magnitude, which is not normal where it is close to zero."""

from __future__ import annotations

from statistics import NormalDist

import numpy as np

_SHAPES = np.geomspace(0.1, 400, 200)  # of the Nakagami distribution: 0.5 is half a normal, 1 Rayleigh, 400 a normal


def credible_bounds(
    image: np.ndarray, mean_magnitude: np.ndarray, std: np.ndarray, probability: float
) -> tuple[np.ndarray, np.ndarray]:
    """Bounds that hold the image |E x|, and this share of the posterior of |x|, whose mean and deviation are given.

    In bright tissue they are the image ± z · std. The lower bound stays so, down to 0, and the upper one is placed
    where a Nakagami distribution with those two moments has gathered the probability.
    """
    from scipy import special

    lower = np.maximum(image - np.float32(NormalDist().inv_cdf(0.5 + probability / 2)) * std, 0)
    means = np.exp(special.gammaln(_SHAPES + 0.5) - special.gammaln(_SHAPES))  # of √γ, for γ of that shape
    deviations = np.sqrt(_SHAPES - means**2)
    ratio = mean_magnitude / np.maximum(std, np.finfo(np.float32).tiny).astype(float)
    shape = np.interp(ratio, means / deviations, _SHAPES)
    mean = np.exp(special.gammaln(shape + 0.5) - special.gammaln(shape))
    unit = np.maximum(std / np.sqrt(shape - mean**2), np.finfo(float).tiny)
    below = special.gammainc(shape, np.maximum(mean + (lower - mean_magnitude) / unit, 0) ** 2)
    reached = np.sqrt(special.gammaincinv(shape, probability + np.minimum(below, (1 - probability) / 2)))
    return lower, np.maximum(mean_magnitude + unit * (reached - mean), image).astype(np.float32)
