"""Finds the spikes and lost lines that show in the raw samples, before they can spoil the noise level and the maps."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from recon_core.numerics.power import energy

_SPIKE = 30.0  # power over the strongest sample nearby in other lines
_TAIL = 6.0  # the same, for the samples next to a spike
_WIDEST_SPIKE = 3  # samples; removing oversampling can spread a spike over its whole line
_ROWS, _COLUMNS = 2, 3  # how far "nearby" reaches
_FEWEST_NEIGHBOURS = 6
_LOST = 4.0  # power of the lines on both sides over that of a lost one
_PLAINLY_LOST = 20.0  # the same, where a filter has left the outer lines weaker than the noise


def plain_faults(kspace: np.ndarray, measured: np.ndarray) -> np.ndarray:
    """Which of the `measured` samples (ky, kx) of centred k-space (coil, ky, kx) to reject."""
    return _faults(_power(kspace, measured), measured, _spikes, _lost_lines)


def lone_spikes(kspace: np.ndarray, measured: np.ndarray) -> np.ndarray:
    """`plain_faults` without the lost lines."""
    return _faults(_power(kspace, measured), measured, _spikes)


def lost_rows(power: np.ndarray, measured: np.ndarray) -> np.ndarray:
    """The lost lines alone, from the power of each sample."""
    return _faults(power, measured, _lost_lines)


def _power(kspace: np.ndarray, measured: np.ndarray) -> np.ndarray:
    """Summed over the coils, in the rows that were measured."""
    power, rows = np.zeros(measured.shape, kspace.real.dtype), measured.any(1)
    power[rows] = energy(kspace[:, rows])
    return power


def _faults(power: np.ndarray, measured: np.ndarray, *tests: Callable[..., np.ndarray]) -> np.ndarray:
    rows = np.flatnonzero(measured.any(1))
    faults = np.zeros_like(measured)
    if len(rows) > 2 * _ROWS:
        mirrors = np.abs(rows[:, None] + rows - 2 * (len(faults) // 2)).argmin(1)  # the nearest row to each one's −ky
        for test in tests:
            faults[rows] |= test(power[rows], measured[rows], mirrors) & measured[rows]
    return faults


def _windows(values: np.ndarray, reach: int, axis: int) -> np.ndarray:
    """Each value's neighbours along an axis, itself included, on a new first axis."""
    padding = [(reach, reach) if each == axis else (0, 0) for each in range(values.ndim)]
    return np.moveaxis(sliding_window_view(np.pad(values, padding), 2 * reach + 1, axis), -1, 0)


def _spikes(power: np.ndarray, measured: np.ndarray, mirrors: np.ndarray) -> np.ndarray:
    """A true peak, as of the centre or of a periodic pattern, spreads to other lines or has a twin at −k."""
    along = _windows(power, _COLUMNS, 1).max(0)
    nearby = np.maximum(np.delete(_windows(along, _ROWS, 0), _ROWS, 0).max(0), np.median(power[measured]))
    peaks = power > _SPIKE * nearby
    if not peaks.any():
        return peaks
    neighbours = np.delete(_windows(_windows(measured, _COLUMNS, 1).sum(0), _ROWS, 0), _ROWS, 0).sum(0)
    twins = np.roll(_windows(along, _ROWS, 0).max(0)[mirrors, ::-1], 1 - power.shape[1] % 2, axis=1)
    peaks &= (neighbours >= _FEWEST_NEIGHBOURS) & (power > _TAIL * twins)
    spikes = _windows(peaks, _COLUMNS, 1).any(0) & (power > _TAIL * nearby)
    return spikes | (spikes.sum(1, keepdims=True) >= _WIDEST_SPIKE)


def _lost_lines(power: np.ndarray, measured: np.ndarray, mirrors: np.ndarray) -> np.ndarray:
    """Lines as weak as the weakest, between strong ones. A true zero of the spectrum has a twin at −ky."""
    level = power.sum(1) / measured.sum(1)
    around = _windows(level, _ROWS, 0)
    beside = np.minimum(around[:_ROWS].max(0), around[_ROWS + 1 :].max(0))
    is_weak = (level < 1.5 * np.quantile(level, 0.15)) | (beside > _PLAINLY_LOST * level)
    is_whole = measured.sum(1) >= 0.5 * measured.shape[1]
    has_twin = (mirrors != np.arange(len(level))) & (level[mirrors] < 2 * level)
    return (is_whole & is_weak & (beside > _LOST * level) & ~has_twin)[:, None]
