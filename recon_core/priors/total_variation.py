"""Isotropic total variation."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from recon_core.model.prior import ProximalPrior, sapg_step
from recon_core.numerics.compiled import kernel
from recon_core.priors.kernels.differences import GradientPenalty, add_transposed, column_differences

_PROX_ITERATIONS = 4  # each call starts from the dual that the last one left


@kernel
def _chambolle(
    image: np.ndarray,
    radius: np.float32,
    iterations: int,
    dual: np.ndarray,
    field: np.ndarray,
    squares: np.ndarray,
    out: np.ndarray,
) -> None:
    """Chambolle's fixed point (2004) for the prox of radius · TV; dual (1 + x, part, direction, y) opens with zeros."""
    step = np.float32(0.24)
    for iteration in range(iterations + 1):
        source, target = image.reshape(-1), out.reshape(-1)
        for index in range(len(source)):
            target[index] = source[index]
        for x in range(image.shape[1]):
            add_transposed(dual[x + 1], dual[x], x, out)
        if iteration == iterations:
            return
        for x in range(image.shape[1]):
            column_differences(out, x, field, squares)
            for y in range(len(squares)):
                squares[y] = radius / (radius + step * np.sqrt(squares[y]))
            for part in range(len(image)):
                for direction in range(2):
                    values, slope = dual[x + 1, part, direction], field[part, direction]
                    for y in range(len(squares)):
                        values[y] = (values[y] - step * slope[y]) * squares[y]


@dataclass
class _Workspace:
    penalty: GradientPenalty
    dual: np.ndarray


class TotalVariation(ProximalPrior):
    """U(x) = τ Σ |∇x|."""

    def __init__(self, weight: float | None = None, smoothing: float = 0.7) -> None:
        self.estimates_weight = weight is None
        self.weight = weight or 0.3
        self.smoothing = smoothing

    def workspace(self, shape: tuple[int, ...]) -> _Workspace:
        parts, nx, ny = shape
        return _Workspace(GradientPenalty(shape), np.zeros((nx + 1, parts, 2, ny), np.float32))

    def curvature(self) -> float:
        return 8 * self.weight / self.smoothing

    def add_gradient(self, image: np.ndarray, out: np.ndarray, workspace: _Workspace) -> None:
        workspace.penalty.add_gradient(image, self.weight, self.smoothing, out)

    def prox(self, image: np.ndarray, scale: float, out: np.ndarray, workspace: _Workspace) -> None:
        radius, scratch = np.float32(scale * self.weight), workspace.penalty
        _chambolle(image, radius, _PROX_ITERATIONS, workspace.dual, scratch.columns[0], scratch.squares, out)

    def statistics(self, image: np.ndarray, region: np.ndarray, workspace: _Workspace) -> np.ndarray:
        return np.array([workspace.penalty.virial(image, self.smoothing, region)])

    def adapt(self, statistics: np.ndarray, gain: float) -> None:
        if self.estimates_weight:
            self.weight = sapg_step(self.weight, statistics[0], gain)
