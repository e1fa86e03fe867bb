"""Gives each component of an image its own copy of a prior, with its own parameters."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from recon_core.model.prior import Prior, ProximalPrior


def for_sets(prior: Prior, count: int) -> Prior:
    """A copy of the prior for each of `count` sets of maps, which sees that set's components."""
    if count == 1:
        return prior
    return (_ProximalCopies if isinstance(prior, ProximalPrior) else _Copies)((prior,) * count)


def pooled_statistics(prior: Prior, image: np.ndarray, tissue: np.ndarray, workspace: Any) -> np.ndarray:
    """The statistics of a 2-D prior over the tissue of all components together."""
    sizes = tissue.sum((1, 2))
    each = [prior.statistics(image[at, None], tissue[at, None], workspace) for at in np.flatnonzero(sizes)]
    return np.array(each).T @ (sizes[sizes > 0] / sizes.sum())


@dataclass(frozen=True)
class _Copies(Prior):
    priors: tuple[Any, ...]

    @property
    def cooling(self) -> float:  # type: ignore[override]
        return self.priors[0].cooling

    def _each(self, workspace: list[Any], *arrays: np.ndarray) -> Iterator[tuple[Any, ...]]:
        """Each prior with its workspace and its components of the arrays."""
        return zip(self.priors, workspace, *(np.split(array, len(self.priors)) for array in arrays), strict=True)

    def workspace(self, shape: tuple[int, ...]) -> list[Any]:
        return [prior.workspace((shape[0] // len(self.priors), *shape[1:])) for prior in self.priors]

    def curvature(self) -> float:
        return max(prior.curvature() for prior in self.priors)

    def add_gradient(self, image: np.ndarray, out: np.ndarray, workspace: list[Any]) -> None:
        for prior, scratch, component, result in self._each(workspace, image, out):
            prior.add_gradient(component, result, scratch)

    def forerunner(self) -> Self:
        return replace(self, priors=tuple(prior.forerunner() for prior in self.priors))

    def parameters(self) -> dict[str, float]:
        """Those of the first component, which holds most of the image."""
        return self.priors[0].parameters()

    def statistics(self, image: np.ndarray, tissue: np.ndarray, workspace: list[Any]) -> np.ndarray:
        each = self._each(workspace, image, tissue)
        return np.array([prior.statistics(component, where, scratch) for prior, scratch, component, where in each])

    def adapted(self, statistics: np.ndarray, gain: float) -> Self:
        priors = (prior.adapted(own, gain) for prior, own in zip(self.priors, statistics, strict=True))
        return replace(self, priors=tuple(priors))


class _ProximalCopies(_Copies, ProximalPrior):
    def prox(self, image: np.ndarray, scale: float, out: np.ndarray, workspace: list[Any]) -> None:
        for prior, scratch, component, result in self._each(workspace, image, out):
            prior.prox(component, scale, result, scratch)

    def unrounded(self) -> Self:
        return replace(self, priors=tuple(prior.unrounded() for prior in self.priors))
