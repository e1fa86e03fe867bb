"""Isotropic total variation: forward differences, none across the border, real and imaginary parts under one root."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from recon_core.compiled import kernel
from recon_core.priors.base import ProximalPrior, sapg_step

_PROX_ITERATIONS = 4  # each call starts from the dual that the last one left


@kernel
def _differences(image: np.ndarray, x: int, out: np.ndarray, squares: np.ndarray) -> None:
    """out (part, direction, y) = the gradient in column x, and squares (y) = its squared length."""
    squares[:] = 0
    for part in range(len(image)):
        here, beside = image[part, x], image[part, min(x + 1, image.shape[1] - 1)]
        below, across, along = here[1:], out[part, 0], out[part, 1]
        for y in range(len(below)):
            along[y] = below[y] - here[y]
        along[len(below)] = 0
        for y in range(len(here)):
            across[y] = beside[y] - here[y]
            squares[y] += across[y] * across[y] + along[y] * along[y]


@kernel
def _add_transposed(field: np.ndarray, previous: np.ndarray, x: int, out: np.ndarray) -> None:
    """Add Dᵀ of a field (part, direction, y) in column x to `out`, given the field in column x − 1."""
    for part in range(len(out)):
        result, across, before, along = out[part, x], field[part, 0], previous[part, 0], field[part, 1]
        for y in range(len(result)):
            result[y] += before[y] - across[y] - along[y]
        below = result[1:]
        for y in range(len(below)):
            below[y] += along[y]


@kernel
def _add_huber_gradient(
    image: np.ndarray, weight: np.float32, smoothing: np.float32, columns: np.ndarray, squares: np.ndarray, out: np.ndarray
) -> None:
    columns[:] = 0
    for x in range(image.shape[1]):
        field = columns[x % 2]
        _differences(image, x, field, squares)
        for y in range(len(squares)):
            squares[y] = weight / max(np.sqrt(squares[y]), smoothing)
        for part in range(len(image)):
            for direction in range(2):
                values = field[part, direction]
                for y in range(len(squares)):
                    values[y] *= squares[y]
        _add_transposed(field, columns[1 - x % 2], x, out)


@kernel
def _virial(image: np.ndarray, smoothing: np.float32, region: np.ndarray, field: np.ndarray, squares: np.ndarray) -> float:
    total = 0.0
    for x in range(image.shape[1]):
        _differences(image, x, field, squares)
        for y in range(len(squares)):
            total += region[x, y] * squares[y] / max(np.sqrt(squares[y]), smoothing)
    return total


@kernel
def _chambolle(
    image: np.ndarray, radius: np.float32, iterations: int, dual: np.ndarray, field: np.ndarray, squares: np.ndarray, out: np.ndarray
) -> None:
    """Chambolle's fixed point (2004) for the prox of radius · TV; dual (1 + x, part, direction, y) starts with zeros."""
    step = np.float32(0.24)
    for iteration in range(iterations + 1):
        source, target = image.reshape(-1), out.reshape(-1)
        for index in range(len(source)):
            target[index] = source[index]
        for x in range(image.shape[1]):
            _add_transposed(dual[x + 1], dual[x], x, out)
        if iteration == iterations:
            return
        for x in range(image.shape[1]):
            _differences(out, x, field, squares)
            for y in range(len(squares)):
                squares[y] = radius / (radius + step * np.sqrt(squares[y]))
            for part in range(len(image)):
                for direction in range(2):
                    values, slope = dual[x + 1, part, direction], field[part, direction]
                    for y in range(len(squares)):
                        values[y] = (values[y] - step * slope[y]) * squares[y]


@dataclass
class _Workspace:
    columns: np.ndarray
    squares: np.ndarray
    dual: np.ndarray


class TotalVariation(ProximalPrior):
    """U(x) = τ Σ |∇x|."""

    def __init__(self, weight: float | None = None, smoothing: float = 0.7) -> None:
        self.estimates_weight = weight is None
        self.weight = weight or 0.3
        self.smoothing = smoothing

    def workspace(self, shape: tuple[int, ...]) -> _Workspace:
        parts, nx, ny = shape
        return _Workspace(*(np.zeros(size, np.float32) for size in ((2, parts, 2, ny), ny, (nx + 1, parts, 2, ny))))

    def curvature(self) -> float:
        return 8 * self.weight / self.smoothing

    def add_gradient(self, image: np.ndarray, out: np.ndarray, workspace: _Workspace) -> None:
        weight, smoothing = np.float32(self.weight), np.float32(self.smoothing)
        _add_huber_gradient(image, weight, smoothing, workspace.columns, workspace.squares, out)

    def prox(self, image: np.ndarray, scale: float, out: np.ndarray, workspace: _Workspace) -> None:
        radius = np.float32(scale * self.weight)
        _chambolle(image, radius, _PROX_ITERATIONS, workspace.dual, workspace.columns[0], workspace.squares, out)

    def statistics(self, image: np.ndarray, region: np.ndarray, workspace: _Workspace) -> np.ndarray:
        total = _virial(image, np.float32(self.smoothing), region, workspace.columns[0], workspace.squares)
        return np.array([total / (len(image) * np.count_nonzero(region))])

    def adapt(self, statistics: np.ndarray, gain: float) -> None:
        if self.estimates_weight:
            self.weight = sapg_step(self.weight, statistics[0], gain)
