"""Fourier transforms between a centred grid and points off it, by FINUFFT (Barnett, Magland and af Klinteberg, 2019).

Points have axes (..., 2) and hold (kx, ky) in cycles per field of view. The transforms are plain sums, without a
normalising factor. They run on one thread, so that their rounding does not depend on the number of cores.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

_TOLERANCE = 1e-6


def _angles(points: np.ndarray, shape: Sequence[int]) -> list[np.ndarray]:
    return [2 * np.pi / size * points[..., 1 - axis].ravel().astype(float) for axis, size in enumerate(shape)]


def at_points(images: np.ndarray, points: np.ndarray) -> np.ndarray:
    """The spectra of images (..., y, x) at the points."""
    import finufft

    shape = images.shape[-2:]
    stack = np.ascontiguousarray(images, complex).reshape(-1, *shape)
    rows, columns = _angles(points, shape)
    values = finufft.nufft2d2(rows, columns, stack, eps=_TOLERANCE, isign=-1, nthreads=1)
    return values.reshape(images.shape[:-2] + points.shape[:-1]).astype(np.complex64)


def on_grid(samples: np.ndarray, points: np.ndarray, shape: Sequence[int]) -> np.ndarray:
    """The adjoint of `at_points`: images (..., y, x) of this shape."""
    import finufft

    stack = np.ascontiguousarray(samples, complex).reshape(-1, points.size // 2)
    rows, columns = _angles(points, shape)
    images = finufft.nufft2d1(rows, columns, stack, tuple(shape), eps=_TOLERANCE, isign=1, nthreads=1)
    return images.reshape(*samples.shape[: samples.ndim - points.ndim + 1], *shape).astype(np.complex64)


def toeplitz_gain(weights: np.ndarray, points: np.ndarray, shape: Sequence[int], lengths: Sequence[int]) -> np.ndarray:
    """The real spectrum, uncentred on a grid of `lengths`, of the convolution on_grid(weights · at_points(image)).

    It is exact for an image that is zero outside a box of half those lengths.
    """
    response = on_grid(weights, points * np.divide(lengths, shape)[::-1], lengths)
    return np.fft.fft2(np.fft.ifftshift(response)).real


def _blurred(values: np.ndarray, points: np.ndarray, shape: Sequence[int]) -> np.ndarray:
    """The sum of the values within about a cell of each point, under a positive kernel of unit area."""
    tapers = [1 - np.abs(np.arange(2 * size) - size) / size for size in shape]
    response = on_grid(values, 2 * points, [2 * size for size in shape]) * np.outer(*tapers)
    return at_points(response, 2 * points).real / math.prod(shape)


def density(counts: np.ndarray, points: np.ndarray, shape: Sequence[int], refinements: int = 0) -> np.ndarray:
    """The samples in a cell of k-space about each point: 1 on a Cartesian grid, 2 along a lone oversampled spoke.

    Each refinement (Pipe and Menon, 1999) sharpens the peak at the centre, as gridding needs it.
    """
    result = np.maximum(_blurred(counts, points, shape), 1)
    for _ in range(refinements):
        result = np.maximum(result * _blurred(counts / result, points, shape), 1)
    return result
