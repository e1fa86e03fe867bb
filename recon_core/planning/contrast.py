"""From the scores of inserted lesions to the contrast at which a given share of them is found."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

#: The prior keeps more of a stronger lesion. The power is near 1 in a full scan, and near 2 at high acceleration.
_POWER = 1.5
_NEAR = 1.2  # a round counts if its contrast is within this factor of the last one's
_FEW = 30  # lesions
_LARGEST_STEP = 2.5  # as a factor, from the contrast of one round to that of the next
_IN_STRATUM = 15  # lesions
_RESAMPLINGS = 200


@dataclass(frozen=True, eq=False)
class Round:
    """One reconstruction with lesions of one contrast. Contrasts and scores are in percent."""

    contrast: float
    centres: np.ndarray  #: axes (lesion, y and x)
    before: np.ndarray  #: the score at each centre without the lesions
    after: np.ndarray

    def needed(self, threshold: float) -> np.ndarray:
        """The contrast at which each lesion would just be found, if its score rose as a power of its contrast.

        Whatever the true power, this is below the round's own contrast for exactly the lesions that were found. So the
        power matters less the nearer the round is to the answer.
        """
        gap, rise = np.maximum(threshold - self.before, 0), self.after - self.before
        ratio = np.divide(gap, rise, out=np.where(self.after < threshold, np.inf, 0), where=rise > 0)
        return self.contrast * ratio ** (1 / _POWER)


def _quantile(values: np.ndarray, share: float, weights: np.ndarray | None = None) -> float:
    """One of the values, since some may be infinite."""
    return float(np.quantile(values, share, method="inverted_cdf", weights=weights))


@dataclass(frozen=True, eq=False)
class Search:
    """The rounds of one setting so far. Each is run at the estimate of those before it."""

    healthy: np.ndarray  #: the scores of all places without lesions
    threshold: float
    rate: float  #: the share of lesions that must reach the threshold
    rounds: tuple[Round, ...] = ()

    def after(self, last: Round) -> Search:
        return replace(self, rounds=(*self.rounds, last))

    def first_contrast(self, net_acceleration: float) -> float:
        """From a guess at the share of a lesion's contrast that its score shows. The rounds correct it."""
        return (self.threshold - _quantile(self.healthy, 1 - self.rate)) * math.sqrt(net_acceleration) / 0.8

    def next_contrast(self) -> float:
        last = self.rounds[-1].contrast
        return float(np.clip(self.estimate(), last / _LARGEST_STEP, last * _LARGEST_STEP))

    @cached_property
    def counted(self) -> list[Round]:
        """The rounds whose contrast is near that of the last, and the next nearest while those have few lesions."""

        def ratio(one: Round) -> float:
            return max(one.contrast / self.rounds[-1].contrast, self.rounds[-1].contrast / one.contrast)

        chosen: list[Round] = []
        for one in sorted(self.rounds, key=ratio):
            if ratio(one) <= _NEAR or sum(len(other.centres) for other in chosen) < _FEW:
                chosen.append(one)
        return chosen

    @cached_property
    def _strata(self) -> np.ndarray:
        """For each counted lesion, which of some equally large classes of the `healthy` scores its place is in."""
        before = np.concatenate([one.before for one in self.counted])
        count = max(len(before) // _IN_STRATUM, 1)
        return np.searchsorted(np.quantile(self.healthy, np.arange(1, count) / count), before)

    def estimate(self) -> float:
        """The contrast at which the share `rate` of the lesions reaches the threshold. It may be infinite."""
        return self._estimate(self.threshold, np.arange(len(self._strata)))

    def _estimate(self, threshold: float, lesions: np.ndarray) -> float:
        """Whether a lesion is found depends most on its place's own score. So each stratum gets the same weight."""
        needed, strata = np.concatenate([one.needed(threshold) for one in self.counted]), self._strata[lesions]
        return _quantile(needed[lesions], self.rate, 1 / np.bincount(strata)[strata])

    @property
    def is_hopeless(self) -> bool:
        """Whether enough lesions have shown that the last round's contrast is far too low."""
        return len(self._strata) >= _FEW and self.estimate() > _NEAR * self.rounds[-1].contrast

    def interval(self, spots: np.ndarray, false_spots: int, generator: np.random.Generator) -> tuple[float, float]:
        """The 90% bootstrap interval of the estimate, over the lesions and over the spots that set the threshold.

        `spots` holds the scores of all spots in the image without lesions.
        """
        count, estimates = len(self._strata), np.empty(_RESAMPLINGS)
        for index in range(_RESAMPLINGS):
            threshold = np.sort(generator.choice(spots, len(spots)))[-false_spots]
            estimates[index] = self._estimate(threshold, generator.integers(count, size=count))
        return min(_quantile(estimates, 0.05), self.estimate()), max(_quantile(estimates, 0.95), self.estimate())
