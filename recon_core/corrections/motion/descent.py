"""Fits the image, the poses and the carried factor together, under fixed coil maps.

The image absorbs much of an error in a pose, so steps that take the two in turn crawl. L-BFGS takes them together.
"""

from __future__ import annotations

from collections.abc import Container
from typing import Literal, NamedTuple

import numpy as np
from scipy import fft, optimize

from recon_core.corrections.motion.carried import WAVES, Carried, waves_on
from recon_core.encodings.moving import Moving
from recon_core.model.image import from_parts, to_parts
from recon_core.numerics.shears import Mover

Free = Container[Literal["poses", "carried"]]

_PRIOR_WIDTH, _PRIOR_ON_VALUES = 2.0, 0.3  # ε in units of σ, and the weight of |x|² beside |∇x|²
_LEFT = 0.45  # about this share of a parameter's curvature is left once the image has followed it
_WEAKEST = 0.04  # of a unit combination of unit maps: below this, the slope of its phase is not believed
_AMPLITUDE_PRECISION = 5e3  # with less, the prior lowers the image by a false shading that the data hardly see
_LEAST_CURVATURE = 100.0
_MEMORY = 10


class Estimate(NamedTuple):
    image: np.ndarray  #: axes (y, x), in the units of the samples
    poses: np.ndarray
    carried: Carried


def descended(encoding: Moving, samples: np.ndarray, start: Estimate, sigma: float, steps: int, free: Free) -> Estimate:
    """After this many steps towards the mode. `encoding` is that of `start`, and has one set of maps."""
    cost = _Cost(encoding, samples / np.float32(sigma), start._replace(image=start.image / np.float32(sigma)), free)
    options = {"maxfun": steps, "maxiter": steps, "maxcor": _MEMORY, "maxls": 5, "ftol": 0, "gtol": 0}
    found = cost.estimate(optimize.minimize(cost, cost.origin, jac=True, method="L-BFGS-B", options=options).x)
    return found._replace(image=found.image * np.float32(sigma))


