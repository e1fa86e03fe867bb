"""T2 and T2*: the time constant of one exponential decay."""

from __future__ import annotations

import numpy as np

from recon_core.fits.rates import Exponential, has_faded
from recon_core.model.fit import Fit, deviation_of

_LONGEST = 30  # times the span of the steps; over that span the signal then changes by 3%


class TimeConstant(Fit):
    """The inverse of a rate. A rate that cannot be told from 0 has none."""

    unit = "ms"
    has_offset = False

    @property
    def bounds(self) -> tuple[float, float]:
        return 0.0, _LONGEST * float(np.ptp(self.steps))

    def values(self, signals: np.ndarray, std: np.ndarray) -> np.ndarray:
        rates, least = Exponential(self.steps, self.has_offset).rates(signals), 1 / self.bounds[1]
        rates[0, rates[0] <= np.maximum(deviation_of(rates[None])[0], least)] = np.nan
        if not self.has_offset:
            rates[0, has_faded(self.steps, signals, std)] = np.nan
        return 1 / np.maximum(rates, least)

    def residuals(self, signals: np.ndarray, std: np.ndarray, values: np.ndarray) -> np.ndarray:
        return Exponential(self.steps, self.has_offset).residuals(signals, 1 / values)


class T2(TimeConstant):
    """S = a · exp(−TE / T2). The steps are the echo times in ms."""

    title = "T2"


class T2Star(TimeConstant):
    """S = a · exp(−TE / T2*). The steps are the echo times in ms."""

    title = "T2*"
