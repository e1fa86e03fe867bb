"""When, in which shot and in which direction each line was read out."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from gadgets.frames.lines import Line
from gadgets.mrd.fields import TICK_MS, TICKS_A_DAY
from recon_core.model.sampling import Timing

_PAUSE = 5.0  # over the usual time between lines: the end of an echo train
_SHORTEST_INFERRED = 3  # lines of a train that no pause marks
_JITTER, _RETURN = 0.1, 0.4  # of the way across k-space: a step back within a train, and one that begins another


def timing_of(lines: Sequence[Line], dwell: float, arrived: Sequence[Line] = ()) -> Timing:
    """With one value for each line. `dwell` is in seconds.

    Without time stamps, the scan counter gives the order. Without either, the order in which the lines `arrived`
    counts if it shows echo trains.
    """
    ticks, counters = np.array(
        [(one.acquisition.acquisition_time_stamp, one.acquisition.scan_counter) for one in lines]
    ).T
    if TICKS_A_DAY / 2 < np.ptp(ticks) < TICKS_A_DAY:
        ticks = np.where(ticks < TICKS_A_DAY / 2, ticks + TICKS_A_DAY, ticks)
    orders, shots = [np.lexsort((counters, ticks))], np.empty(len(lines), int)
    if arrived and not (np.ptp(ticks) or np.ptp(counters)):
        places = {id(line.acquisition): place for place, line in enumerate(arrived)}
        orders.insert(0, np.argsort([places[id(line.acquisition)] for line in lines], kind="stable"))
    for order in orders:
        shots[order] = _trains([lines[index] for index in order], ticks[order])
        if shots.max() < len(lines) - 1:
            break
    starts = (ticks - ticks.min()) * (TICK_MS / 1000) if np.ptp(ticks) else np.full(len(lines), np.nan)
    return Timing(shots, starts, np.array([-1 if line.is_reversed else 1 for line in lines]), dwell)


def _trains(lines: Sequence[Line], ticks: np.ndarray) -> np.ndarray:
    """The shot of each line in the order of time, by the first sign that cuts them into pieces of similar length."""
    for starts, shortest in _signs(lines, ticks) if len(lines) > 1 else ():
        shots = np.cumsum(np.r_[False, starts])
        lengths = np.sort(np.bincount(shots))
        usual = lengths[(len(lengths) - 1) // 2]
        if len(lengths) > 1 and shortest <= usual and lengths[-1] <= 2 * usual:
            return shots
    return np.arange(len(lines))


def _signs(lines: Sequence[Line], ticks: np.ndarray) -> Iterator[tuple[np.ndarray, int]]:
    """Which lines after the first would begin a train, with the shortest train that is believed; the surest first."""
    gaps = np.diff(ticks)
    yield gaps > _PAUSE * max(float(np.median(gaps)), 1), 1
    segments = np.diff([line.segment for line in lines])
    yield segments != 0, _SHORTEST_INFERRED  # the counter numbers the shots
    yield segments < 0, _SHORTEST_INFERRED  # or the echoes of each
    partitions, steps = np.array([line.position for line in lines]).T
    if not np.ptp(partitions):  # a train crosses k-space in one direction, or goes out from its middle
        for along in (steps, -steps, np.abs(steps - np.median(steps))):
            back = -np.diff(along) / max(np.ptp(along), 1)
            if not np.any((back > _JITTER) & (back < _RETURN)):
                yield back >= _RETURN, _SHORTEST_INFERRED


def timing_on_grid(timing: Timing, cells: Sequence[tuple[int, int] | None], shape: Sequence[int]) -> Timing:
    """The lines' timing at their cells of a grid (kz, ky). Where no line lies, the shot is −1 and the start NaN."""
    each = np.asarray(timing.shots), np.asarray(timing.starts), np.asarray(timing.polarities)
    earliest = {cell: index for index in np.argsort(-each[0], kind="stable").tolist() if (cell := cells[index])}
    shots, starts, polarities = grids = np.full(shape, -1), np.full(shape, np.nan), np.ones(shape, int)
    for grid, values in zip(grids, each, strict=True):
        grid[tuple(np.array([*earliest], int).reshape(-1, 2).T)] = values[[*earliest.values()]]
    return Timing(shots, starts, polarities, timing.dwell)


def along_rows(timing: Timing) -> Timing:
    """For a slice, whose rows are its lines."""
    shots, starts, polarities = (np.asarray(values).reshape(-1, 1) for values in timing[:3])
    return Timing(shots, starts, polarities, timing.dwell)
