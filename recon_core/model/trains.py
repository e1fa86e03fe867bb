"""The runs of lines that each span k-space in a short time, so that each can be given a pose of its own."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from recon_core.model.sampling import Sampling

_SHORTEST, _USUAL = 3, 12  # lines: of a shot that is a train by itself, and of a train that is made of shorter ones
_MOST = 64
#: As shares of the measured lines: what the median train must span, and how near the centre it must come.
_LEAST_SPAN, _FURTHEST = 0.55, 0.15


class Trains(NamedTuple):
    """They are numbered in the order of time."""

    of_rows: np.ndarray  #: each row's train; −1 where it was not measured
    shots: list[range]  #: that each one holds

    @classmethod
    def of(cls, sampling: Sampling) -> Trains | None:
        """None if the shots are not known, or if each stays in one part of k-space, as in linear or centric order."""
        rows = np.flatnonzero(sampling.counts.any(1))
        shots, ranks = np.unique(sampling.shots[rows, 0], return_inverse=True)
        count = len(shots) if len(rows) >= _SHORTEST * len(shots) else round(len(rows) / _USUAL)
        if sampling.timing.shots is None or count < 2:
            return None
        count = math.ceil(count / math.ceil(count / _MOST))
        own, centre = ranks * count // len(shots), np.searchsorted(rows, len(sampling.counts) // 2)
        places = [(np.flatnonzero(own == train) - centre) / len(rows) for train in range(count)]
        span, nearest = np.median([(np.ptp(one), np.abs(one).min()) for one in places], axis=0)
        if span < _LEAST_SPAN or nearest > _FURTHEST:
            return None
        of_rows = np.full(len(sampling.counts), -1)
        of_rows[rows] = own
        held = (shots[ranks[own == train]] for train in range(count))
        return cls(of_rows, [range(int(one.min()), int(one.max()) + 1) for one in held])

    def sums(self, of_rows: np.ndarray) -> np.ndarray:
        """Of values (row, ...) over each train."""
        return np.tensordot(self.of_rows == np.arange(len(self.shots))[:, None], of_rows, 1)
