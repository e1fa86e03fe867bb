"""The paper's sampler as printed, slips corrected, in plain NumPy: every variable, double precision, TV, complex x.

It is the peer for speed, and an independent statement for the tests. Everything is in units of σ.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from recon_core.encodings.cartesian import Cartesian
from recon_core.model.image import to_parts
from recon_core.numerics.fourier import to_image, to_kspace


def gradient(image: np.ndarray) -> np.ndarray:
    return np.array([np.diff(image, axis=0, append=image[-1:]), np.diff(image, axis=1, append=image[:, -1:])])


def divergence(field: np.ndarray) -> np.ndarray:
    return np.diff(field[0], axis=0, prepend=0) + np.diff(field[1], axis=1, prepend=0)


def chambolle(image: np.ndarray, radius: float, iterations: int = 4) -> np.ndarray:
    """The prox of radius · TV."""
    dual = np.zeros((2, *image.shape), image.dtype)
    for _ in range(iterations):
        slope = gradient(divergence(dual) - image / radius)
        dual = (dual + 0.24 * slope) / (1 + 0.24 * np.sqrt((np.abs(slope) ** 2).sum(0)))
    return image - radius * divergence(dual)


class PlainGibbs:
    """One chain, with the paper's names. `prox(b, λ)` is that of the prior."""

    flight = None

    def __init__(
        self,
        encoding: Cartesian,
        kspace: np.ndarray,
        prox: Callable[[np.ndarray, float], np.ndarray],
        rho: float,
        alpha: float,
        start: np.ndarray,
        seed: int,
    ) -> None:
        self.maps, self.mask = encoding.maps[0].astype(complex), encoding.weights > 0
        self.y, self.prox, self.rho, self.alpha = kspace[:, self.mask], prox, rho, alpha
        self.generator = np.random.default_rng(seed)
        self.x = self.b = start.astype(complex)
        self.g = self.maps * self.x
        self.d = to_kspace(self.g)
        self.h1, self.h2, self.h3, self.h4 = (np.zeros_like(like) for like in (self.x, self.y, self.d, self.g))
        self.x_precision = encoding.coil_power[0] + 1

    @property
    def image(self) -> np.ndarray:
        return to_parts(self.x[None])

    def _normal(self, mean: np.ndarray, variance: np.ndarray | float) -> np.ndarray:
        return mean + np.sqrt(variance) * self.generator.standard_normal((*mean.shape, 2)).view(complex)[..., 0]

    def step(self) -> None:
        rho2, alpha2, mask = self.rho**2, self.alpha**2, self.mask
        pull = self.b - self.h1 + (self.maps.conj() * (self.g - self.h4)).sum(0)
        self.x = self._normal(pull / self.x_precision, rho2 / self.x_precision)
        coil_images = self.maps * self.x

        lam, gamma = rho2, rho2 / 4
        drift = (1 - gamma / lam) * self.b - gamma * (self.b - self.x - self.h1) / rho2
        self.b = self._normal(drift + gamma / lam * self.prox(self.b, lam), 2 * gamma)

        c = self._normal((rho2 * self.y + self.d[:, mask] + self.h2) / (1 + rho2), rho2 / (1 + rho2))
        pull = to_kspace(self.g) + self.h3
        pull[:, mask] += c - self.h2
        self.d = self._normal(pull / (1 + mask), rho2 / (1 + mask))
        self.g = self._normal((to_image(self.d - self.h3) + coil_images + self.h4) / 2, rho2 / 2)

        share = alpha2 / (rho2 + alpha2)
        self.h1 = self._normal(share * (self.b - self.x), share * rho2)
        self.h2 = self._normal(share * (c - self.d[:, mask]), share * rho2)
        self.h3 = self._normal(share * (self.d - to_kspace(self.g)), share * rho2)
        self.h4 = self._normal(share * (self.g - coil_images), share * rho2)
