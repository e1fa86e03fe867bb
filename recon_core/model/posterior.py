"""The density that the chains sample."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from recon_core.model.encoding import Encoding
from recon_core.model.image import to_parts
from recon_core.model.prior import Prior


@dataclass(frozen=True, eq=False)
class Likelihood:
    """Whitened samples y with their encoding, and what follows from the two alone."""

    encoding: Encoding
    samples: np.ndarray  #: axes (coil, ...)
    nonnegative: bool = False  #: the image is real and x ≥ 0

    @cached_property
    def projection(self) -> np.ndarray:
        """AᴴWy as parts (component, part, x, y)."""
        return to_parts(self.encoding.adjoint(self.encoding.weights * self.samples), 1 if self.nonnegative else 2)

    @cached_property
    def air_precision(self) -> np.ndarray:
        """Axes (component, x, y): 1 where no sample depends on a pixel. A unit normal prior holds it there."""
        return np.ascontiguousarray(~self.encoding.support.transpose(0, 2, 1), np.float32)

    @cached_property
    def curvature(self) -> float:
        """An upper bound on the second derivative of the data term and the prior on air."""
        return float(max(self.encoding.norm_bound, self.air_precision.max()))

    @cached_property
    def signal(self) -> float:
        """The weighted RMS of the real and imaginary parts of the samples."""
        return math.sqrt(self._energy.mean() / self._group_size)

    @cached_property
    def _energy(self) -> np.ndarray:
        return self.encoding.group_energy(self.samples)

    @cached_property
    def _group_size(self) -> float:
        return 2 * len(self.samples) * np.count_nonzero(self.encoding.weights) / len(self._energy)

    def misfit(self, image: np.ndarray, gram_image: np.ndarray, sigma: float) -> np.ndarray:
        """The mean square of y − σAx in the noise group of each column (x,), given the parts of x and of AᴴWAx."""
        groups = self.encoding.noise_groups
        excess = np.einsum("cpxy,cpxy->x", image, sigma * gram_image - 2 * self.projection, dtype=float)
        return np.maximum(self._energy + sigma * np.bincount(groups, excess), 0)[groups] / self._group_size


@dataclass(frozen=True, eq=False)
class Posterior:
    """exp(−½‖y/σ − Ax‖²_W − U(x)) for an image x in units of σ."""

    likelihood: Likelihood
    prior: Prior
    sigma: float  #: the noise level, in the units of the whitened samples
    #: (σ / the noise level of the column's own group)², at most 1; float32, axis (x,)
    column_weights: np.ndarray

    @classmethod
    def of(cls, likelihood: Likelihood, prior: Prior, sigma: float = 1.0) -> Posterior:
        """The posterior with one noise level for all samples."""
        return cls(likelihood, prior, sigma, np.ones(len(likelihood.encoding.noise_groups), np.float32))
