"""Linear systems that are known only by their product."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np


def conjugate_gradients(product: Callable[[np.ndarray], np.ndarray], target: np.ndarray, iterations: int) -> np.ndarray:
    """Towards the array x with product(x) = target, for a positive definite product."""
    residual, solution, direction, previous = target.copy(), np.zeros_like(target), np.zeros_like(target), np.inf
    for _ in range(iterations):
        power = np.vdot(residual, residual).real
        if not power > 0:
            break
        direction, previous = residual + np.float32(power / previous) * direction, power
        change = product(direction)
        length = power / np.vdot(direction, change).real
        solution += length * direction
        residual -= length * change
    return solution
