"""Where the samples of a curved or unevenly sampled shot lie, if its gradients lag."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

_NODES = 4  # of the polynomial between two samples
_SMOOTH = 0.8  # the least median cosine between successive steps; scattered points have less
_LEAST_LAG = 1e-4

#: The directions in which `Lags` may change: one lag for all axes, different lags, and the phase.
COMMON, UNEQUAL, TURNED = np.array([[1.0, 1, 0, 0, 0]]), np.array([[1.0, -1, 0, 0, 0], [0, 0, 1, 0, 0]]), np.eye(5)[3:]
NUDGE = 1e-3  #: along those, for a slope


class Lags(NamedTuple):
    """A shot that should be at k and moves at a velocity g is at k − L g, and its phase leads by 2π u·g.

    A slice whose offset c was taken out along the nominal trajectory has u = L c, and eddy currents add to that.
    """

    x: float = 0.0  #: this and the next two are the symmetric matrix L, in samples
    y: float = 0.0
    xy: float = 0.0
    turn_x: float = 0.0  #: this and the next are u, in samples times fields of view
    turn_y: float = 0.0


class Paths:
    """The shots of a trajectory as functions of time, which is counted in samples."""

    def __init__(self, points: np.ndarray, counts: np.ndarray) -> None:
        """`points` (shot, sample, 2) are in cycles per field of view. Those that were not measured are not read."""
        self.points, self.measured = points.astype(float), counts > 0
        self._first = self.measured.argmax(1)
        self._last = counts.shape[1] - 1 - self.measured[:, ::-1].argmax(1)
        sizes, times = self.measured.sum(1), np.arange(counts.shape[1])
        for shot in np.flatnonzero((sizes > 0) & (sizes <= self._last - self._first)):
            for values in self.points[shot].T:
                values[:] = np.interp(times, times[self.measured[shot]], values[self.measured[shot]])

    @property
    def are_smooth(self) -> bool:
        """Whether the order of the samples can be that of time."""
        steps = np.diff(self.points[:: -(-len(self.points) // 16)], axis=1)
        lengths = np.linalg.norm(steps, axis=-1)
        products = lengths[:, 1:] * lengths[:, :-1]
        cosines = np.vecdot(steps[:, 1:], steps[:, :-1])[products > 0] / products[products > 0]
        return bool(len(cosines) and np.median(cosines) > _SMOOTH and (self._last - self._first).min() >= _NODES)

    def lagging(self, lags: Lags, shots: np.ndarray, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The true places (..., 2) of these samples, and the factors by which their phases lead."""
        delays, axes = np.linalg.eigh([[lags.x, lags.xy], [lags.xy, lags.y]])
        nominal = self.points[shots, times]
        places, velocities = nominal.copy(), np.zeros_like(nominal)
        for delay, axis in zip(delays, axes.T, strict=True):
            span = delay if abs(delay) > _LEAST_LAG else _LEAST_LAG
            velocity = ((nominal - self._at(shots, times - span)) @ axis / span)[..., None] * axis
            places -= delay * velocity
            velocities += velocity
        return places, np.exp(2j * np.pi * (velocities @ [lags.turn_x, lags.turn_y]))

    def all_lagging(self, lags: Lags) -> tuple[np.ndarray, np.ndarray]:
        """The same with axes (shot, sample). What was not measured stays."""
        places, turns = self.points.copy(), np.ones(self.measured.shape, np.complex64)
        places[self.measured], turns[self.measured] = self.lagging(lags, *np.nonzero(self.measured))
        return places, turns

    def _at(self, shots: np.ndarray, times: np.ndarray) -> np.ndarray:
        """Beyond its ends a shot goes straight on, but not past the centre, where its gradients are off."""
        first, last = self._first[shots], self._last[shots]
        within = np.clip(times, first, last)
        start = np.clip(np.floor(within).astype(int) - 1, first, np.maximum(last + 1 - _NODES, first))
        a, b, c, d = (self.points[shots, np.minimum(start + node, last)] for node in range(_NODES))
        t = (within - start)[..., None]
        place = a + t * (b - a + (t - 1) / 2 * (c - 2 * b + a + (t - 2) / 3 * (d - 3 * c + 3 * b - a)))
        outwards = np.where((times < first)[..., None], a - b, d - c)
        to_centre = -np.vecdot(place, outwards) / np.maximum(np.vecdot(outwards, outwards), 1e-30)
        is_blocked = (to_centre > -1) & (np.linalg.norm(place, axis=-1) < _NODES)
        beyond = np.minimum(np.abs(times - within), np.where(is_blocked, np.maximum(to_centre, 0), np.inf))
        return place + beyond[..., None] * outwards
