"""Linear systems that are known only by their product."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

_LANCZOS_MARGIN = 1.05


def conjugate_gradients(product: Callable[[np.ndarray], np.ndarray], target: np.ndarray, iterations: int) -> np.ndarray:
    """Towards the array x with product(x) = target, for a positive definite product."""
    residual, solution, direction, previous = target.copy(), np.zeros_like(target), np.zeros_like(target), np.inf
    for _ in range(iterations):
        power = np.vdot(residual, residual).real
        if not power > 0:
            break
        direction, previous = residual + np.float32(power / previous) * direction, power
        change = product(direction)
        curvature = np.vdot(direction, change).real
        if not curvature > 0:  # the residual has vanished, and its square underflows
            break
        length = power / curvature
        solution += length * direction
        residual -= length * change
    return solution


def ridge_solution(
    apply: Callable[[np.ndarray, np.ndarray], None], target: np.ndarray, iterations: int, ridge: float = 0.0
) -> np.ndarray:
    """Towards x with (G + ridge) x = target. `apply` writes G times a float32 array to its second argument."""

    def product(vector: np.ndarray) -> np.ndarray:
        out = np.empty_like(vector)
        apply(vector, out)
        return out + np.float32(ridge) * vector

    return conjugate_gradients(product, target, iterations)


def largest_eigenvalue(apply: Callable[[np.ndarray, np.ndarray], None], shape: Sequence[int]) -> float:
    """A little above it, by Lanczos. `apply` writes a symmetric product with a float32 array to its second argument."""
    from scipy.sparse.linalg import LinearOperator, eigsh

    start = np.random.default_rng(0).standard_normal(shape, np.float32) + 1

    def product(vector: np.ndarray) -> np.ndarray:
        out = np.empty_like(start)
        apply(vector.reshape(start.shape), out)
        return out.ravel()

    operator = LinearOperator((start.size, start.size), product, dtype=np.float32)
    largest = eigsh(operator, 1, which="LA", v0=start.ravel(), ncv=12, tol=0.05, return_eigenvectors=False)[0]
    return float(_LANCZOS_MARGIN * largest)
