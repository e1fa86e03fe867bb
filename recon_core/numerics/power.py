"""Sums of |z|², without the square roots of `np.abs` and without its temporary arrays."""

import numpy as np


def energy(values: np.ndarray) -> np.ndarray:
    """Σ |z|² along the first axis in the precision of the values."""
    values = np.ascontiguousarray(values, np.result_type(values, np.complex64))
    parts = values.reshape(len(values), -1).view(values.real.dtype)
    sums = np.einsum("ij,ij->j", parts, parts)
    return (sums[::2] + sums[1::2]).reshape(values.shape[1:])
