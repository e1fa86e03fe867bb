"""Where the signal of a scan lies among its lines."""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from recon_core.numerics.filters import despiked

_CLEAR_SIGNAL = 20.0  # the highest peak over the usual sample
_STRONG = 0.1  # of the highest peak


class Signal(NamedTuple):
    """Each has a value for each line. Powers are summed over the coils, and a lone spike is left out."""

    peak: np.ndarray
    echo: np.ndarray  #: the sample at the peak
    floor: np.ndarray  #: the median
    energy: np.ndarray

    @classmethod
    def of(cls, lines: Iterable[np.ndarray]) -> Signal:
        """Of lines with axes (coil, sample)."""
        return cls(*np.fromiter(map(_measures, lines), (float, 4)).T)

    @property
    def is_clear(self) -> bool:
        """Whether it has a centre of k-space that stands out."""
        return bool(self.peak.max() > _CLEAR_SIGNAL * np.median(self.floor))

    @property
    def is_in_every_line(self) -> bool:
        """As when all lines cross the centre of k-space."""
        return self.is_clear and bool(np.median(self.peak) > _STRONG * self.peak.max())

    def strongest(self, count: int) -> np.ndarray:
        return np.argsort(-self.peak, kind="stable")[:count]


def _measures(samples: np.ndarray) -> tuple[float, int, float, float]:
    power = despiked(np.nan_to_num(np.square(np.abs(samples), dtype=float).sum(0), posinf=0))
    return power.max(), int(power.argmax()), float(np.median(power)), power.sum()
