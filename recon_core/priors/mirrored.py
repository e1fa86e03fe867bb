"""Keeps a periodic prior from tying the two ends of a volume together: each end sees its own mirror image instead."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from recon_core.model.prior import Prior
from recon_core.priors.wrapping import WrappingPrior

_REACH = 3  # pixels over which the adaptive prior's gradient depends on the image
_ROW_REACH = 4  # which also keeps the blocks of the default wavelet where they are

Ends = tuple[bool, bool]


def mirrored(prior: Prior, components: Ends = (False, False), rows: Ends = (False, False)) -> Prior:
    """The prior with mirrors before the first and after the last component, and row, as these say."""
    margins = (_REACH * components[0], _REACH * components[1]), (_ROW_REACH * rows[0], _ROW_REACH * rows[1])
    if isinstance(prior, _Mirrored) and not any(components):  # one copy of the image serves both
        return replace(prior, rows=margins[1])
    return _Mirrored(prior, *margins) if any(components + rows) else prior


class _Workspace(NamedTuple):
    image: np.ndarray
    gradient: np.ndarray
    scratch: Any


@cache
def _reflections(size: int, margins: tuple[int, int]) -> list[tuple[int, int]]:
    """Each index in the margins of a padded axis, with the index of the value that it mirrors."""
    sources = np.pad(np.arange(size) + margins[0], margins, "symmetric").tolist()
    return [(index, source) for index, source in enumerate(sources) if index != source]


@dataclass(frozen=True)
class _Mirrored(WrappingPrior):
    """The gradient is that of the mirrored image, within the true one.

    For a prior that is symmetric under reflection, and reaches no further than the margins, that is the gradient of
    half the energy of the image beside its mirror image. For the learned prior and long wavelets it is nearly so.
    """

    couples = ("component", "part", "x", "y")

    components: tuple[int, int]  #: the margins, in pixels
    rows: tuple[int, int]

    def _inside(self, padded: np.ndarray) -> np.ndarray:
        (first, after), (top, below) = self.components, self.rows
        return padded[first : len(padded) - after, ..., top : padded.shape[-1] - below]

    def _pad(self, image: np.ndarray, padded: np.ndarray) -> np.ndarray:
        self._inside(padded)[:] = image
        for index, source in _reflections(image.shape[-1], self.rows):
            padded[..., index] = padded[..., source]
        for index, source in _reflections(len(image), self.components):
            padded[index] = padded[source]
        return padded

    def workspace(self, shape: tuple[int, ...]) -> _Workspace:
        padded = (shape[0] + sum(self.components), *shape[1:3], shape[3] + sum(self.rows))
        return _Workspace(np.zeros(padded, np.float32), np.zeros(padded, np.float32), self.prior.workspace(padded))

    def add_gradient(self, image: np.ndarray, out: np.ndarray, workspace: _Workspace) -> None:
        workspace.gradient.fill(0)
        self.prior.add_gradient(self._pad(image, workspace.image), workspace.gradient, workspace.scratch)
        out += self._inside(workspace.gradient)

    def statistics(self, image: np.ndarray, tissue: np.ndarray, workspace: _Workspace) -> np.ndarray:
        within = np.pad(tissue, (self.components, (0, 0), self.rows))
        return self.prior.statistics(self._pad(image, workspace.image), within, workspace.scratch)
