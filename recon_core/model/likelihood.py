"""The data's part of the posterior, for one measurement or for several that are sampled together."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from recon_core.model.encoding import Encoding, Gram
from recon_core.model.image import from_parts, joined, member_of, to_parts


class DataTerm(ABC):
    """½‖y/σ − Ax‖²_W, as a sampler needs it."""

    nonnegative: bool  #: the image is real and x ≥ 0

    @property
    @abstractmethod
    def members(self) -> Sequence[Likelihood]:
        """That of each measurement."""

    @property
    @abstractmethod
    def projection(self) -> np.ndarray:
        """AᴴWy as parts (component, part, x, y)."""

    @property
    @abstractmethod
    def air_precision(self) -> np.ndarray:
        """Axes (component, x, y): 1 where no sample depends on a pixel. A unit normal prior holds it there."""

    @property
    @abstractmethod
    def curvature(self) -> float:
        """An upper bound on the second derivative of the data term and the prior on air."""

    @property
    @abstractmethod
    def signal(self) -> float:
        """The weighted RMS of the real and imaginary parts of the samples."""

    @abstractmethod
    def gram(self) -> Gram:
        """AᴴWA, for one chain."""

    @abstractmethod
    def misfit(self, image: np.ndarray, gram_image: np.ndarray, sigma: float) -> np.ndarray:
        """The mean square of y − σAx in the noise group of each column (component, x), given x and AᴴWAx."""

    @abstractmethod
    def adapted(self, image: np.ndarray) -> DataTerm:
        """With the encodings adapted to this image, in parts and in the samples' units; itself if none changes."""

    def apart(self, images: dict[int, np.ndarray]) -> dict[int, Likelihood]:
        """That of each of these members, without what the others' images (set, y, x) add to its samples."""
        return {index: self.members[index] for index in images}


@dataclass(frozen=True, eq=False)
class Likelihood(DataTerm):
    """Whitened samples y with their encoding, and what follows from the two alone."""

    encoding: Encoding
    samples: np.ndarray  #: axes (coil, ...)
    nonnegative: bool = False

    @property
    def members(self) -> Sequence[Likelihood]:
        return (self,)

    @cached_property
    def projection(self) -> np.ndarray:
        return to_parts(self.encoding.adjoint(self.encoding.weights * self.samples), 1 if self.nonnegative else 2)

    @cached_property
    def air_precision(self) -> np.ndarray:
        return np.ascontiguousarray(~self.encoding.support.transpose(0, 2, 1), np.float32)

    @cached_property
    def curvature(self) -> float:
        return float(max(self.encoding.norm_bound, self.air_precision.max()))

    @cached_property
    def signal(self) -> float:
        return math.sqrt(self._energy.mean() / self._group_size)

    @cached_property
    def _energy(self) -> np.ndarray:
        return self.encoding.group_energy(self.samples)

    @cached_property
    def _group_size(self) -> float:
        return 2 * len(self.samples) * float(self.encoding.noise_shares.sum()) / len(self._energy)

    def gram(self) -> Gram:
        return self.encoding.gram()

    def misfit(self, image: np.ndarray, gram_image: np.ndarray, sigma: float) -> np.ndarray:
        groups = self.encoding.noise_groups
        excess = np.einsum("cpxy,cpxy->x", image, sigma * gram_image - 2 * self.projection, dtype=float)
        energy = np.maximum(self._energy + sigma * np.bincount(groups, excess), 0)
        return np.tile(energy[groups] / self._group_size, (len(image), 1))

    def adapted(self, image: np.ndarray) -> Likelihood:
        if not self.encoding.adapts:
            return self
        estimate = from_parts(image)
        encoding = self.encoding.adapted(estimate, self.samples - self.encoding.forward(estimate))
        return self if encoding is self.encoding else replace(self, encoding=encoding)


@dataclass(frozen=True, eq=False)
class JointLikelihood(DataTerm):
    """Independent measurements, each of its own member of the image."""

    likelihoods: Sequence[Likelihood]
    nonnegative: bool = False

    @property
    def members(self) -> Sequence[Likelihood]:
        return self.likelihoods

    @cached_property
    def projection(self) -> np.ndarray:
        return joined([member.projection for member in self.members])

    @cached_property
    def air_precision(self) -> np.ndarray:
        return joined([member.air_precision for member in self.members])

    @cached_property
    def curvature(self) -> float:
        return max(member.curvature for member in self.members)

    @cached_property
    def signal(self) -> float:
        return math.sqrt(np.mean([member.signal**2 for member in self.members]))

    def gram(self) -> Gram:
        return _Grams([member.gram() for member in self.members])

    def misfit(self, image: np.ndarray, gram_image: np.ndarray, sigma: float) -> np.ndarray:
        own = [member_of(index, len(self.members)) for index in range(len(self.members))]
        return joined([one.misfit(image[at], gram_image[at], sigma) for one, at in zip(self.members, own, strict=True)])

    def adapted(self, image: np.ndarray) -> JointLikelihood:
        members = [one.adapted(image[member_of(index, len(self.members))]) for index, one in enumerate(self.members)]
        return self if members == list(self.members) else replace(self, likelihoods=members)


@dataclass(frozen=True)
class _Grams:
    grams: list[Gram]

    def apply(self, image: np.ndarray, out: np.ndarray) -> None:
        for index, gram in enumerate(self.grams):
            own = member_of(index, len(self.grams))
            gram.apply(image[own], out[own])
