"""Applies a prior only in the box that holds the coil maps. The air beyond it has a unit normal prior of its own."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self, cast

import numpy as np

from recon_core.model.prior import Prior, ProximalPrior
from recon_core.numerics.compiled import kernel
from recon_core.priors.wrapping import WrappingPrior

_MARGIN = 4  # pixels of air on each side, so that a periodic prior does not tie opposite edges of the object together
_LARGEST_SHARE = 0.85  # of the image; a larger box saves less than its copies cost


@kernel
def _cut(image: np.ndarray, left: int, top: int, inner: np.ndarray, gradient: np.ndarray) -> None:
    """Copy the box to `inner`, and clear its gradient."""
    for component, part, x in np.ndindex(inner.shape[:3]):
        source, target = image[component, part, left + x, top:], inner[component, part, x]
        slopes = gradient[component, part, x]
        for y in range(len(target)):
            target[y], slopes[y] = source[y], 0


@kernel
def _add(gradient: np.ndarray, left: int, top: int, out: np.ndarray) -> None:
    for component, part, x in np.ndindex(gradient.shape[:3]):
        source, target = gradient[component, part, x], out[component, part, left + x, top:]
        for y in range(len(source)):
            target[y] += source[y]


class _Workspace(NamedTuple):
    image: np.ndarray
    gradient: np.ndarray
    scratch: Any


def in_box(prior: Prior, support: np.ndarray) -> Prior:
    """The prior on the box around `support` (x, y), where that saves time."""
    sides = []
    for places, size in zip(np.nonzero(support), support.shape, strict=True):
        length = min(int(np.ptp(places)) + 1 + 2 * _MARGIN, size)
        first = int(np.clip(places.min() - _MARGIN, 0, size - length))
        sides.append(slice(first, first + length))
    kind = _ProximalBoxed if isinstance(prior, ProximalPrior) else _Boxed
    return kind(prior, *sides) if support[*sides].size <= _LARGEST_SHARE * support.size else prior


@dataclass(frozen=True)
class _Boxed(WrappingPrior):
    columns: slice
    rows: slice

    def workspace(self, shape: tuple[int, ...]) -> _Workspace:
        inner = (*shape[:2], *(side.stop - side.start for side in (self.columns, self.rows)))
        return _Workspace(np.empty(inner, np.float32), np.empty(inner, np.float32), self.prior.workspace(inner))

    def add_gradient(self, image: np.ndarray, out: np.ndarray, workspace: _Workspace) -> None:
        _cut(image, self.columns.start, self.rows.start, workspace.image, workspace.gradient)
        self.prior.add_gradient(*workspace)
        _add(workspace.gradient, self.columns.start, self.rows.start, out)

    def statistics(self, image: np.ndarray, tissue: np.ndarray, workspace: _Workspace) -> np.ndarray:
        workspace.image[:] = image[..., self.columns, self.rows]
        return self.prior.statistics(workspace.image, tissue[:, self.columns, self.rows], workspace.scratch)


class _ProximalBoxed(_Boxed, ProximalPrior):
    def prox(self, image: np.ndarray, scale: float, out: np.ndarray, workspace: _Workspace) -> None:
        _cut(image, self.columns.start, self.rows.start, workspace.image, workspace.gradient)
        cast(ProximalPrior, self.prior).prox(workspace.image, scale, workspace.gradient, workspace.scratch)
        out[:] = image
        out[..., self.columns, self.rows] = workspace.gradient

    def unrounded(self) -> Self:
        return replace(self, prior=cast(ProximalPrior, self.prior).unrounded())
