"""Coil maps by sigpy's ESPIRiT (Uecker et al., 2014), on a coarse grid and on the block that was really measured."""

from __future__ import annotations

import numpy as np

from recon_core.compiled import kernel, sigpy_mri
from recon_core.fourier import centred, resize, to_image

SMALLEST_BLOCK = 6
_LARGEST_BLOCK = 24
_GRID = 40
THRESH=0.02
KERNEL=6
ITER=20
PHASEW=1.0


def calibration_block(kspace: np.ndarray, mask: np.ndarray) -> np.ndarray:
    """The largest fully measured square (coil, ky, kx) about the centre of k-space, up to the size ESPIRiT needs.

    It may sit a little off centre, as blocks do: a shift in k-space changes no coil's map.
    """
    for width in range(min(_LARGEST_BLOCK, *mask.shape), 0, -1):
        rows, columns = (centred(width, size) for size in mask.shape)
        reach = width // 4
        shifts = [(down, right) for down in range(-reach, reach + 1) for right in range(-reach, reach + 1)]
        for down, right in sorted(shifts, key=lambda shift: abs(shift[0]) + abs(shift[1])):
            top, left = rows.start + down, columns.start + right
            window = np.s_[max(top, 0) : top + width, max(left, 0) : left + width]
            if np.count_nonzero(mask[window]) == width**2:
                return kspace[(slice(None), *window)]
    return kspace[:, :0, :0]


def espirit(block: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Unit maps (coil, y, x) of arbitrary phase and their eigenvalues (y, x), on a coarse grid, from a white block."""
    coils, width = block.shape[:2]
    kernel_width = min(KERNEL, max(2, (width + 2) // 3))
    windows = np.lib.stride_tricks.sliding_window_view(block, (kernel_width, kernel_width), axis=(1, 2))
    matrix = windows.transpose(1, 2, 0, 3, 4).reshape(-1, coils * kernel_width**2)
    noise_edge = np.sqrt(2) * np.sqrt(matrix.shape).sum()  # the largest singular value of pure noise
    threshold = float(np.clip(1.1*noise_edge / _largest_singular_value(matrix), THRESH, 0.5))
    maps, eigenvalues = sigpy_mri().app.EspiritCalib(
        resize(block / np.abs(block).max(), (_GRID, _GRID)).astype(np.complex64),
        calib_width=width,
        kernel_width=kernel_width,
        thresh=threshold,
        crop=0,
        max_iter=ITER,
        output_eigenvalue=True,
        show_pbar=False,
    ).run()
    return np.nan_to_num(maps), np.nan_to_num(eigenvalues.real).reshape(_GRID, _GRID)


def _largest_singular_value(matrix: np.ndarray) -> float:
    vector = matrix[np.argmax(np.linalg.norm(matrix, axis=1))].conj()
    for _ in range(10):
        vector = ((matrix @ (vector / np.linalg.norm(vector))).conj() @ matrix).conj()
    return float(np.sqrt(np.linalg.norm(vector)))


def _cubic_taps(coarse: int, fine: int) -> tuple[np.ndarray, np.ndarray]:
    """Indices and weights (fine, 4) of periodic cubic interpolation between grids that share their origin."""
    position = (np.arange(fine) - fine // 2) * coarse / fine + coarse // 2
    left = np.floor(position)
    t = (position - left)[:, None]
    weights = np.hstack([-t * (t - 1) * (t - 2) / 6, (t * t - 1) * (t - 2) / 2, -t * (t + 1) * (t - 2) / 2, t * (t * t - 1) / 6])
    return (left.astype(np.int64)[:, None] + np.arange(-1, 3)) % coarse, weights.astype(np.float32)


@kernel
def _project(
    maps: np.ndarray,
    rows: np.ndarray,
    row_weights: np.ndarray,
    columns: np.ndarray,
    column_weights: np.ndarray,
    guide: np.ndarray,
    out: np.ndarray,
) -> None:
    """out (y, x, coil) += Σ weight · s sᴴ guide, over the coarse maps s (y, x, coil) around each pixel."""
    for y in range(len(rows)):
        for x in range(len(columns)):
            target, result = guide[y, x], out[y, x]
            for i in range(4):
                for j in range(4):
                    near = maps[rows[y, i], columns[x, j]]
                    overlap = np.complex64(0)
                    for coil in range(len(near)):
                        overlap += np.conj(near[coil]) * target[coil]
                    overlap *= row_weights[y, i] * column_weights[x, j]
                    for coil in range(len(near)):
                        result[coil] += overlap * near[coil]


def refine_grid(coarse: np.ndarray, guide: np.ndarray) -> np.ndarray:
    """Unit maps on the grid of `guide` (coil, y, x), with its phase.

    What is interpolated is each map's projector s sᴴ, which is smooth however the map's own phase jumps.
    """
    rows, columns = (_cubic_taps(*sizes) for sizes in zip(coarse.shape[1:], guide.shape[1:], strict=True))
    coarse, guide = (np.ascontiguousarray(np.moveaxis(array, 0, -1), np.complex64) for array in (coarse, guide))
    fine = np.zeros_like(guide)
    _project(coarse, *rows, *columns, guide, fine)
    fine /= np.maximum(np.linalg.norm(fine, axis=-1, keepdims=True), 1e-20)
    return np.ascontiguousarray(np.moveaxis(fine, -1, 0))


def interpolate(coarse: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """A real coarse image (y, x) on a finer grid."""
    for axis, size in enumerate(shape):
        indices, weights = _cubic_taps(coarse.shape[axis], size)
        coarse = np.moveaxis(np.einsum("ftx,ft->fx", np.moveaxis(coarse, axis, 0)[indices], weights), 0, axis)
    return coarse


def smooth_image(kspace: np.ndarray, width: int) -> np.ndarray:
    """Low-resolution coil images from the central `width` samples, under a window that adds no ringing of its own."""
    width*=PHASEW
    tapers = [np.clip(1 - np.abs(np.arange(size) - size // 2) / (width / 2), 0, 1) for size in kspace.shape[1:]]
    return to_image(kspace * np.outer(*tapers).astype(np.float32))
