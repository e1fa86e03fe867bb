"""Tests the data against the model, line by line, on what the reconstruction leaves unexplained."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from recon_core.model.likelihood import Likelihood
from recon_core.numerics.filters import running_median

_NEIGHBOURS = 5  # measured lines on each side, whose median is what a line's residual should be
#: The model treats k-space as periodic, so this many rows at each end misfit even in a sound scan.
_EDGE_ROWS = 5
_BAD_LINE, _BAD_EDGE_LINE = 4.0, 30.0  # a line's residual power over its neighbours'; sound lines stay below 2
_BAD_SAMPLE = 50.0  # the same for one sample
_MAP_ERROR = 0.05  # the share of the signal nearby that a sample's residual may reach through the maps alone
_MOST_SPIKES = 3  # in one line; with more the whole line is rejected
_JUMP_SIGNIFICANCE = 5.0  # standard errors
# In radians, of the residual's phase. Sound scans reach 0.04 between adjacent lines, and 0.025 across a gap.
_ADJACENT_JUMP, _JUMP_ACROSS_GAP, _SLOPE_JUMP = 0.055, 0.035, 0.025


@dataclass(frozen=True)
class Residuals:
    """Weighted sums over the coils for the residual r = y − Ax and the prediction p = Ax.

    Axes are (ky, kx), or (shot, sample).
    """

    power: np.ndarray  #: |r|²
    signal: np.ndarray  #: |p|²
    turn: np.ndarray  #: Im(p* r), which is |p|² times the angle by which the data lead the prediction
    shares: np.ndarray  #: this and the next are the encoding's `noise_shares` and `frequencies`
    frequencies: np.ndarray
    coils: int

    @property
    def measured(self) -> np.ndarray:
        return self.shares > 0

    @classmethod
    def of(cls, likelihood: Likelihood, image: np.ndarray) -> Residuals:
        """`image` has axes (component, y, x), and the units of the whitened samples."""
        encoding = likelihood.encoding
        weights, predicted = encoding.weights, encoding.forward(image)
        rows = weights.any(1)
        predicted = predicted[:, rows]
        residual = likelihood.samples[:, rows] - predicted
        sums = np.zeros((3, *weights.shape))
        products = np.abs(residual) ** 2, np.abs(predicted) ** 2, (predicted.conj() * residual).imag
        sums[:, rows] = [product.sum(0) for product in products]
        power, signal, turn = sums * weights
        return cls(power, signal, turn, encoding.noise_shares, encoding.frequencies, len(predicted))

    def turned(self) -> Residuals:
        """The same with rows and columns exchanged."""
        return Residuals(self.power.T, self.signal.T, self.turn.T, self.shares.T, self.frequencies.T, self.coils)

    def unevenness(self) -> float:
        """The RMS residual over that of the outer quarter of the samples. Noise gives 1, and misfit more."""
        radius, power = self.frequencies[self.measured], self.power[self.measured]
        return float(np.sqrt(power.mean() / max(power[radius >= np.quantile(radius, 0.75)].mean(), 1e-30)))

    def faults(self) -> np.ndarray:
        """The samples (ky, kx) to reject. A fault also raises its neighbours' residual, so only local peaks count."""
        rows = np.flatnonzero(self.measured.any(1))
        power, signal, sizes = self.power[rows], self.signal[rows], self.measured[rows].sum(1)
        level = power.sum(1) / sizes
        reach = min(_NEIGHBOURS, len(rows) - 1)
        usual = np.maximum(running_median(level, reach), 1e-30)
        share = level / np.maximum(signal.sum(1) / sizes, usual)  # errors of the maps grow with the signal
        ratio = np.minimum(level / usual, share / np.maximum(running_median(share, reach), 1e-30))
        limit = np.where(self._is_inner(rows), _BAD_LINE, _BAD_EDGE_LINE) * (1 + 4 / np.sqrt(sizes * self.coils))
        nearby = np.maximum(signal, np.maximum(np.roll(signal, 1, 1), np.roll(signal, -1, 1)))
        excess = power / (usual[:, None] + _MAP_ERROR**2 * nearby)
        spikes = (excess > _BAD_SAMPLE) & (power > 0.3 * power.max(1, keepdims=True))
        is_spiked = spikes.any(1) & (spikes.sum(1) <= _MOST_SPIKES)
        is_bad = (ratio > limit) | spikes.any(1)
        is_peak = level >= sliding_window_view(np.pad(level * is_bad, 2), 5).max(1)
        faults = np.zeros_like(self.measured)
        faults[rows] = np.where(is_spiked[:, None], spikes, self.measured[rows]) & (is_bad & is_peak)[:, None]
        return faults

    def jumps(self) -> list[tuple[int, int]]:
        """Pairs of neighbouring rows between which the data's phase, or its slope along the row, jumps.

        The image absorbs most of a phase error that several lines share. What it cannot absorb shows at both ends of
        the run, as residuals that lead the prediction on one side and lag it on the other.
        """
        rows = np.flatnonzero(self.signal.any(1))
        signal, turn = self.signal[rows], self.turn[rows]
        energy = signal.sum(1)
        variance = self.power[rows].sum(1) / (2 * self.coils * self.measured[rows].sum(1)) / energy
        offset = np.arange(signal.shape[1]) - (signal @ np.arange(signal.shape[1]) / energy)[:, None]
        ramp = offset / np.sqrt(np.maximum((signal * offset**2).sum(1) / energy, 1))[:, None]
        chance = _JUMP_SIGNIFICANCE * np.sqrt(variance[:-1] + variance[1:])
        phase, slope = (np.abs(np.diff((turn * shape).sum(1) / energy)) for shape in (1, ramp))
        least = np.where(np.diff(rows) == 1, _ADJACENT_JUMP, _JUMP_ACROSS_GAP)
        # Either is enough, and so are both when each nearly reaches its limit.
        found = (phase / np.maximum(least, chance)) ** 4 + (slope / np.maximum(_SLOPE_JUMP, chance)) ** 4 > 1
        found &= self._is_inner(rows[:-1]) & self._is_inner(rows[1:])
        return list(zip(rows[:-1][found].tolist(), rows[1:][found].tolist(), strict=True))

    def _is_inner(self, rows: np.ndarray) -> np.ndarray:
        return (rows >= _EDGE_ROWS) & (rows < len(self.measured) - _EDGE_ROWS)
