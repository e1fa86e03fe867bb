"""The lag of the gradients along spirals and half spokes, from the agreement of their samples near the centre.

Further out a lag only turns or stretches the image, which then fits the data as well as the true one. Near the centre,
k-space is sampled many times over. There the right lag is that under which the samples are most probable as the
spectrum of any object within some disc.
"""

from __future__ import annotations

import copy
import itertools
import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from recon_core.calibration.noise import estimate_noise_covariance, quiet_pieces
from recon_core.calibration.paths import COMMON, NUDGE, TURNED, UNEQUAL, Lags, Paths


class _Choice(NamedTuple):
    """The most that is used of the samples."""

    reach: float  #: in cycles per field of view
    shots: int
    samples: int


_TO_SEARCH, _TO_REFINE = _Choice(3.5, 24, 200), _Choice(6.0, 32, 440)
_FEWEST_SAMPLES, _MOST_COILS = 24, 4
_ODD_SHOT, _ODD_SAMPLE, _MOST_SPIKES = 1.5, 6.0, 4  # over the others' strength, and over their surprise

_RADII = (0.35, 0.45, 0.55, 0.7, 0.9, 1.2)  # of the disc, in fields of view
_CHANGES = (0.0, 1e-5, 1e-4, 1e-3, 1e-2, 1e-1, 1.0)  # the share of the power that is each shot's own
_NOISE_SHARES = np.logspace(-8, 0, 49)  # of the power at the centre
_ROUGH_NOISE_SHARE = 1e-3

_LARGEST_LAG, _LONGEST_STRIDE = 12.0, 2.0  # of the search, in samples
_LARGEST_SHIFT, _STRIDE = 3.0, 0.25  # the same near the centre, in cycles per field of view
_OFFSETS = np.mgrid[-6:7, -6:7].reshape(2, -1).T / 8  # of the slice, in fields of view
_DESCENTS, _STEPS = 2, 10
_ALL = np.concatenate([COMMON, UNEQUAL, TURNED])

#: In twice the log-likelihood. No object is quite a Gaussian process, so a false lag may gain some tens.
#: With more parameters, or among other faults, it may gain more.
_LEAST_GAIN, _CLEAR_GAIN, _LEAST_FURTHER_GAIN, _NEGLIGIBLE_GAIN = 80.0, 240.0, 30.0, 0.5
_GAIN_OF_OPPOSED_LAGS = 1000.0  # they are rare, and can mimic the aliases of an object that exceeds the field of view
_LIKE_NOISE, _MOST_EXCESS = 1.4, 5.0  # unexplained variances, over that of the noise
_LEAST_SHIFT = 0.04  # of the sample that moves most, in cycles per field of view; less does not show in the image


class Estimate(NamedTuple):
    lags: Lags
    is_sure: bool = True  #: with them the samples agree; whatever else makes them disagree would bias the lags


def gradient_lags(samples: np.ndarray, paths: Paths) -> Estimate | None:
    """None unless the samples (coil, shot, sample) agree clearly better with a lag."""
    shots, times = _central(samples, paths, _TO_SEARCH)
    if len(shots) < _FEWEST_SAMPLES or not samples[:, shots, times].any():
        return None
    noise, none = estimate_noise_covariance(quiet_pieces(samples, paths.measured, paths.points)), 0 * COMMON[0]
    centre = _Centre(samples, noise, paths, shots, times).without_spikes(none)
    plain = centre.best_fit(none)
    best = centre.search(plain)
    if (gain := plain.cost - best.cost) < _LEAST_GAIN:
        return None
    best, directions = centre.simplest(best)
    if gain < _CLEAR_GAIN and not (best.is_like_noise and len(directions) == 1):
        return None
    x, y, xy = best.lags[:3]
    if gain < _GAIN_OF_OPPOSED_LAGS and abs(x + y) < math.hypot((x - y) / 2, xy):
        return None
    centre = _Centre(samples, noise, paths, *_central(samples, paths, _TO_REFINE)).without_spikes(best.lags)
    best = centre.descend(centre.best_fit(best.lags, best.model), directions)
    lags = Lags(*(best.lags.round(4) + 0.0).tolist())
    if np.linalg.norm(paths.all_lagging(lags)[0] - paths.points, axis=-1).max() < _LEAST_SHIFT:
        return None
    return Estimate(lags, best.excess < _MOST_EXCESS)


