"""Gradient delays of a radial scan, from the agreement of its spokes where they cross.

A delay moves a spoke of direction n by S n, for a symmetric 2×2 matrix S (Peters, Derbyshire and McVeigh, 2003), and
its phase is turned by v·n: by eddy currents, and by an offset of the slice that was taken out along the nominal spoke.
Near the centre, k-space is sampled many times over. There the right S and v are those under which the samples are most
probable as the spectrum of any object within the field of view.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

_SPOKES_TO_SEARCH, _SPOKES_TO_REFINE, _FEWEST_SPOKES = 9, 28, 5
_REACH = 4.0  # of the samples that are used, in cycles per field of view
_MOST_COILS = 6
_OBJECT_RADIUS = 0.55  # in fields of view
_NOISE_SHARE = 0.03  # of the samples' power
_STARTS, _STRIDE = (-1.8, -1.2, -0.6, 0.0, 0.6, 1.2, 1.8), 0.7  # of the searches, and how far each may go
_LARGEST_DELAY = 3.0
_OFFSETS = np.mgrid[-12:13, -12:13].reshape(2, -1).T / 16  # of the slice, in fields of view
_LEAST_GAIN = 0.05  # in the logarithm of the misfit; a correction that gains less is not made


class Delays(NamedTuple):
    x: float = 0.0  #: this and the next two are S, in cycles per field of view
    y: float = 0.0
    xy: float = 0.0
    phase_x: float = 0.0  #: this and the next are v, in radians
    phase_y: float = 0.0

    def shifts(self, directions: np.ndarray) -> np.ndarray:
        """To add to the points of spokes in these directions (..., 2)."""
        return directions @ np.array([[self.x, self.xy], [self.xy, self.y]])

    def turns(self, directions: np.ndarray) -> np.ndarray:
        """To multiply their samples by."""
        return np.exp(-1j * (directions @ [self.phase_x, self.phase_y]))


def spoke_directions(points: np.ndarray, counts: np.ndarray) -> np.ndarray | None:
    """Unit vectors (shot, 2), if every shot is a straight spoke that runs on past the centre."""
    measured, shots = counts > 0, np.arange(len(points))
    first, last = (points[shots, index] for index in (measured.argmax(1), -1 - measured[:, ::-1].argmax(1)))
    directions = (last - first) / np.maximum(np.linalg.norm(last - first, axis=-1, keepdims=True), 1e-9)
    across = points[..., 0] * directions[:, None, 1] - points[..., 1] * directions[:, None, 0]
    crosses = ((first * directions).sum(1) < -_REACH) & ((last * directions).sum(1) > _REACH)
    return directions if crosses[measured.any(1)].all() and np.abs(across[measured]).max() < _LARGEST_DELAY else None


def can_show_delays(directions: np.ndarray) -> bool:
    """Whether spokes in these directions (shot, 2) are enough to tell."""
    return len(np.unique(np.round(np.arctan2(directions[:, 1], directions[:, 0]) % np.pi, 2))) >= _FEWEST_SPOKES


def gradient_delays(samples: np.ndarray, counts: np.ndarray, points: np.ndarray, directions: np.ndarray) -> Delays:
    """All zero if the spokes agree without them, or are too few to tell."""
    if not can_show_delays(directions):
        return Delays()
    order = np.argsort(np.arctan2(directions[:, 1], directions[:, 0]), kind="stable")
    few, many = (
        _Crossing(*(values[shots] for values in (samples.swapaxes(0, 1), counts, points, directions)))
        for count in (_SPOKES_TO_SEARCH, _SPOKES_TO_REFINE)
        for shots in [order[np.unique(np.linspace(0, len(order) - 1, count).astype(int))]]
    )
    # The misfit has a narrow valley at the truth, and a plateau where the spokes are too far apart to disagree.
    starts = [Delays(delay, delay) for delay in _STARTS]
    starts += [turned for start in starts if math.hypot(*(turned := few.turned(start))[3:]) > _STRIDE]
    _, rough = min(map(few.descend, starts))
    value, best = many.descend(rough)
    return best if value < many.misfit(np.array(Delays()))[0] - _LEAST_GAIN else Delays()


class _Crossing:
    """The central samples of some spokes. The first axis of every argument is the shot."""

    def __init__(self, samples: np.ndarray, counts: np.ndarray, points: np.ndarray, directions: np.ndarray) -> None:
        near = (counts > 0) & (np.linalg.norm(points, axis=-1) <= _REACH)
        stride = -(-near.sum(1).max() // int(4 * _REACH + 1))
        near &= np.cumsum(near, axis=1) % stride == 0
        coils = np.linalg.svd(samples.swapaxes(1, 2)[near].astype(complex), full_matrices=False)
        self._data = (coils.U * coils.S)[:, :_MOST_COILS] / coils.S[0]
        self._places, self._along = points[near].astype(float), directions[np.nonzero(near)[0]].astype(float)

    def misfit(self, values: np.ndarray) -> tuple[float, np.ndarray]:
        """With its gradient by the fields of `Delays`."""
        delays, along = Delays(*values), self._along
        value, by_place, by_phase = _misfit(
            self._data * delays.turns(along)[:, None], self._places + delays.shifts(along)
        )
        matrix = by_place.T @ along
        return value, np.array([matrix[0, 0], matrix[1, 1], matrix[0, 1] + matrix[1, 0], *(by_phase @ along)])

    def turned(self, delays: Delays) -> Delays:
        """With the phase of whichever offset c of the slice suits these shifts best, which is −2π S c."""
        shifts = delays.shifts(self._along)
        turned = self._data[:, 0] * np.exp(2j * np.pi * (_OFFSETS @ shifts.T))
        precision = np.linalg.inv(_covariance(self._places + shifts)[0] + _NOISE_SHARE * np.eye(len(shifts)))
        x, y = (-2 * np.pi * delays.shifts(_OFFSETS[np.vecdot(turned, turned @ precision).real.argmin()])).tolist()
        return delays._replace(phase_x=x, phase_y=y)

    def descend(self, start: Delays) -> tuple[float, Delays]:
        """The least misfit near the start, and where it is."""
        from scipy.optimize import minimize

        bounds = [(value - _STRIDE, value + _STRIDE) for value in start]
        best = minimize(self.misfit, start, jac=True, method="L-BFGS-B", bounds=bounds, tol=1e-3)
        return float(best.fun), Delays(*best.x.tolist())


def _covariance(places: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Of the spectrum of white noise within the object's disc, with the arguments of its Bessel function."""
    from scipy.spatial.distance import cdist
    from scipy.special import j1

    angle = np.maximum(2 * np.pi * _OBJECT_RADIUS * cdist(places, places), 1e-3)
    return 2 * j1(angle) / angle, angle


def _misfit(data: np.ndarray, places: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
    """How improbable the samples y (sample, coil) are, with the gradients by their places and their phase lags.

    It is log yᴴK⁻¹y + log det K / n for their covariance K. Without the second term, spokes would gain by moving apart.
    """
    from scipy.linalg import cho_factor, cho_solve
    from scipy.special import j0

    rate, (covariance, angle) = 2 * np.pi * _OBJECT_RADIUS, _covariance(places)
    factor = cho_factor(covariance + _NOISE_SHARE * np.eye(len(places)))
    inverse = cho_solve(factor, np.eye(len(places)))
    solved = inverse @ data
    products = (data.conj() * solved).sum(1)
    total = products.real.sum()
    pulls = (covariance - j0(angle)) / angle**2 * ((solved @ solved.conj().T).real / total - inverse / len(places))
    by_place = 4 * rate**2 * (pulls.sum(1)[:, None] * places - pulls @ places)
    return float(np.log(total) + 2 * np.log(np.diag(factor[0])).mean()), by_place, -2 * products.imag / total
