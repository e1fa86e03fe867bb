"""The apparent diffusion coefficient."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from recon_core.errors import ReconError
from recon_core.fits.rates import Exponential, has_faded
from recon_core.model.fit import Fit, deviation_of

_SAME_SHELL = 1.05  # the ratio of two b-values up to which they count as one
_LEAST_SIGNAL = 0.5  # in standard deviations, for a logarithm


class ADC(Fit):
    """S = a · exp(−b · ADC). The steps are the b-values in s/mm².

    Frames with one b-value are taken as directions. Their geometric mean is fitted, which gives the mean diffusivity.
    """

    title = "ADC"
    unit = "10^-3 mm^2/s"
    noise_share = 0.35

    def __init__(self, steps: Sequence[float] | np.ndarray) -> None:
        super().__init__(steps)
        order = np.argsort(self.steps, kind="stable")
        rising = self.steps[order]
        self._shells = np.split(order, 1 + np.flatnonzero(rising[1:] > _SAME_SHELL * rising[:-1]))
        self._weightings = np.array([1e-3 * self.steps[shell].mean() for shell in self._shells])
        if len(self._shells) < self.unknowns:
            raise ReconError("an ADC map needs two b-values that differ by more than 5%")

    @property
    def bounds(self) -> tuple[float, float]:
        """Noise can make the slowest tissue negative, and flow the fastest several times that of water."""
        return -2.0, 10.0

    def signals(self, samples: np.ndarray) -> np.ndarray:
        """One for each b-value."""
        signals = super().signals(samples)

        def combined(frames: np.ndarray) -> np.ndarray:
            least = _LEAST_SIGNAL * deviation_of(frames)[:, None]
            return frames[0] if len(frames) == 1 else np.exp(np.log(np.maximum(frames, least)).mean(0))

        return np.array([combined(signals[shell]) for shell in self._shells])

    def values(self, signals: np.ndarray, std: np.ndarray) -> np.ndarray:
        rates = Exponential(self._weightings).rates(signals)
        return np.where(has_faded(self._weightings, signals, std), np.nan, rates)

    def residuals(self, signals: np.ndarray, std: np.ndarray, values: np.ndarray) -> np.ndarray:
        return Exponential(self._weightings).residuals(signals, values)
