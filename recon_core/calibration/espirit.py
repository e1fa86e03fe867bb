"""Coil maps by sigpy's ESPIRiT (Uecker et al., 2014), on a coarse grid and on the block that was really measured."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np

from recon_core.calibration.columns import SmoothCompression
from recon_core.model.precedent import Eigenmaps
from recon_core.numerics.foreign_kernels import as_kernel, import_library
from recon_core.numerics.fourier import resize

_GRID = 32  # a grid of 80 changes the error of an image by less than 1%
_KERNEL_WIDTH = 6  # 4 takes a third of the time, and can double the error where many coils see strong signal
_LEAST_THRESHOLD = 0.02  # of the largest singular value; raised where the noise reaches above it
_POWER_ITERATIONS = 30
_SECOND_ITERATIONS = 8  # where a second set matters, the third eigenvalue is far below it


def espirit(lines: np.ndarray) -> tuple[Eigenmaps, Eigenmaps]:
    """The first two eigenvectors, from the square block in the middle of white lines (coil, ky, kx).

    There must be two coils or more. Lines that go on beyond the block let it be compressed column by column first.
    """
    if (compression := SmoothCompression.of(lines)) is None:
        return _eigenmaps(resize(lines, lines.shape[1:2]))
    found = _eigenmaps(compression.block, compression.on_grid(_GRID).conj().sum(1, keepdims=True))
    first, second = (replace(one, maps=compression.restored(one.maps)) for one in found)
    return first, second


def _eigenmaps(block: np.ndarray, start: np.ndarray | float = 1.0) -> tuple[Eigenmaps, Eigenmaps]:
    """The power method begins at `start` (x, y, coil), and keeps much of it where two eigenvalues are close."""
    coils, width = block.shape[:2]
    kernel_width = min(_KERNEL_WIDTH, max(2, (width + 2) // 3))
    windows = np.lib.stride_tricks.sliding_window_view(block, (kernel_width, kernel_width), axis=(1, 2))
    matrix = windows.transpose(1, 2, 0, 3, 4).reshape(-1, coils * kernel_width**2)
    noise_edge = np.sqrt(2) * np.sqrt(matrix.shape).sum()  # the largest singular value of pure noise
    threshold = float(np.clip(1.5 * noise_edge / _largest_singular_value(matrix), _LEAST_THRESHOLD, 0.5))
    calibration = _sigpy_espirit()(
        resize(block / np.abs(block).max(), (_GRID, _GRID)).astype(np.complex64),
        calib_width=width,
        kernel_width=kernel_width,
        thresh=threshold,
        crop=0,
        max_iter=_POWER_ITERATIONS,
        output_eigenvalue=True,
        show_pbar=False,
    )
    calibration.mps[..., 0] = start
    maps, eigenvalues = calibration.run()
    first = Eigenmaps(np.nan_to_num(maps), np.nan_to_num(eigenvalues.real).reshape(_GRID, _GRID), width)
    return first, _next_eigenmaps(calibration.alg.A, first)


@cache
def _sigpy_espirit() -> Any:
    """sigpy's class. Its one compiled loop is loaded through our cache, which may be read-only or damaged."""
    return as_kernel(import_library("sigpy.block"), "_array_to_blocks2")(import_library("sigpy.mri").app.EspiritCalib)


def _next_eigenmaps(operator: Callable[[np.ndarray], np.ndarray], first: Eigenmaps) -> Eigenmaps:
    """sigpy returns one eigenvector. The next comes from power iteration on its operator, orthogonally to that one."""
    known = np.ascontiguousarray(first.maps.T)[..., None]  # sigpy's axes are (x, y, coil, 1)
    adjoint = known.conj().swapaxes(-1, -2)
    vector = np.random.default_rng(0).standard_normal((known.shape[2], 2), np.float32).view(np.complex64)
    for _ in range(_SECOND_ITERATIONS):
        vector = operator(vector)
        vector -= known * (adjoint @ vector)
        values = np.linalg.norm(vector, axis=-2, keepdims=True)
        vector /= np.maximum(values, 1e-20)
    return Eigenmaps(vector[..., 0].T, values[..., 0, 0].T, first.block_width)


def _largest_singular_value(matrix: np.ndarray) -> float:
    vector = matrix[np.argmax(np.linalg.norm(matrix, axis=1))].conj()
    for _ in range(10):
        vector = ((matrix @ (vector / np.linalg.norm(vector))).conj() @ matrix).conj()
    return float(np.sqrt(np.linalg.norm(vector)))
