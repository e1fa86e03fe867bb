"""The field and the velocity, which are both the slope of the phase."""

from __future__ import annotations

import numpy as np

from recon_core.model.fit import Fit

_TOLERANCE = 0.05  # radians
_SAME_GAP = 1.01


def wrapped(phases: np.ndarray) -> np.ndarray:
    return phases - np.float32(2 * np.pi) * np.rint(phases / np.float32(2 * np.pi))


class PhaseSlope(Fit):
    """The phase is a constant plus the value times each frame's `turns`. The closest frames unwrap it."""

    is_cyclic = True

    @property
    def turns(self) -> np.ndarray:
        """In radians per unit of the map."""
        return self.steps

    def _classes(self) -> np.ndarray:
        """Axes (class, frame): the frames that share their constant."""
        return np.ones((1, len(self.steps)), bool)

    @property
    def _gap(self) -> float:
        return float(np.diff(np.unique(self.turns)).min())

    @property
    def bounds(self) -> tuple[float, float]:
        return -np.pi / self._gap, np.pi / self._gap

    def signals(self, samples: np.ndarray) -> np.ndarray:
        """The phases, unwrapped from frame to frame."""
        order = np.argsort(self.turns, kind="stable")
        means, gaps = samples[order, 0].astype(complex), np.diff(self.turns[order])
        products = means[1:] * means[:-1].conj()
        rough = np.angle(products[(gaps > 0) & (gaps <= _SAME_GAP * self._gap)].sum(0)) / self._gap
        expected = gaps[:, None, None] * rough
        phases = np.zeros(means.shape, np.float32)
        phases[order[1:]] = np.cumsum(expected + wrapped(np.angle(products) - expected), 0)
        return phases[:, None] + wrapped(np.angle(samples) - np.angle(samples[:, :1]))

    def _centred(self, values: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Values (frame, pixel) less the weighted mean of their class."""
        classes = self._classes().astype(np.float32)
        return values - classes.T @ (classes @ (weights * values) / (classes @ weights))

    def values(self, signals: np.ndarray, std: np.ndarray) -> np.ndarray:
        weights = std**-2
        turns = self._centred(self.turns[:, None].astype(np.float32), weights)
        return np.einsum("fp,fsp->sp", weights * turns, signals) / (weights * turns**2).sum(0)

    def residuals(self, signals: np.ndarray, std: np.ndarray, values: np.ndarray) -> np.ndarray:
        return self._centred(signals - self.turns[:, None] * values, std**-2)

    def tolerance(self, signals: np.ndarray) -> float:
        return _TOLERANCE


class FieldMap(PhaseSlope):
    """The frequency at which the phase rises with the echo time. The steps are the echo times in ms."""

    title = "Field"
    unit = "Hz"
    noise_share = 0.65

    @property
    def turns(self) -> np.ndarray:
        return 2e-3 * np.pi * self.steps

    def _classes(self) -> np.ndarray:
        """Echoes that are read out in turn forwards and backwards differ by a phase, so odd and even have their own."""
        ranks = np.unique(self.steps, return_inverse=True)[1]
        return super()._classes() if ranks.max() < 2 else np.array([ranks % 2 == 0, ranks % 2 == 1])


class Velocity(PhaseSlope):
    """The steps are each frame's phase per velocity in rad/(cm/s): 0 for the reference, and π / VENC for the other."""

    title = "Velocity"
    unit = "cm/s"
    noise_share = 0.5