class _Cost:
    """−log posterior and its gradient. Its argument is the change from the start, scaled to an even curvature."""

    def __init__(self, encoding: Moving, samples: np.ndarray, start: Estimate, free: Free) -> None:
        self._encoding, self._start, self._maps = encoding, start, encoding.still.maps[0]
        self._grams = [convolution.gram() for convolution in encoding.convolutions]
        self._projections = np.array([*encoding.still_adjoints(encoding.weights * samples)])[:, 0]
        self._seen, self._pulls, self._pulled = (np.empty_like(self._projections) for _ in range(3))
        self._unit = float(np.sqrt(start.image.size))  # L-BFGS begins with a step of length 1: a σ in each pixel
        self._pose_scales = self._scales_of_poses() * ("poses" in free)
        held = np.zeros((2 * (len(self._maps) + WAVES), 0))
        self._carried_scales = self._scales_of_carried() if "carried" in free else held
        self.origin = np.zeros(2 * start.image.size + start.poses.size + self._carried_scales.shape[1])

    def estimate(self, change: np.ndarray) -> Estimate:
        image, poses, carried = self._start
        of_image, of_poses, of_carried = np.split(change * self._unit, np.cumsum([2 * image.size, poses.size]))
        of_combination, of_amplitudes = np.split((self._carried_scales @ of_carried).view(complex), [len(self._maps)])
        return Estimate(
            (image + of_image.view(complex).reshape(image.shape)).astype(np.complex64) * self._encoding.support[0],
            poses + np.einsum("sij,sj->si", self._pose_scales, of_poses.reshape(-1, 3)),
            Carried(carried.combination + of_combination, carried.amplitudes + of_amplitudes),
        )

    def __call__(self, change: np.ndarray) -> tuple[float, np.ndarray]:
        image, poses, carried = self.estimate(change)
        factor, seen, pulls, pulled = carried.factor(self._maps), self._seen, self._pulls, self._pulled
        parts, before, after = to_parts(np.array([image, factor, 1 / factor]))
        mover = Mover(poses, image.shape, self._encoding.spacing)
        for pose, gram in enumerate(self._grams):
            mover.there(pose, parts, before, after, seen[pose])
            gram.apply(seen[pose, None], pulls[pose, None])
            pulls[pose] -= self._projections[pose]
            mover.back(pose, pulls[pose], before, after, pulled[pose])
        by_image, (cost, by_prior) = from_parts(pulled.sum(0)[None])[0], roughness(image)
        cost += 0.5 * np.sum(seen * (pulls - self._projections), dtype=float)
        cost += 0.5 * _AMPLITUDE_PRECISION * np.sum(np.abs(carried.amplitudes) ** 2)

        down, right, turn = self._slopes(image, factor).reshape(3, -1) @ pulled.reshape(len(poses), -1).T
        cosine, sine = np.cos(poses[:, 2]), np.sin(poses[:, 2])  # those shifts are along the object's own axes
        by_poses = np.stack([cosine * down - sine * right, sine * down + cosine * right, turn], axis=1)
        gradient = [
            np.ascontiguousarray((by_image + by_prior) * self._encoding.support[0]).view(np.float32).ravel(),
            np.einsum("sij,si->sj", self._pose_scales, by_poses).ravel(),
        ]
        if self._carried_scales.size:
            by_logarithm = by_image * image.conj() - (from_parts(pulls) * from_parts(seen).conj()).sum(0)
            by_phase = by_logarithm.imag * _reciprocal(carried.seen(self._maps), 0.25 * _WEAKEST)
            by_combination = 1j * np.tensordot(self._maps, by_phase, 2).conj()
            by_amplitudes = np.tensordot(waves_on(image.shape), by_logarithm, 2)
            by_amplitudes = by_amplitudes + _AMPLITUDE_PRECISION * carried.amplitudes
            gradient.append(np.r_[by_combination, by_amplitudes].view(float) @ self._carried_scales)
        return cost, np.concatenate(gradient, dtype=float) * self._unit

    def _places(self) -> tuple[np.ndarray, ...]:
        axes = zip(self._maps.shape[1:], self._encoding.spacing, strict=True)
        return np.ix_(*(((np.arange(size) - size // 2) * step).astype(np.float32) for size, step in axes))

    def _slopes(self, image: np.ndarray, factor: np.ndarray) -> np.ndarray:
        """In parts: the derivatives of the moved image by the three numbers of a pose, at the pose of zeros."""
        (y, x), spectrum = self._places(), fft.fft2(factor * image)
        waves = np.ix_(*map(np.fft.fftfreq, image.shape, self._encoding.spacing))
        down, right = (fft.ifft2(spectrum * (-2j * np.pi * k).astype(np.complex64)) / factor for k in waves)
        return to_parts(np.array([down, right, y * right - x * down]))

    def _scales_of_poses(self) -> np.ndarray:
        """Axes (pose, 3, 3): an inverse root of each one's curvature."""
        slopes, curvatures = self._slopes(self._start.image, self._encoding.factor), []
        products = np.empty_like(slopes)
        for gram in self._grams:
            for slope, product in zip(slopes, products, strict=True):
                gram.apply(slope[None], product[None])
            curvatures.append(slopes.reshape(3, -1).astype(float) @ products.reshape(3, -1).T)
        return _inverse_root(_LEFT * (curvatures + 1e-4 * np.mean(curvatures, axis=0)))

    def _scales_of_carried(self) -> np.ndarray:
        """The same for its real and imaginary parts. A change of log g acts by its slope along each movement."""
        (image, poses, carried), (y, x) = self._start, self._places()
        turns, waves = self._maps * _reciprocal(carried.seen(self._maps), _WEAKEST), waves_on(image.shape)
        changes = np.stack([np.r_[1j * turns.imag, waves], 1j * np.r_[turns.real, waves]], axis=1)
        changes = changes.reshape(-1, *image.shape)
        down, right = (one * np.abs(image) for one in np.gradient(changes, *self._encoding.spacing, axis=(1, 2)))
        slopes = np.array([down, right, y * right - x * down], np.complex64).view("f").reshape(3, len(changes), -1)
        curvature = _LEFT * np.einsum("ij,ijab->ab", np.cov(poses.T, ddof=0), slopes[:, None] @ slopes.swapaxes(1, 2))
        floors = np.repeat([_LEAST_CURVATURE, _AMPLITUDE_PRECISION], [2 * len(turns), 2 * WAVES])
        return _inverse_root(curvature + np.diag(0.01 * curvature.diagonal() + floors))


def _reciprocal(values: np.ndarray, least: float) -> np.ndarray:
    return values.conj() / (np.abs(values) ** 2 + np.float32(least**2))


def _inverse_root(matrices: np.ndarray) -> np.ndarray:
    values, vectors = np.linalg.eigh(matrices)
    return vectors / np.sqrt(np.maximum(values, 1e-9))[..., None, :]


def roughness(image: np.ndarray) -> tuple[float, np.ndarray]:
    """Σ log(1 + (|∇x|² + 0.3 |x|²) / ε²) and its gradient. Under such heavy tails ghosts cost more than sharp edges."""
    down, right = (np.roll(image, -1, axis) - image for axis in (0, 1))
    energy = (np.abs(down) ** 2 + np.abs(right) ** 2 + _PRIOR_ON_VALUES * np.abs(image) ** 2) / _PRIOR_WIDTH**2
    weight = 2 / _PRIOR_WIDTH**2 / (1 + energy)
    down, right = weight * down, weight * right
    gradient = np.roll(down, 1, 0) - down + np.roll(right, 1, 1) - right + _PRIOR_ON_VALUES * weight * image
    return float(np.log1p(energy).sum(dtype=float)), gradient
