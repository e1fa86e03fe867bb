"""Forward differences, none across the border, and penalties on their length with both parts under one root."""

from __future__ import annotations

import numpy as np

from recon_core.numerics.compiled import kernel


@kernel
def column_differences(image: np.ndarray, x: int, out: np.ndarray, squares: np.ndarray) -> None:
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
def add_transposed(field: np.ndarray, previous: np.ndarray, x: int, out: np.ndarray) -> None:
    """Add Dᵀ of a field (part, direction, y) in column x to `out`, given the field in column x − 1."""
    for part in range(len(out)):
        result, across, before, along = out[part, x], field[part, 0], previous[part, 0], field[part, 1]
        for y in range(len(result)):
            result[y] += before[y] - across[y] - along[y]
        below = result[1:]
        for y in range(len(below)):
            below[y] += along[y]


@kernel
def _to_stiffness(squares: np.ndarray, weight: np.float32, width: np.float32, logarithmic: bool) -> None:
    """Turn squared lengths s² into φ′(s)/s, where φ is Huber's function or ½ log(width² + s²)."""
    if logarithmic:
        for y in range(len(squares)):
            squares[y] = weight / (width * width + squares[y])
    else:
        for y in range(len(squares)):
            squares[y] = weight / max(np.sqrt(squares[y]), width)


@kernel
def _add_gradient(
    image: np.ndarray,
    weight: np.float32,
    width: np.float32,
    logarithmic: bool,
    columns: np.ndarray,
    squares: np.ndarray,
    out: np.ndarray,
) -> None:
    columns[:] = 0
    for x in range(image.shape[1]):
        field = columns[x % 2]
        column_differences(image, x, field, squares)
        _to_stiffness(squares, weight, width, logarithmic)
        for part in range(len(image)):
            for direction in range(2):
                values = field[part, direction]
                for y in range(len(squares)):
                    values[y] *= squares[y]
        add_transposed(field, columns[1 - x % 2], x, out)


@kernel
def _virial(
    image: np.ndarray,
    width: np.float32,
    logarithmic: bool,
    tissue: np.ndarray,
    columns: np.ndarray,
    squares: np.ndarray,
) -> float:
    total = 0.0
    stiffness = columns[1, 0, 0]
    for x in range(image.shape[1]):
        column_differences(image, x, columns[0], squares)
        for y in range(len(squares)):
            stiffness[y] = squares[y]
        _to_stiffness(stiffness, np.float32(1), width, logarithmic)
        for y in range(len(squares)):
            total += tissue[x, y] * squares[y] * stiffness[y]
    return total


@kernel
def chambolle_prox(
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
        for part in range(len(image)):
            for x in range(image.shape[1]):
                source, target = image[part, x], out[part, x]
                for y in range(len(source)):
                    target[y] = source[y]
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


class GradientPenalty:
    """Σ φ(|∇x|) with one chain's scratch arrays; φ is Huber's function, or ½ log(width² + ·²) if `logarithmic`."""

    def __init__(self, shape: tuple[int, ...], logarithmic: bool = False) -> None:
        parts, _, ny = shape
        self._logarithmic = logarithmic
        self.columns, self.squares = np.zeros((2, parts, 2, ny), np.float32), np.zeros(ny, np.float32)

    def add_gradient(self, image: np.ndarray, weight: float, width: float, out: np.ndarray) -> None:
        _add_gradient(image, np.float32(weight), np.float32(width), self._logarithmic, self.columns, self.squares, out)

    def virial(self, image: np.ndarray, width: float, tissue: np.ndarray) -> float:
        """x·∇ of the penalty, for each real unknown in `tissue` (x, y)."""
        total = _virial(image, np.float32(width), self._logarithmic, tissue, self.columns, self.squares)
        return total / (len(image) * np.count_nonzero(tissue))
