"""Isotropic total variation."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Self

import numpy as np

from recon_core.priors.kernels.differences import GradientPenalty, chambolle_prox
from recon_core.priors.weighted import NormPrior, sapg_step

_PROX_ITERATIONS = 4  # each call starts from the dual that the last one left


@dataclass
class _Workspace:
    penalty: GradientPenalty
    dual: np.ndarray


@dataclass(frozen=True)
class TotalVariation(NormPrior):
    """U(x) = τ Σ |∇x|."""

    weight: float = 0.3

    def workspace(self, shape: tuple[int, ...]) -> _Workspace:
        _, parts, nx, ny = shape
        return _Workspace(GradientPenalty(shape[1:]), np.zeros((nx + 1, parts, 2, ny), np.float32))

    def curvature(self) -> float:
        return 8 * self.weight / self.width

    def add_gradient(self, image: np.ndarray, out: np.ndarray, workspace: _Workspace) -> None:
        workspace.penalty.add_gradient(image[0], self.weight, self.width, out[0])

    def prox(self, image: np.ndarray, scale: float, out: np.ndarray, workspace: _Workspace) -> None:
        radius, scratch = np.float32(scale * self.weight), workspace.penalty
        chambolle_prox(image[0], radius, _PROX_ITERATIONS, workspace.dual, scratch.columns[0], scratch.squares, out[0])

    def statistics(self, image: np.ndarray, tissue: np.ndarray, workspace: _Workspace) -> np.ndarray:
        return np.array([workspace.penalty.virial(image[0], self.width, tissue[0])])

    def adapted(self, statistics: np.ndarray, gain: float) -> Self:
        return self.with_estimates(weight=sapg_step(self.weight, statistics[0], gain))