def _central(samples: np.ndarray, paths: Paths, most: _Choice) -> tuple[np.ndarray, np.ndarray]:
    """The shots and times of some samples near the centre, in all directions and of the usual strength."""
    radii = np.linalg.norm(paths.points, axis=-1)
    near = paths.measured & (radii <= most.reach)
    shots = np.flatnonzero(near.any(1))
    if len(shots) > 2:
        strengths = np.array([np.linalg.norm(samples[:, shot, near[shot]], axis=0).max() for shot in shots])
        usual = np.median(strengths)
        shots = shots[(strengths * _ODD_SHOT >= usual) & (strengths <= usual * _ODD_SHOT)]
    if len(shots) > most.shots:
        x, y = paths.points[shots, np.where(near[shots], radii[shots], -1).argmax(1)].T
        shots = shots[np.argsort(np.arctan2(y, x), kind="stable")[np.arange(most.shots) * len(shots) // most.shots]]
    rows, times = np.nonzero(near[shots])
    # Where they are too many, the outer ones are thinned most, since the signal is weaker there.
    draws = np.arange(len(rows)) * (math.sqrt(5) - 1) / 2 % 1
    kept = np.argsort(draws * (1 + radii[shots[rows], times]), kind="stable")[: most.samples]
    return shots[rows[kept]], times[kept]


class _Model(NamedTuple):
    """Of the object."""

    radius: float
    change: float  #: without it, shots that differ, as echoes do, would gain by any lag that moves them apart

    def neighbours(self) -> list[_Model]:
        """With itself."""
        radii, changes = (
            values[max(at - 1, 0) : at + 2]
            for values, own in zip((_RADII, _CHANGES), self, strict=True)
            for at in [values.index(own)]
        )
        return [_Model(*pair) for pair in itertools.product(radii, changes) if pair[0] == self[0] or pair[1] == self[1]]


_USUAL = _Model(0.55, 0.0)


class _Fit(NamedTuple):
    cost: float  #: minus twice the log-likelihood
    lags: np.ndarray  #: the fields of `Lags`
    model: _Model
    noise_shares: np.ndarray  #: of each coil
    excess: float  #: the variance that is left unexplained, over that of the noise

    @property
    def is_like_noise(self) -> bool:
        return self.excess < _LIKE_NOISE and not self.model.change


def _cheapest(fits: Iterable[_Fit]) -> _Fit:
    return min(fits, key=lambda fit: fit.cost)


class _Centre:
    """Some of the samples, as those of a Gaussian process whose power and noise in each coil are not known."""

    def __init__(
        self, samples: np.ndarray, noise: np.ndarray, paths: Paths, shots: np.ndarray, times: np.ndarray
    ) -> None:
        values = samples[:, shots, times].astype(complex)
        coils = np.linalg.svd(values, full_matrices=False)
        mixing = coils.U[:, : min(np.count_nonzero(1e-3 * coils.S[0] < coils.S), _MOST_COILS)].conj().T / coils.S[0]
        self._data, self._noise = mixing @ values, np.maximum(np.diag(mixing @ noise @ mixing.conj().T).real, 1e-30)
        self._paths, self._shots, self._times = paths, shots, times
        self._reach = float(np.linalg.norm(paths.points[shots, times], axis=-1).max())

    def without_spikes(self, lags: np.ndarray) -> _Centre:
        """Those are samples that the others predict far worse than they do the rest."""
        own = copy.copy(self)
        for _ in range(_MOST_SPIKES):
            places, data = own._lagging(lags)
            precision = np.linalg.inv(own._rough_covariance(places))
            surprise = np.linalg.norm(data @ precision, axis=0) / np.sqrt(np.diag(precision))
            if surprise.max() <= _ODD_SAMPLE * np.quantile(surprise, 0.9):
                break
            kept = np.arange(len(places)) != surprise.argmax()
            own._data, own._shots, own._times = own._data[:, kept], own._shots[kept], own._times[kept]
        return own

    def search(self, plain: _Fit) -> _Fit:
        """The best of all. The cost has a narrow valley at the truth, and shallow ones elsewhere."""
        starts = [plain] * (self._step(plain, _ALL)[1] > _LEAST_GAIN)
        if not starts and plain.is_like_noise:
            return plain
        moved = self._lagging(COMMON[0])[0] - self._lagging(plain.lags)[0]
        speed = max(float(np.quantile(np.linalg.norm(moved, axis=-1), 0.75)), 1e-3)
        stride = min(_STRIDE / speed, _LONGEST_STRIDE)
        count = int(min(_LARGEST_SHIFT / speed, _LARGEST_LAG) / stride)
        model = plain.model._replace(radius=_USUAL.radius)
        fits = [self._fit(self._turned(step * stride), model) for step in range(-count, count + 1)]
        starts += sorted((fit for fit in fits if fit.cost < fits[count].cost), key=lambda fit: fit.cost)[:_DESCENTS]
        best = _cheapest([plain, *(self.descend(fit, _ALL) for fit in starts)])
        if best.cost > plain.cost - _LEAST_GAIN or best.is_like_noise:
            return best
        unequal = (best.lags + step * stride * one for step in (-2, -1, 1, 2) for one in np.eye(len(best.lags))[:3])
        return _cheapest([best, self.descend(_cheapest(self._fit(lags, best.model) for lags in unequal), _ALL)])

    def simplest(self, best: _Fit) -> tuple[_Fit, np.ndarray]:
        """Without those lags that do not clearly lower the cost; and the directions that are left."""
        for extra in ([], [TURNED], [UNEQUAL]):
            directions = np.concatenate([COMMON, *extra])
            own = self.descend(self._fit(best.lags @ np.linalg.pinv(directions) @ directions, best.model), directions)
            if own.cost < best.cost + _LEAST_FURTHER_GAIN * (2 - len(extra)):
                return own, directions
        return best, _ALL

    def best_fit(self, lags: np.ndarray, start: _Model = _USUAL) -> _Fit:
        """With the model that suits these lags best."""
        fits: dict[_Model, _Fit] = {}
        while unknown := [model for model in start.neighbours() if model not in fits]:
            fits |= {model: self._fit(lags, model) for model in unknown}
            start = _cheapest(fits.values()).model
        return fits[start]

    def _step(self, fit: _Fit, directions: np.ndarray) -> tuple[np.ndarray, float]:
        """Gauss-Newton's along these directions, and the gain that it promises."""
        residual, *nudged = (self._residual(fit.lags + NUDGE * one, fit) for one in (0, *directions))
        slopes = (nudged - residual) / NUDGE
        step = np.linalg.lstsq(slopes.T, -residual, rcond=1e-6)[0]
        return step @ directions, float(2 * self._data.size * np.sum(np.square(step @ slopes)) / (residual @ residual))

    def descend(self, fit: _Fit, directions: np.ndarray) -> _Fit:
        for _ in range(_STEPS):
            step, promise = self._step(fit, directions)
            if promise < _NEGLIGIBLE_GAIN:
                break
            trials = [fit.lags + length * step for length in (0.3, 1, 2.5)]
            lags = min(trials, key=lambda lags: float(np.linalg.norm(self._residual(lags, fit))))
            moved = self.best_fit(lags, fit.model)
            if moved.cost > fit.cost - _NEGLIGIBLE_GAIN:
                break
            fit = moved
        return fit

    def _turned(self, lag: float) -> np.ndarray:
        """One lag for all axes, with the phase of whichever offset of the slice suits it best."""
        places = self._lagging(lag * COMMON[0])[0]
        shifts = self._paths.points[self._shots, self._times] - places
        turned = self._data[0] * np.exp(-2j * np.pi * (_OFFSETS @ shifts.T))
        misfits = np.vecdot(turned, turned @ np.linalg.inv(self._rough_covariance(places))).real
        return lag * (COMMON[0] + _OFFSETS[misfits.argmin()] @ TURNED)

    def _fit(self, lags: np.ndarray, model: _Model) -> _Fit:
        """With the power and the noise that suit these lags best."""
        places, data = self._lagging(lags)
        values, vectors = np.linalg.eigh(self._covariance(places, model))
        variances = np.maximum(values, 0) + _NOISE_SHARES[:, None]
        powers = np.maximum(np.square(np.abs(data @ vectors)) @ (1 / variances.T) / len(places), 1e-30)
        costs = 2 * len(places) * (np.log(powers) + np.log(variances).mean(1))
        shares, power = _NOISE_SHARES[costs.argmin(1)], powers[np.arange(len(data)), costs.argmin(1)]
        excess = math.exp(np.log(power * shares / self._noise).mean())
        return _Fit(float(costs.min(1).sum()), lags, model, shares, excess)

    def _residual(self, lags: np.ndarray, fit: _Fit) -> np.ndarray:
        """Real numbers whose sum of squares is least where the cost is, for the model and the noise of `fit`."""
        from scipy.linalg import solve_triangular

        places, data = self._lagging(lags)
        covariance, parts, logarithm = self._covariance(places, fit.model), [], 0.0
        for values, share in zip(data, fit.noise_shares, strict=True):
            root = np.linalg.cholesky(covariance + share * np.eye(len(places)))
            white = solve_triangular(root, np.c_[values.real, values.imag], lower=True, check_finite=False)
            parts.append(white.ravel() / np.linalg.norm(white))
            logarithm += np.log(np.linalg.norm(white)) + np.log(np.diag(root)).mean()
        return np.concatenate(parts) * math.exp(logarithm / len(data))

    def _lagging(self, lags: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        places, turns = self._paths.lagging(Lags(*lags), self._shots, self._times)
        return places, self._data * turns.conj()

    def _rough_covariance(self, places: np.ndarray) -> np.ndarray:
        return self._covariance(places, _USUAL) + _ROUGH_NOISE_SHARE * np.eye(len(places))

    def _covariance(self, places: np.ndarray, model: _Model) -> np.ndarray:
        """Of the spectrum of an object that is cut off by a disc, and whose power falls as that of sharp edges does."""
        from scipy.spatial.distance import cdist
        from scipy.special import j1

        reach = math.ceil(2 * model.radius * self._reach) + 2
        waves = np.mgrid[-reach : reach + 1, -reach : reach + 1].reshape(2, -1).T
        waves = waves[np.linalg.norm(waves, axis=1) <= reach]
        angle = np.maximum(np.pi * cdist(2 * model.radius * places, waves), 1e-6)
        basis = 2 * j1(angle) / angle * (1 + np.square(waves).sum(1)) ** -0.75
        return basis @ basis.T * (1 + model.change * (self._shots[:, None] == self._shots))
