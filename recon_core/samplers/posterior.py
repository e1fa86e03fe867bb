"""The density that the chains sample, and what a chain is."""

from __future__ import annotations

from functools import cached_property
from typing import Any, Protocol

import numpy as np

from recon_core.encoding import Encoding, to_planes
from recon_core.normal_operator import NormalOperator
from recon_core.priors.base import Prior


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
        self.data_energy = float(np.sum(encoding.weights * (np.abs(kspace) ** 2).sum(0), dtype=float))

    @cached_property
    def normal(self) -> NormalOperator:
        """AᴴWA; each chain takes a clone."""
        return NormalOperator(self.encoding)

    def residual(self, image: np.ndarray, normal_image: np.ndarray) -> float:
        """The RMS of y − Ax in the units of `kspace`, given x and AᴴWAx."""
        cross, fitted = (np.einsum("pxy,pxy->", image, other, dtype=float) for other in (self.projection, normal_image))
        energy = self.data_energy - 2 * self.noise * cross + self.noise**2 * fitted
        return float(np.sqrt(max(energy, 0) / self.measurements))


class Chain(Protocol):
    """A Markov chain on a posterior."""

    image: np.ndarray  #: the current sample, planes (part, x, y) in units of σ
    workspace: Any  #: the prior's

    @property
    def prior_image(self) -> np.ndarray:
        """The variable that the prior acts on."""

    def step(self) -> None:
        """Move to the next sample."""
