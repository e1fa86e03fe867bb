"""What a sampler needs to know of a kind of scan."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import ClassVar, Protocol

import numpy as np

from recon_core.findings import Finding


class Gram(Protocol):
    """AᴴWA on the parts (component, part, x, y) of an image, with buffers that only one thread may use."""

    def apply(self, image: np.ndarray, out: np.ndarray) -> None:
        """Write the result to `out`. A real image gets the real part."""


class Encoding(ABC):
    """The linear map A from an image (component, y, x) to its samples (coil, ...). An instance never changes."""

    #: It has parameters that burn-in is to estimate, by `adapted`.
    adapts: ClassVar[bool] = False
    #: W: the inverse variance of each sample relative to 1/σ², and 0 where unmeasured. It has no coil axis.
    weights: np.ndarray

    @abstractmethod
    def forward(self, image: np.ndarray) -> np.ndarray:
        """A x, zero where unmeasured."""

    @abstractmethod
    def adjoint(self, samples: np.ndarray) -> np.ndarray:
        """Aᴴ y."""

    @abstractmethod
    def gram(self) -> Gram:
        """The fast form of AᴴWA, for one chain."""

    @property
    @abstractmethod
    def norm_bound(self) -> float:
        """An upper bound on the largest eigenvalue of AᴴWA."""

    @property
    @abstractmethod
    def support(self) -> np.ndarray:
        """Boolean, axes (component, y, x): the pixels that the samples depend on."""

    @property
    @abstractmethod
    def frequencies(self) -> np.ndarray:
        """Each sample's distance from the centre of k-space, in cycles per pixel."""

    @property
    def crowding(self) -> np.ndarray | float:
        """How many samples share each one's cell of k-space. Aᴴ of the samples over this is the plain image."""
        return 1.0

    @property
    def noise_shares(self) -> np.ndarray:
        """Each sample's noise variance times its weight, over σ²: 1 if it has its full weight, and 0 if unmeasured."""
        return self.weights > 0

    @property
    def noise_groups(self) -> np.ndarray:
        """For each image column, the group of samples that it gives rise to. A group has one noise level.

        Groups are numbered from 0 and hold equally many samples. AᴴWA must not couple columns of different groups.
        """
        return np.zeros(self.support.shape[-1], int)

    def group_energy(self, samples: np.ndarray) -> np.ndarray:
        """yᴴWy of each noise group."""
        return np.array([np.sum(self.weights * np.abs(samples.astype(complex)) ** 2)])

    def shown(self, image: np.ndarray) -> np.ndarray:
        """Parts (component, part, x, y) whose root sum of squares is the image to show. The map is linear."""
        return image

    def adapted(self, image: np.ndarray, residual: np.ndarray) -> Encoding:
        """The encoding with parameters that leave less of the `residual` y − A `image`, or itself if none clearly do.

        Burn-in asks until it gets the same one back. The noise of a sample of weight 1 is about 1 in these units.
        """
        return self

    def parameters(self) -> dict[str, float]:
        """The adapted values to report, by name."""
        return {}

    def findings(self) -> list[Finding]:
        """What the user is to be told of them."""
        return []
