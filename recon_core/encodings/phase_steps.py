"""Better phases for groups of lines, by Gauss-Newton steps with the image eliminated (variable projection).

An image takes up much of an error of phase, the more so the higher the acceleration. Steps that hold it still would
creep. Here it is fitted again after each, and the curvature leaves out what it can take up.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from recon_core.encodings.folding import GroupsGram
from recon_core.encodings.groups import Groups
from recon_core.model.image import member_of, to_parts
from recon_core.model.line_phases import PRECISIONS, LinePhases
from recon_core.numerics.linear import ridge_solution

_COLUMNS = 16  # of the image, that stand for all of them in the curvature
_RIDGE = 0.003  # against AᴴWA of about 1: how firmly the image stays where the samples say little
_ITERATIONS, _MOST_ITERATIONS = 4, 24  # of a fit of the image: for each pixel that folds onto one, and in all
_MOST_STEPS = 8
_LEAST_GAIN = 4.0  # by which a step must lower χ², for each parameter
_LEAST_CHANGE, _OF_THE_NOISE = 0.002, 0.1  # the ghost that it must remove: over the signal, and over the noise
_LARGEST_CHANGE, _DAMPING = 0.4, 0.01


def _times_i(parts: np.ndarray) -> np.ndarray:
    return np.stack([-parts[:, 1], parts[:, 0]], axis=1)


def _each_group(gram: GroupsGram, image: np.ndarray, count: int) -> np.ndarray:
    results = np.zeros((count, *image.shape), np.float32)
    for group, result in enumerate(results):
        gram.apply(image, result, slice(group, group + 1))
    return results


class _Fit(NamedTuple):
    """The image under some phases."""

    phases: list[LinePhases]
    image: np.ndarray
    forces: np.ndarray  #: each group's part of AᴴW times the residual
    explained: float  #: of the samples' energy

    @property
    def coefficients(self) -> np.ndarray:
        return np.ravel([own.coefficients for own in self.phases])

    @classmethod
    def of(cls, groups: Groups, phases: list[LinePhases], data: np.ndarray, start: np.ndarray, iterations: int) -> _Fit:
        """`data` is each group's part of AᴴWy without any phase."""
        factors = groups.factors(phases)
        gram, data = groups.gram(factors), _turned(data, factors.conj())
        total, before = data.sum(0), np.empty_like(start)
        gram.apply(start, before)
        image = start + ridge_solution(gram.apply, total - before, iterations, _RIDGE)
        forces = data - _each_group(gram, image, len(data))
        return cls(phases, image, forces, float(np.sum(image * (total + forces.sum(0)), dtype=float)))


