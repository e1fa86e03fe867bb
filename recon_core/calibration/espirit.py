"""Coil maps by sigpy's ESPIRiT (Uecker et al., 2014), on a coarse grid and on the block that was really measured."""

from __future__ import annotations

import numpy as np

from recon_core.numerics.compiled import sigpy_mri
from recon_core.numerics.fourier import resize

_GRID = 32  # a grid of 80 changes the error of an image by less than 1%
_KERNEL_WIDTH = 6
_LEAST_THRESHOLD = 0.02  # of the largest singular value; raised where the noise reaches above it
_POWER_ITERATIONS = 30


def espirit(block: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Unit maps (coil, y, x) of arbitrary phase and their eigenvalues (y, x), on a coarse grid, from a white block."""
    coils, width = block.shape[:2]
    kernel_width = min(_KERNEL_WIDTH, max(2, (width + 2) // 3))
    windows = np.lib.stride_tricks.sliding_window_view(block, (kernel_width, kernel_width), axis=(1, 2))
    matrix = windows.transpose(1, 2, 0, 3, 4).reshape(-1, coils * kernel_width**2)
    noise_edge = np.sqrt(2) * np.sqrt(matrix.shape).sum()  # the largest singular value of pure noise
    threshold = float(np.clip(1.5 * noise_edge / _largest_singular_value(matrix), _LEAST_THRESHOLD, 0.5))
    maps, eigenvalues = (
        sigpy_mri()
        .app.EspiritCalib(
            resize(block / np.abs(block).max(), (_GRID, _GRID)).astype(np.complex64),
            calib_width=width,
            kernel_width=kernel_width,
            thresh=threshold,
            crop=0,
            max_iter=_POWER_ITERATIONS,
            output_eigenvalue=True,
            show_pbar=False,
        )
        .run()
    )
    return np.nan_to_num(maps), np.nan_to_num(eigenvalues.real).reshape(_GRID, _GRID)


def _largest_singular_value(matrix: np.ndarray) -> float:
    vector = matrix[np.argmax(np.linalg.norm(matrix, axis=1))].conj()
    for _ in range(10):
        vector = ((matrix @ (vector / np.linalg.norm(vector))).conj() @ matrix).conj()
    return float(np.sqrt(np.linalg.norm(vector)))
