"""The phases of a scan whose centre of k-space has no gaps, from that centre alone.

A ghost puts signal into air, and adds the coil values of a distant place to those of a pixel. Both raise the rank of
the coils' images in a small block. So the phases are those with the least Σ log det(covariance + floor) over blocks.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from recon_core.calibration.ghosts.centre import WholeCentre, strongest_coils
from recon_core.model.line_phases import PRECISIONS, LinePhases, phasors, places, polynomials

_COILS, _DIFFERENCED, _BLOCK = 6, 2, 4
_FLOOR = 0.003  # of the bright pixels' amplitude
_MOST_STEPS, _LEAST_STEP = 25, 0.001
_ANGLES, _SWEEPS = 64, 4
_STEEPEST = (6.0, 1.0)  # in cycles over the field of view: of odd against even lines, and of a shot
_DARK, _CLEARLY_DARKER = 0.05, 2.0  # of the brightest row's energy; and the ratio of two seams
_SMALL_PHASE = 1.0


def size_for(coils: int) -> int:
    """Of the centre to work on. Fewer coils need more detail."""
    return 32 if coils >= _COILS else 48


def compressed(centre: WholeCentre) -> WholeCentre:
    """In a few virtual coils, and scaled so that the floor is 1."""
    lines = centre.lines @ strongest_coils(np.moveaxis(centre.lines, 2, 0), _COILS).T
    power = np.square(np.abs(centre.smoothing @ centre.waves.conj().T @ lines))
    floor = _FLOOR**2 * np.percentile(power.sum(2), 95) + 2 * np.percentile(power[..., -1], 10)
    return replace(centre, lines=lines / np.float32(math.sqrt(max(floor, 1e-30))))


def searched_lines(centre: WholeCentre, has_odd_even: bool) -> np.ndarray:
    """The constant and the slope along the readout of each term (term, 2), over their whole range.

    Under the right ones, the product of a line with the conjugate of the next has the same mean throughout k-space,
    for each pair of coils. `has_odd_even` says that navigators have taken that term out already.
    """
    design, x = centre.design, places(centre.shape[1])
    strengths = np.sqrt(np.square(np.abs(centre.lines)).sum((0, 2)))
    lines = centre.lines / (strengths[:, None] + 1e-30)
    lines /= np.square(np.abs(lines)).sum((1, 2), keepdims=True) ** 0.25 + 1e-30
    changes, numbers = np.unique(np.diff(design, axis=0), axis=0, return_inverse=True)
    products = (lines[:, 1:, :, None] * lines[:, :-1, None].conj()).reshape(*lines[:, 1:].shape[:2], -1)
    sums = (numbers.ravel() == np.arange(len(changes))[:, None]).astype(np.float32) @ products
    likeness, apart = sums @ sums.conj().swapaxes(1, 2), changes[:, None] - changes
    found, constants = np.zeros((design.shape[1], 2)), np.linspace(-np.pi, np.pi, _ANGLES, endpoint=False)
    terms = [term for term in range(has_odd_even, design.shape[1]) if design[:, term].any()]
    for term in terms * (1 if len(terms) == 1 else _SWEEPS):
        found[term] = 0
        rest = likeness * phasors(-(apart @ found[:, 0]) - x[:, None, None] * (apart @ found[:, 1]))
        slopes = np.pi * np.arange(-_STEEPEST[term > 0], _STEEPEST[term > 0] + 0.01, 1 / 16)
        table = np.zeros((len(slopes), _ANGLES))
        for order in (1, 2):
            along = phasors(-order * np.outer(slopes, x)) @ rest[:, apart[..., term] == order].sum(1)
            table += np.outer(along, phasors(-order * constants)).real
        slope, constant = np.unravel_index(table.argmax(), table.shape)
        found[term] = constants[constant], slopes[slope]
    return found


def placed(centre: WholeCentre, lines: np.ndarray, has_odd_even: bool) -> tuple[np.ndarray, bool]:
    """Of the phases that differ only by a shift of the image along y: the likeliest, and whether it is in doubt.

    Half a turn between odd and even lines is such a shift, and so is a turn that grows from shot to shot. The shifts
    whose ends of the image lie in air, or part rows that differ, are kept. Of those, the smallest phases win.
    """
    design, x, rows = centre.design, places(centre.shape[1]), centre.shape[0]
    corrected = centre.lines * phasors(-np.outer(x, design @ lines[:, 1]) - design @ lines[:, 0])[..., None]
    images = centre.smoothing @ centre.waves.conj().T @ corrected
    profile = np.abs(np.vecdot(np.roll(images, 1, 1), images)).sum(0)
    options = []
    for shift, constants in _shifts(design, has_odd_even):
        moved = np.angle(phasors(lines[:, 0] + constants))
        seam = np.interp(-shift * rows, np.arange(rows), profile, period=rows)
        options.append((float(np.abs(moved).max()), seam + _DARK * profile.max(), moved))
    darkest = min(seam for _, seam, _ in options)
    kept = sorted((one for one in options if one[1] < _CLEARLY_DARKER * darkest), key=lambda one: one[0])
    return np.column_stack([kept[0][2], lines[:, 1]]), len(kept) > 1 and kept[0][0] > _SMALL_PHASE


def _shifts(design: np.ndarray, has_odd_even: bool) -> list[tuple[float, np.ndarray]]:
    """The shifts, in fields of view, that the terms' constants can make, with those constants."""
    sides, shots, count = design[:, 0], design[:, 1:] @ np.arange(1, design.shape[1]), 2 * design.shape[1]
    is_pair = (shots[:, None] == shots) & (sides[:, None] > sides)
    found = []
    for shift in np.arange(count) / count:
        turns, constants = phasors(2 * np.pi * shift * np.arange(len(design))), np.zeros(design.shape[1])
        constants[0] = np.angle(np.outer(turns, turns.conj())[is_pair].sum())
        turns *= phasors(-sides * constants[0])
        constants[1:] = np.angle((turns @ design[:, 1:]) * turns[shots == 0].sum().conj())
        turns *= phasors(-design[:, 1:] @ constants[1:])
        if abs(turns.mean()) > 0.999 and not (has_odd_even and abs(constants[0]) > 0.01):
            found.append((float(shift), constants))
    return found


