"""Finds the trains' poses from coarse to fine, and judges whether they fit clearly better than a still object."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from recon_core.corrections.motion.poses import distances, relative_to
from recon_core.corrections.motion.rounds import Fit, Level
from recon_core.model.measurement import Measurement
from recon_core.model.trains import Trains
from recon_core.numerics.lane_fft import quickest_length

_COARSE, _FINE = 48, 96  # samples along each axis; a finer grid lowers the image's error by 1 to 3%
_COARSE_ROUNDS, _FINE_ROUNDS = 12, 8
#: Rounds end once the poses change by less than this many of the level's pixels, and the residual by this share.
_SETTLED_POSE, _SETTLED_LEVEL = 0.02, 0.03
_ODD_LEVEL = 1.5  # over the usual train's residual, in energy: no pose explains the train
#: The poses must take away this share of the residual's excess over its floor, on a logarithmic scale.
_CLEAR_GAIN = 0.3
_LEAST_DISTANCE = 0.04  # pixels


def searched(measurement: Measurement, covariance: np.ndarray, trains: Trains) -> tuple[Fit, Level]:
    """The best fit, whose pose of zeros is that at the centre of k-space, and the level that it is on."""
    coarse, fine = (Level.of(measurement, covariance, trains, shape) for shape in _shapes(measurement, trains))
    fit = Fit.still(len(trains.shots), len(measurement.kspace))
    for _ in range(_COARSE_ROUNDS):
        fit, last = coarse.round(fit, {"poses"}, is_rough=True), fit
        if _has_settled(fit, last, coarse):
            break
    fit = fine.round(fit, {"poses"}, is_rough=True, anchor=_central(trains, fit))
    for number in range(_FINE_ROUNDS):
        last = replace(fit, trust=_trust(fit))
        fit = fine.round(last, {"poses", "carried"} if number else {"poses"})
        if number > 1 and _has_settled(fit, last, fine):
            break
    return replace(fit, poses=relative_to(fit.poses, _central(trains, fit))), fine


def is_clearly_better(fit: Fit, level: Level) -> bool:
    """Than the same rounds leave without poses."""
    still = Fit.still(len(fit.poses), len(fit.ghosts))
    for _ in range(2):
        still = level.round(still, ())
    gain, excess = still.log_level - fit.log_level, still.log_level - math.log(max(fit.floor, 1e-12))
    has_moved = distances(fit.poses, fit.radius).max() > _LEAST_DISTANCE * min(level.whole.sampling.spacing)
    print("better",gain,excess,np.round(fit.levels,2),np.round(fit.trust,2)) if DEBUG else 0
    return bool(has_moved and gain > _CLEAR_GAIN * abs(excess))

DEBUG=False
def _shapes(measurement: Measurement, trains: Trains) -> list[tuple[int, ...]]:
    """Of the two levels. Nearly every train needs two lines on the first. Given maps cannot be made coarser well."""
    whole = measurement.sampling.image_shape
    offsets = np.abs(np.arange(whole[0]) - whole[0] // 2)
    reach = np.quantile([np.sort(offsets[trains.of_rows == train])[:2].max() for train in range(len(trains.shots))], 0.9)
    nearest = max(offsets[trains.of_rows == train].min() for train in range(len(trains.shots)))
    rows = max(_COARSE, 2 * math.ceil(reach) + 2)
    wanted = (rows, _COARSE), (max(_FINE, 3 * rows // 2, 2 * nearest + 2), _FINE)
    coarse, fine = (tuple(map(min, whole, map(quickest_length, map(int, shape)))) for shape in wanted)
    return [coarse, fine if measurement.maps is None else whole]


def _has_settled(fit: Fit, last: Fit, level: Level) -> bool:
    if last.levels is None:
        return False
    change = fit.poses - last.poses
    moved = np.average(distances(change - change.mean(0), fit.radius), weights=fit.trust)
    print(level.shape,round(moved/min(level.spacing),3),np.round(fit.levels,2),np.round(fit.trust,2)) if DEBUG else 0
    return bool(moved < _SETTLED_POSE * min(level.spacing) and abs(last.log_level - fit.log_level) < _SETTLED_LEVEL)


def _trust(fit: Fit) -> np.ndarray:
    """A train that leaves far more residual than the usual one is taken to have that much noise."""
    assert fit.levels is not None
    usual = max(float(np.sort(fit.levels)[(len(fit.levels) - 1) // 2]), 1e-12)
    return np.where(fit.levels > _ODD_LEVEL * usual, usual / np.maximum(fit.levels, usual), 1.0)


def _central(trains: Trains, fit: Fit) -> int:
    """The trusted train that comes nearest to the centre of k-space."""
    rows = np.flatnonzero((trains.of_rows >= 0) & (fit.trust[trains.of_rows] == 1))
    return int(trains.of_rows[rows[np.abs(rows - len(trains.of_rows) // 2).argmin()]])