class PhaseSteps:
    """Parameters have axes (band, term, power). Images are parts (component, part, x, y)."""

    def __init__(self, groups: Groups, phases: Sequence[LinePhases]) -> None:
        self._groups, self._phases = groups, list(phases)
        self._folding = len(phases) * len(groups.weights) / sum(map(len, groups.rows))
        self._iterations = min(round(_ITERATIONS * self._folding), _MOST_ITERATIONS)

    def from_residual(self, image: np.ndarray, residual: np.ndarray, forces: np.ndarray) -> list[LinePhases] | None:
        """The phases that fit best, or None if those that there are fit as well.

        `image` has axes (component, y, x), and `forces` is each group's part of AᴴW times the residual.
        """
        groups, parts, factors = self._groups, to_parts(image), self._groups.factors(self._phases)
        power = np.square(np.abs(residual)).mean(0) * groups.weights
        variance = float(power[power > 0].mean()) / 2 if power.any() else 1.0
        forces = np.array([to_parts(force) for force in forces]) + _each_group(groups.gram(factors), parts, len(forces))
        data = _turned(forces, factors)
        starts = [self._phases]
        for rivals in zip(*(own.rivals for own in self._phases), strict=True):
            starts.append([LinePhases(own.design, one) for own, one in zip(self._phases, rivals, strict=True)])
        fits = [_Fit.of(groups, phases, data, parts, self._iterations * (1 + (len(starts) > 1))) for phases in starts]
        fit = self._descended(max(fits, key=lambda fit: fit.explained), data, variance)
        return None if fit is fits[0] else fit.phases

    def _descended(self, fit: _Fit, data: np.ndarray, variance: float) -> _Fit:
        """Levenberg and Marquardt's steps. The curvature costs more than a step, and is made only if one may pay."""
        prior = variance * np.tile(PRECISIONS, len(fit.phases) * fit.phases[0].terms)
        held, damping, curvature = self._held_curvature(fit.image), _DAMPING, None
        noise = 2 * variance * np.count_nonzero(self._groups.support) * len(self._phases) / self._folding
        least = max(_LEAST_CHANGE, _OF_THE_NOISE * np.sqrt(noise / max(fit.explained, 1e-30)))

        def step_under(curvature: np.ndarray) -> tuple[np.ndarray, float]:
            """With its RMS change of the signal, which is 0 if it is not worth taking."""
            step = np.linalg.solve(curvature + np.diag(prior), pull)
            size = float(np.sqrt(step @ held @ step / max(fit.explained, 1e-30)))
            return step, size * (step @ pull > _LEAST_GAIN * len(step) * variance and size > least)

        for _ in range(_MOST_STEPS):
            pull = self._along_parameters(self._groups, fit.image, fit.forces) - prior * fit.coefficients
            if curvature is None and step_under(held / self._folding**2)[1]:
                curvature = self._curvature(fit.image, fit.phases)
            if curvature is None or not (size := (found := step_under(curvature + damping * held))[1]):
                break
            steps = np.split(found[0] * min(_LARGEST_CHANGE / size, 1), len(fit.phases))
            phases = [own.moved(step) for own, step in zip(fit.phases, steps, strict=True)]
            tried = _Fit.of(self._groups, phases, data, fit.image, self._iterations)
            if tried.explained - prior @ tried.coefficients**2 < fit.explained - prior @ fit.coefficients**2:
                damping *= 10
            else:
                fit, curvature = tried, curvature if size < _LARGEST_CHANGE / 4 else None
        return fit

    def _held_curvature(self, image: np.ndarray) -> np.ndarray:
        """Of χ²/2 with the image held still, as if no group's pixels folded onto each other."""
        groups, bands = self._groups, len(self._phases)
        shares = np.array([groups.weights[rows, groups.weights.shape[1] // 2].sum() for rows in groups.rows])
        terms = (groups.kinds.T * shares / len(groups.weights)) @ groups.kinds
        power = (np.square(image).sum(1).swapaxes(1, 2) * groups.support).reshape(-1, bands, image[0, 0].size).sum(0)
        shapes = groups.polynomials.reshape(len(PRECISIONS), -1)
        blocks = [np.kron(terms, (shapes * own) @ shapes.T) for own in power]
        return np.block([[block * (band == other) for other in range(bands)] for band, block in enumerate(blocks)])

    def _along_parameters(self, groups: Groups, image: np.ndarray, forces: np.ndarray) -> np.ndarray:
        """The inner products of forces on each group's image with that image's slope along each parameter."""
        torques = image[:, 0] * forces[:, :, 1] - image[:, 1] * forces[:, :, 0]
        torques = torques.reshape(len(forces), -1, len(self._phases), *torques.shape[2:]).sum(1)
        moments = np.tensordot(torques, groups.polynomials, ((2, 3), (2, 1)))
        return np.einsum("gt,gbp->btp", groups.kinds, moments).ravel()

    def _curvature(self, image: np.ndarray, phases: Sequence[LinePhases]) -> np.ndarray:
        """Of χ²/2 with the image fitted again, from a few columns that are spread over the object."""
        energy = np.square(image * self._groups.support.swapaxes(1, 2)[:, None]).sum((0, 1, 3), dtype=float)
        shares = (np.arange(_COLUMNS) + 0.5) / _COLUMNS
        columns = np.searchsorted(np.cumsum(np.sqrt(energy)), shares * np.sqrt(energy).sum()).clip(0, len(energy) - 1)
        scales = np.sqrt(np.sqrt(energy).sum() / _COLUMNS / np.maximum(np.sqrt(energy[columns]), 1e-30))
        groups, image = self._groups.of_columns(columns), image[:, :, columns] * scales[:, None].astype(np.float32)
        gram, turned, count = groups.gram(groups.factors(phases)), _times_i(image), len(groups.rows)
        whole, taken = [], []
        for band, term, power in np.ndindex(len(phases), *phases[0].coefficients.shape):
            slope, own = np.zeros_like(image), member_of(band, len(phases))
            slope[own] = turned[own] * groups.polynomials[power].T
            forces = np.zeros((count, *image.shape), np.float32)
            for group in np.flatnonzero(groups.kinds[:, term]).tolist():
                gram.apply(slope * np.float32(groups.kinds[group, term]), forces[group], slice(group, group + 1))
            whole.append(self._along_parameters(groups, image, forces))
            taken.append(forces.sum(0))
        iterations = min(self._iterations, _MOST_ITERATIONS // 2)
        answers = np.array([ridge_solution(gram.apply, force, iterations, _RIDGE) for force in taken])
        return _left_over(np.array(whole, float), np.array(taken), answers, gram)


def _left_over(whole: np.ndarray, forces: np.ndarray, answers: np.ndarray, gram: GroupsGram) -> np.ndarray:
    """The curvature of χ²/2 if the image moves by these answers to the forces. Rough ones only overstate it."""
    products = np.empty_like(answers)
    for answer, product in zip(answers, products, strict=True):
        gram.apply(answer, product)
    forces, answers, products = (one.reshape(len(one), -1).astype(float) for one in (forces, answers, products))
    cross = forces @ answers.T
    curvature = whole - cross - cross.T + answers @ (products + _RIDGE * answers).T
    return (curvature + curvature.T) / 2


def _turned(parts: np.ndarray, factors: np.ndarray) -> np.ndarray:
    """Each group's parts (group, component, part, x, y) times its factors (group, band, y, x)."""
    factors = np.tile(factors.swapaxes(2, 3), (1, parts.shape[1] // factors.shape[1], 1, 1))
    values = (parts[:, :, 0] + 1j * parts[:, :, 1]) * factors
    return np.stack([values.real, values.imag], axis=2)
