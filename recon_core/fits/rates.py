"""Least squares for the rate r of a · exp(−r t), or of a · exp(−r t) + b, in many pixels at once.

The amplitudes are linear, so they are projected out, and Gauss-Newton steps move the rate alone. The frames count
alike: a faint frame has a narrower posterior only because its prior smooths more, so weights would add bias.
"""

from __future__ import annotations

import numpy as np

_GRID = 40  # rates that are tried for a start
_STEPS_OF_MEAN, _STEPS_OF_SAMPLES = 4, 2
_LEAST_SIGNAL = 2.0  # in standard deviations
_TINY = np.float32(1e-30)


def _dot(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return np.einsum("f...,f...->...", first, second)


def has_faded(times: np.ndarray, signals: np.ndarray, std: np.ndarray) -> np.ndarray:
    """The pixels whose signal is lost in its error by the second time, so that any fast rate would fit."""
    second = times == np.unique(times)[1]
    return (signals[second, 0] / std[second]).mean(0) < _LEAST_SIGNAL


class Exponential:
    """Signals have axes (frame, sample, pixel), and rates (sample, pixel)."""

    def __init__(self, times: np.ndarray, has_offset: bool = False) -> None:
        self._span, self._has_offset = np.float32(np.ptp(times)), has_offset
        self._times = ((times - times.min()) / self._span).astype(np.float32)[:, None, None]
        # With an offset the rate 0 has no amplitude. Beyond the fastest, only the first frame has signal.
        self._slowest = np.float32(0.02 if has_offset else -2)
        self._fastest = np.float32(8 / self._times[self._times > 0].min())

    def _centred(self, values: np.ndarray) -> np.ndarray:
        return values - values.mean(0) if self._has_offset else values

    def _step(self, signals: np.ndarray, rates: np.ndarray) -> np.ndarray:
        plain = np.exp(-self._times * rates)
        curve, slope = self._centred(plain), self._centred(self._times * plain)
        power = _dot(curve, curve) + _TINY
        slope -= curve * (_dot(slope, curve) / power)
        stiffness = _dot(signals, curve) / power * _dot(slope, slope)
        change, reach = _dot(signals, slope) / np.where(stiffness == 0, _TINY, stiffness), 1 + np.abs(rates) / 2
        return np.clip(rates - np.clip(change, -reach, reach), self._slowest, self._fastest)

    def _start(self, signals: np.ndarray) -> np.ndarray:
        """The best rate of a grid, for signals (frame, pixel)."""
        grid = np.geomspace(0.05, self._fastest, _GRID, dtype=np.float32)
        curves = self._centred(np.exp(-np.outer(self._times, grid)))
        match = np.einsum("fp,fr->pr", signals, curves / np.linalg.norm(curves, axis=0))
        return grid[np.argmax(np.abs(match) if self._has_offset else match, 1)]

    def rates(self, signals: np.ndarray) -> np.ndarray:
        """Per unit of the times. The other samples start from the rate of the first, which is NaN if it is too fast."""
        signals = signals / (np.abs(signals[:, :1]).max(0) + _TINY)
        first = self._start(signals[:, 0])[None]
        for _ in range(_STEPS_OF_MEAN):
            first = self._step(signals[:, :1], first)
        others = first
        for _ in range(_STEPS_OF_SAMPLES):
            others = self._step(signals[:, 1:], others)
        return np.concatenate([np.where(first < self._fastest, first, np.nan), others]) / self._span

    def residuals(self, signals: np.ndarray, rates: np.ndarray) -> np.ndarray:
        """Of signals (frame, pixel), at these rates (pixel,)."""
        curve, signals = self._centred(np.exp(-self._times[:, 0] * (rates * self._span))), self._centred(signals)
        return signals - curve * (_dot(signals, curve) / (_dot(curve, curve) + _TINY))
