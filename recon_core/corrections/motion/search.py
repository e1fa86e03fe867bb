"""Finds the trains' poses from coarse to fine, and measures how much better they fit than a still object."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from recon_core.corrections.motion.poses import distances
from recon_core.corrections.motion.rounds import Fit, Level
from recon_core.model.measurement import Measurement
from recon_core.model.trains import Trains
from recon_core.numerics.lane_fft import quick_length

#: Samples along each axis. A turn takes samples across the edge, which would bias a coarser last level.
_SIZES = (24, 48, 128)
_MOST_ROUNDS = 8  # of one kind on one level
#: Rounds end once the poses change by less than this many of the level's pixels, and the residual by this share.
_SETTLED_POSE, _SETTLED_LEVEL, _POLISHED_LEVEL = 0.01, 0.03, 0.004
#: Over the usual train's residual, in energy: from the first on the trains are sifted, and from the second one is odd.
_UNEVEN_LEVEL, _ODD_LEVEL = 1.25, 1.5
_SHORT_PERIOD = 10  # pixels; a head would have to move by half of a longer one
_LEAST_EXCESS = 0.02  # of the residual's energy; its floor is not known better


def searched(measurement: Measurement, covariance: np.ndarray, trains: Trains) -> tuple[Fit, Level]:
    """The best fit, whose image has the median pose, and the level that it is on."""
    *coarse, fine = (Level.of(measurement, covariance, trains, shape) for shape in _shapes(measurement, trains))
    fit = Fit.still(len(trains.shots), len(measurement.kspace))
    for level in coarse:
        fit = _settled(fit, level, partial(level.round, free={"poses"}, is_rough=True))

    def polish(fit: Fit) -> Fit:
        """Under data that no pose explains the maps can run away, so a worse fit is dropped."""
        fit = replace(fit, trust=_trust(fit)) if fit.trust.min() < 1 else fit
        found = fine.round(fit, {"poses", "carried"})
        return fit if found.log_level > fit.log_level + _SETTLED_LEVEL else found

    def sift(fit: Fit) -> Fit:
        """An odd train spoils the residual of its neighbours in k-space too. Harsh weights part them."""
        harsh = np.minimum(np.quantile(fit.levels, 0.4) / fit.levels, 1) ** 3
        return fine.round(replace(fit, trust=harsh), {"poses"}, is_rough=True)

    fit = fine.round(fine.round(fit, {"poses"}, is_rough=True), {"poses"})
    rivals = [_settled(one, fine, partial(fine.round, free={"poses"})) for one in _aliases(fit, trains, measurement)]
    fit = _settled(min([fit, *rivals], key=lambda one: one.cost), fine, polish, _POLISHED_LEVEL)
    if fit.levels.max() > _UNEVEN_LEVEL * max(fit.levels.min(), fit.floor):
        sifted = _settled(_settled(fit, fine, sift), fine, polish, _POLISHED_LEVEL)
        fit = sifted if sifted.trust.min() < 1 else min(fit, sifted, key=lambda one: one.cost)
    # Until now the image had the mean pose, in which an error of the carried factor hardly changes it.
    return polish(fine.round(fit, {"poses", "carried"}, is_centred=True)), fine


def gain_over_still(fit: Fit, level: Level) -> float:
    """The share that the poses explain of what the same rounds leave without them, beyond the residual's floor.

    It is taken on a logarithmic scale, over the trusted trains. It can exceed 1, as an image fits some noise.
    It is 0 if the poses make the image so much rougher that the whole is less probable.
    """
    still = Fit.still(len(fit.poses), len(fit.ghosts))
    for _ in range(2):
        still = level.round(still, ())
    if fit.trust.min() == 1 and fit.cost > still.cost:
        return 0.0
    before, after = (np.log(one.levels[fit.trust == 1]).mean() for one in (still, fit))
    return float((before - after) / max(before - math.log(fit.floor), _LEAST_EXCESS))


def _shapes(measurement: Measurement, trains: Trains) -> list[tuple[int, ...]]:
    """Of the levels. Every train needs two lines on each. Maps that were given are only right on the whole grid."""
    whole = measurement.sampling.image_shape
    offsets = np.abs(np.arange(whole[0]) - whole[0] // 2)
    least = 2 + 2 * int(max(np.sort(offsets[trains.of_rows == train])[:2].max() for train in range(len(trains.shots))))
    first, second, last = _SIZES
    wanted = [(max(first, least), first)] * (least <= 1.5 * first)
    wanted += [(max(second, least), second), (max(last, 2 * least), last)]
    *coarse, fine = (tuple(map(min, whole, map(quick_length, shape))) for shape in wanted)
    return [*coarse, fine if measurement.maps is None else whole]


def _aliases(fit: Fit, trains: Trains, measurement: Measurement) -> list[Fit]:
    """Other starts, for short trains. Their lines lie far apart, so a shift of a few pixels along y turns them alike.

    Shifts that grow by that much from each train to its neighbour in k-space, all the way round, then fit almost as
    well as the true ones, and a descent cannot leave them.
    """
    size = len(trains.of_rows)
    offsets = [np.flatnonzero(trains.of_rows == train) - size // 2 for train in range(len(trains.shots))]
    apart = np.median([np.ptp(own[np.argsort(np.abs(own))[:2]]) for own in offsets])
    if size > _SHORT_PERIOD * apart:
        return []
    shifts = np.outer([own[np.abs(own).argmin()] / apart for own in offsets], (size / apart, 0, 0))
    shifts = _unwound(shifts, size / apart) * measurement.sampling.spacing[0]
    return [replace(fit, poses=fit.poses + sign * shifts, spectra=None) for sign in (1, -1)]


def _unwound(shifts: np.ndarray, period: float) -> np.ndarray:
    """The same but for whole periods: without jumps in time, and about zero."""
    shifts = np.unwrap(shifts, period=period, axis=0)
    return shifts - shifts.mean(0)


def _settled(fit: Fit, level: Level, step: Callable[[Fit], Fit], tolerance: float = _SETTLED_LEVEL) -> Fit:
    for _ in range(_MOST_ROUNDS):
        fit, last = step(fit), fit
        change = fit.poses - last.poses
        moved = np.average(distances(change - change.mean(0), fit.radius), weights=fit.trust) / min(level.spacing)
        if moved < _SETTLED_POSE and abs(last.log_level - fit.log_level) < tolerance:
            break
    return fit


def _trust(fit: Fit) -> np.ndarray:
    """A train that leaves far more residual than the usual one is taken to have that much noise."""
    usual = max(np.sort(fit.levels)[(len(fit.levels) - 1) // 2], fit.floor)
    return np.where(fit.levels > _ODD_LEVEL * usual, usual / fit.levels, 1.0)
