"""The density that the chains sample, and what a chain is."""

from __future__ import annotations

from functools import cached_property
from typing import Any, NamedTuple, Protocol

import numpy as np

from recon_core.encodings.cartesian import Encoding, to_planes
from recon_core.encodings.gram import NormalOperator
from recon_core.model.prior import Prior
from recon_core.numerics.fourier import to_image


class Posterior:
    """exp(−½‖y/σ − Ax‖²_W − U(x)) for an image x in units of σ, on x ≥ 0 if `nonnegative`.

    A pixel that no coil map covers holds no tissue; a unit normal prior keeps it from wandering.
    """

    def __init__(
        self, encoding: Encoding, kspace: np.ndarray, prior: Prior, noise: float = 1.0, nonnegative: bool = False
    ) -> None:
        self.encoding, self.kspace, self.prior = encoding, kspace, prior
        self.noise = noise  #: σ, in the units of `kspace`
        self.nonnegative = nonnegative
        self.parts = 1 if nonnegative else 2
        #: AᴴWy, in the units of `kspace`
        self.projection = to_planes(encoding.adjoint(encoding.weights * kspace), self.parts)
        power = np.ascontiguousarray(encoding.coil_power.T)
        self.uncovered = (power == 0).astype(np.float32)  #: precision of the extra prior, axes (x, y)
        self.coil_power = power
        self.data_curvature = float(max(power.max() * encoding.weights.max(), self.uncovered.max()))
        self.measurements = 2 * len(kspace) * np.count_nonzero(encoding.weights)  #: real numbers measured
        # Where whole lines are sampled, each image column is a problem of its own, with a noise level of its own.
        self.separable = bool((encoding.weights == encoding.weights[:, :1]).all())
        lines = encoding.weights.any(1)
        samples = kspace[:, lines].astype(complex)
        energy = encoding.weights[lines] * (np.abs(to_image(samples, (-1,)) if self.separable else samples) ** 2).sum(0)
        self._energy = energy.sum(0) if self.separable else np.full(len(power), energy.sum() / len(power))
        self.data_energy = float(energy.sum())
        #: (σ / the column's own noise level)², at most 1; axis (x,)
        self.column_weights = np.ones(len(power), np.float32)

    @cached_property
    def normal(self) -> NormalOperator:
        """AᴴWA; each chain takes a clone."""
        return NormalOperator(self.encoding)

    def misfit(self, image: np.ndarray, normal_image: np.ndarray) -> np.ndarray:
        """The mean square of y − Ax in each column (x,), in the units of `kspace`, given x and AᴴWAx."""
        excess = np.einsum("pxy,pxy->x", image, self.noise * normal_image - 2 * self.projection, dtype=float)
        energy = self._energy + self.noise * (excess if self.separable else excess.mean())
        return np.maximum(energy, 0) * len(energy) / self.measurements


class Motion(NamedTuple):
    """The velocity that carried a chain over the last half of its step."""

    velocity: np.ndarray
    step: float


class Chain(Protocol):
    """A Markov chain on a posterior."""

    image: np.ndarray  #: the current sample, planes (part, x, y) in units of σ
    workspace: Any  #: the prior's
    motion: Motion | None

    @property
    def prior_image(self) -> np.ndarray:
        """The variable that the prior acts on."""

    def step(self) -> None:
        """Move to the next sample."""
