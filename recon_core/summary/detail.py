"""Moves the prior's share of the spread from flat tissue to detail, as far as the scan shows that it belongs there.

A heavy-tailed prior raises the posterior's variance at detail, so that variance tells the two apart. The strength
κ = m·g / tr ΣG of `doubt` is fitted as a straight line in its logarithm, and compared with that of the whole object.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from recon_core.numerics.boxes import box_mean
from recon_core.summary.doubt import LEAST_UNKNOWNS, VARIANCE_RANGE, beyond_chance, doubt

_WINDOW = 7  # pixels across; the variance is averaged twice over it
_ENDS, _POINTS = (0.02, 0.98), 32  # the quantiles between which the line holds, and the points at which it is read
_LEAST_DECIDED = 0.25  # of the mean: an estimate of what a place decides can fall below 0
_LEAST_KEPT = 0.1  # of the prior's variance, so that a ratio of two of them stays finite


class PixelTerms(NamedTuple):
    """The diagonals that the test sums, each with the same axes (..., x, y)."""

    variance: np.ndarray  #: of Σ
    decided: np.ndarray  #: of ΣG, in fine detail
    pull: np.ndarray  #: m·g, likewise


def prior_variances(terms: PixelTerms, tissue: np.ndarray, seen: float, from_noise: float) -> np.ndarray:
    """For each pixel: the prior's variance that the scan calls for there, over the one for the whole object.

    `seen` and `from_noise` are those of the whole object, as `doubt` takes them.
    """
    variance, around = box_mean(box_mean(np.array([terms.variance, terms.decided]), _WINDOW), _WINDOW)
    logs, unknowns = np.log(np.maximum(variance, 1e-12)), terms.decided[tissue].sum(dtype=float)
    if unknowns < LEAST_UNKNOWNS:
        return np.ones_like(logs)
    levels, decided, pull = (values[tissue].astype(float) for values in (logs, around, terms.pull))
    decided = np.maximum(decided, _LEAST_DECIDED * unknowns / len(decided))
    decided *= unknowns / decided.sum()
    middle, whole = np.sum(decided * levels) / decided.sum(), pull.sum() / decided.sum()
    leverage = max(np.sum(decided * (levels - middle) ** 2), 1e-12)
    if (slope := beyond_chance(np.sum(pull * (levels - middle)) / leverage, leverage)) <= 0:
        return np.ones_like(logs)  # detail is never narrowed
    flattest, roughest = np.quantile(levels, _ENDS)
    points = np.append(np.linspace(flattest, roughest, _POINTS), middle)
    # The data decide more where the prior is weak, by a line of its own.
    shares = 1 + (middle - levels.mean()) * (points - levels.mean()) / max(levels.var(), 1e-12)
    doubts = doubt(whole - 1 + slope * (points - middle), seen * shares, from_noise)
    least, most = (np.array(VARIANCE_RANGE) - 1) / max(1 - from_noise, 1e-3)
    variances = np.maximum(1 + np.clip(doubts, least, most), _LEAST_KEPT)
    return np.interp(logs, points[:-1], variances[:-1] / variances[-1]).astype(np.float32)
