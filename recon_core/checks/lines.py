"""Tests the data against the model, line by line, on what the reconstruction leaves unexplained."""

from __future__ import annotations

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from recon_core.findings import Finding
from recon_core.model.labels import Labels
from recon_core.model.residuals import Residuals
from recon_core.numerics.filters import running_median

_NEIGHBOURS = 5  # measured lines on each side, whose median is what a line's residual should be
#: The model treats k-space as periodic, so this many rows at each end misfit even in a sound scan.
_EDGE_ROWS = 5
_BAD_LINE, _BAD_EDGE_LINE = 4.0, 30.0  # a line's residual power over its neighbours'; sound lines stay below 2
_BAD_SAMPLE = 50.0  # the same for one sample
_MAP_ERROR = 0.05  # the share of the signal nearby that a sample's residual may reach through the maps alone
_BEYOND_NOISE = 12.0  # the same over the thermal noise, of which one coil's residual may be only a small part
_STRETCHES = 64  # the same place in another line reaches this part of the readout to each side
_MOST_SPIKES = 3  # in one line; with more the whole line is rejected
_JUMP_SIGNIFICANCE = 5.0  # standard errors
# In radians, of the residual's phase. Sound scans reach 0.04 between adjacent lines, and 0.025 across a gap.
_ADJACENT_JUMP, _JUMP_ACROSS_GAP, _SLOPE_JUMP = 0.055, 0.035, 0.025


def bad_lines(residuals: Residuals, labels: Labels) -> tuple[list[Finding], list[int]]:
    """The finding, if any rows still hold `faulty_samples`, and those rows."""
    rows = np.flatnonzero(faulty_samples(residuals).any(1)).tolist()
    text = f"the residual of {labels.name(rows)} is far above that of its neighbours, so the image may be wrong"
    return [Finding.of("bad-lines-remain", text, **labels.places(rows))] * bool(rows), rows


def jumping_lines(residuals: Residuals, labels: Labels) -> tuple[list[Finding], list[int]]:
    """The same for `phase_jumps`."""
    rows = [row for pair in phase_jumps(residuals) for row in pair]
    text = (
        f"the phase of the data jumps at {labels.name(rows)}, against what the rest predicts; the image may have "
        "ghosts or blur that the uncertainty map does not show. The usual cause is motion between those shots"
    )
    return [Finding.of("phase-jump", text, **labels.places(rows))] * bool(rows), rows


def faulty_samples(residuals: Residuals) -> np.ndarray:
    """The samples (row, column) to reject. A fault also raises its neighbours' residual, so only local peaks count."""
    rows = np.flatnonzero(residuals.measured.any(1))
    power, signal, sizes = residuals.power[rows], residuals.signal[rows], residuals.measured[rows].sum(1)
    level = power.sum(1) / sizes
    reach = min(_NEIGHBOURS, len(rows) - 1)
    usual = np.maximum(running_median(level, reach), 1e-30)
    share = level / np.maximum(signal.sum(1) / sizes, usual)  # errors of the maps grow with the signal
    ratio = np.minimum(level / usual, share / np.maximum(running_median(share, reach), 1e-30))
    limit = np.where(is_inner(residuals, rows), _BAD_LINE, _BAD_EDGE_LINE) * (1 + 4 / np.sqrt(sizes * residuals.coils))
    nearby = np.maximum(signal, np.maximum(np.roll(signal, 1, 1), np.roll(signal, -1, 1)))
    excess = power / (usual[:, None] + _MAP_ERROR**2 * nearby)
    spikes = (excess > _BAD_SAMPLE) & (power > 0.3 * power.max(1, keepdims=True))
    spikes &= power > _BEYOND_NOISE * 2 * residuals.coils * residuals.shares[rows]
    for row, column in np.argwhere(spikes):
        spikes[row, column] = power[row, column] > _BAD_SAMPLE * _usual_at(residuals, rows[row], column)
    is_spiked = spikes.any(1) & (spikes.sum(1) <= _MOST_SPIKES)
    is_bad = (ratio > limit) | spikes.any(1)
    is_peak = level >= sliding_window_view(np.pad(level * is_bad, 2), 5).max(1)
    faults = np.zeros_like(residuals.measured)
    faults[rows] = np.where(is_spiked[:, None], spikes, residuals.measured[rows]) & (is_bad & is_peak)[:, None]
    return faults


def _usual_at(residuals: Residuals, row: int, column: int) -> float:
    """The residual power that the neighbouring lines have at the same place along their readout.

    Without noise, a shot's own level is no guide: its end at the rim of k-space misfits far more than the rest.
    """
    others = np.flatnonzero(residuals.measured[:, column])
    others = others[np.argsort(np.abs(others - row), kind="stable")[1 : 2 * _NEIGHBOURS + 1]]
    reach = max(residuals.power.shape[1] // _STRETCHES, 1)
    stretch = residuals.power[others, max(column - reach, 0) : column + reach + 1]
    return float(np.median(stretch.mean(1))) if len(others) else 0.0


def phase_jumps(residuals: Residuals) -> list[tuple[int, int]]:
    """Pairs of neighbouring rows between which the data's phase, or its slope along the row, jumps.

    The image absorbs most of a phase error that several lines share. What it cannot absorb shows at both ends of
    the run, as residuals that lead the prediction on one side and lag it on the other.
    """
    rows = np.flatnonzero(residuals.signal.any(1))
    signal, turn = residuals.signal[rows], residuals.turn[rows]
    energy = signal.sum(1)
    variance = residuals.power[rows].sum(1) / (2 * residuals.coils * residuals.measured[rows].sum(1)) / energy
    offset = np.arange(signal.shape[1]) - (signal @ np.arange(signal.shape[1]) / energy)[:, None]
    ramp = offset / np.sqrt(np.maximum((signal * offset**2).sum(1) / energy, 1))[:, None]
    chance = _JUMP_SIGNIFICANCE * np.sqrt(variance[:-1] + variance[1:])
    phase, slope = (np.abs(np.diff((turn * shape).sum(1) / energy)) for shape in (1, ramp))
    least = np.where(np.diff(rows) == 1, _ADJACENT_JUMP, _JUMP_ACROSS_GAP)
    # Either is enough, and so are both when each nearly reaches its limit.
    found = (phase / np.maximum(least, chance)) ** 4 + (slope / np.maximum(_SLOPE_JUMP, chance)) ** 4 > 1
    found &= is_inner(residuals, rows[:-1]) & is_inner(residuals, rows[1:])
    return list(zip(rows[:-1][found].tolist(), rows[1:][found].tolist(), strict=True))


def is_inner(residuals: Residuals, rows: np.ndarray) -> np.ndarray:
    """Which of these rows lie far enough from both ends of k-space to be judged."""
    return (rows >= _EDGE_ROWS) & (rows < len(residuals.measured) - _EDGE_ROWS)