def refined(centre: WholeCentre, phases: LinePhases) -> LinePhases:
    """The phases with all their powers, by quasi-Newton steps (BFGS) from the curvature of Gauss and Newton."""
    prior, coefficients = np.tile(PRECISIONS, phases.terms), phases.coefficients.ravel()
    blocks = _Blocks(centre, phases)
    cost, slope = blocks.cost + prior @ coefficients**2 / 2, blocks.slope() + prior * coefficients
    inverse, scale = np.linalg.inv(blocks.curvature() + np.diag(prior)), 1.0
    for _ in range(_MOST_STEPS):
        step = -scale * inverse @ slope
        if blocks.change(step) < _LEAST_STEP:
            break
        tried = _Blocks(centre, moved := phases.moved(step))
        coefficients = moved.coefficients.ravel()
        if (new_cost := tried.cost + prior @ coefficients**2 / 2) > cost:
            scale /= 3
            continue
        new_slope = tried.slope() + prior * coefficients
        if (bend := step @ (new_slope - slope)) > 0:
            turn = np.eye(len(step)) - np.outer(step, new_slope - slope) / bend
            inverse = turn @ inverse @ turn.T + np.outer(step, step) / bend
        phases, blocks, cost, slope, scale = moved, tried, new_cost, new_slope, 1.0
    return phases


class _Blocks:
    """The cost of some phases. With few coils, the images' differences along y and x stand in for more."""

    def __init__(self, centre: WholeCentre, phases: LinePhases) -> None:
        self._centre, self._shapes = centre, polynomials(centre.shape).transpose(2, 1, 0)
        self._matrices, inverses = centre.systems(phases)
        self._images, self._smoothed = inverses @ centre.lines, centre.smoothing @ inverses
        self._values = _features(self._smoothed @ centre.lines)
        covariances = self._values.conj().swapaxes(1, 2) @ self._values / _BLOCK**2
        roots = np.linalg.cholesky(covariances + np.eye(covariances.shape[1], dtype=np.float32))
        self._whitening = np.linalg.inv(roots).conj().swapaxes(1, 2)
        self.cost = _BLOCK**2 * float(np.log(np.einsum("bcc->bc", roots).real, dtype=float).sum())

    def slope(self) -> np.ndarray:
        pulls = self._values @ (self._whitening @ self._whitening.conj().swapaxes(1, 2))
        on_lines = self._smoothed.conj().swapaxes(1, 2) @ _features_back(pulls, self._images.shape)
        adjoints = self._matrices.conj().swapaxes(1, 2)
        torques = [
            np.vecdot(adjoints @ (on_lines * term[:, None]), self._images).imag
            for term in self._centre.design.T.astype(np.float32)
        ]
        return np.tensordot(torques, self._shapes, 2).ravel().astype(float)

    def curvature(self) -> np.ndarray:
        columns, rows, coils = self._images.shape
        varied = self._matrices @ (self._shapes[..., None] * self._images[:, :, None]).reshape(columns, rows, -1)
        slopes = [self._smoothed @ (varied * term[:, None]) for term in self._centre.design.T.astype(np.float32)]
        blocks = _features(np.concatenate(slopes, axis=2).reshape(columns, rows, -1, coils))
        white = (blocks.reshape(len(blocks), -1, blocks.shape[-1]) @ self._whitening).reshape(blocks.shape)
        flat = np.ascontiguousarray(np.moveaxis(white, 2, 0)).reshape(blocks.shape[2], -1).view(np.float32)
        return (flat @ flat.T).astype(float)

    def change(self, step: np.ndarray) -> float:
        """The RMS over the object of the largest phase that a step makes."""
        weights, angles = np.square(np.abs(self._images)).sum(2), self._shapes @ step.reshape(-1, len(PRECISIONS)).T
        return math.sqrt(np.sum(weights * np.square(angles).max(2)) / max(weights.sum(), 1e-30))


def _features(images: np.ndarray) -> np.ndarray:
    """From axes (x, y, ..., coil) to (block, pixel, ..., feature)."""
    differences = [(images - np.roll(images, 1, axis))[..., :_DIFFERENCED] for axis in (0, 1)]
    images = np.concatenate([images, *differences], axis=-1)
    across, down = (size // _BLOCK for size in images.shape[:2])
    blocks = images[: across * _BLOCK, : down * _BLOCK].reshape(across, _BLOCK, down, _BLOCK, *images.shape[2:])
    return blocks.swapaxes(1, 2).reshape(across * down, _BLOCK**2, *images.shape[2:])


def _features_back(blocks: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """The adjoint of `_features`, for images of this shape."""
    (across, down), features = (
        (size // _BLOCK for size in shape[:2]),
        np.zeros((*shape[:2], blocks.shape[2]), np.complex64),
    )
    blocks = blocks.reshape(across, down, _BLOCK, _BLOCK, -1).swapaxes(1, 2)
    features[: across * _BLOCK, : down * _BLOCK] = blocks.reshape(across * _BLOCK, down * _BLOCK, -1)
    images = features[..., : shape[2]]
    for axis, difference in enumerate(np.split(features[..., shape[2] :], 2, axis=-1)):
        images[..., :_DIFFERENCED] += difference - np.roll(difference, -1, axis)
    return images
