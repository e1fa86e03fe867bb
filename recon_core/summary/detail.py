"""Moves the prior's share of the spread from flat tissue to detail, as far as the scan shows that it belongs there.

The pixels of the object are sorted into classes by the posterior's variance around them, which a heavy-tailed prior
raises at detail. Each class gets the test of `doubt`, and is compared with the object as a whole.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from recon_core.numerics.boxes import box_mean
from recon_core.summary.doubt import LEAST_UNKNOWNS, VARIANCE_RANGE, beyond_chance, doubt

_CLASSES = 8  # each holds an equal share of the variance
_LEAST_KEPT = 0.1  # of the prior's variance, so that a ratio of two of them stays finite


class PixelTerms(NamedTuple):
    """The diagonals that the test sums, each with the same axes (..., x, y)."""

    variance: np.ndarray  #: of Σ
    decided: np.ndarray  #: of ΣG, in fine detail
    pull: np.ndarray  #: m·g, likewise


def prior_variances(terms: PixelTerms, tissue: np.ndarray, seen: float, from_noise: float) -> np.ndarray:
    """For each pixel: the prior's variance that its class calls for, over the one that the whole object calls for.

    `seen` and `from_noise` are those of the whole object, as `doubt` takes them.
    """
    level = box_mean(box_mean(terms.variance, 5), 5)
    order = np.argsort(level[tissue], kind="stable")
    levels, decided, pull = (values[tissue][order].astype(float) for values in (level, terms.decided, terms.pull))
    if decided.sum() < _CLASSES * LEAST_UNKNOWNS or not levels.any():
        return np.ones_like(level)
    starts = np.unique(np.searchsorted(np.cumsum(levels), levels.sum() * np.arange(_CLASSES) / _CLASSES))
    sizes, centres, unknowns, pulls = (np.add.reduceat(one, starts) for one in (levels**0, levels, decided, pull))
    unknowns, whole = np.maximum(unknowns, LEAST_UNKNOWNS), pull.sum() / decided.sum() - 1
    excess = np.append(whole + beyond_chance(pulls / unknowns - 1 - whole, unknowns), whole)
    shares = np.append(unknowns / sizes, decided.mean())
    doubts = doubt(excess, seen * shares / shares[-1], from_noise)
    least, most = (np.array(VARIANCE_RANGE) - 1) / max(1 - from_noise, 1e-3)
    variances = np.maximum(1 + np.clip(doubts, least, most), _LEAST_KEPT)
    return np.interp(level, centres / sizes, variances[:-1] / variances[-1]).astype(np.float32)
