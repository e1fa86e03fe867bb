"""Takes coarse ESPIRiT maps to the image grid, with the object's smooth phase in them."""

from collections.abc import Sequence

import numpy as np

from recon_core.numerics.compiled import kernel
from recon_core.numerics.fourier import resize


def _cubic_taps(coarse: int, fine: int, span: float) -> tuple[np.ndarray, np.ndarray]:
    """Indices and weights (fine, 4) of periodic cubic interpolation between grids that share their origin.

    The coarse grid spans `span` times the fine one's field of view.
    """
    position = (np.arange(fine) - fine // 2) * coarse / (fine * span) + coarse // 2
    left = np.floor(position)
    t = (position - left)[:, None]
    weights = np.hstack(
        [-t * (t - 1) * (t - 2) / 6, (t * t - 1) * (t - 2) / 2, -t * (t + 1) * (t - 2) / 2, t * (t * t - 1) / 6]
    )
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


def project(coarse: Sequence[np.ndarray], guide: np.ndarray, spans: Sequence[float] = (1, 1)) -> np.ndarray:
    """Σ s sᴴ guide over the coarse maps s (coil, y, x), on the grid of `guide` (coil, y, x), at unit length.

    What is interpolated is each map's projector s sᴴ, which is smooth however the map's own phase jumps. The result
    takes its phase from the guide.
    """
    rows, columns = (_cubic_taps(*sizes) for sizes in zip(coarse[0].shape[1:], guide.shape[1:], spans, strict=True))
    guide, *coarse = (np.ascontiguousarray(np.moveaxis(array, 0, -1), np.complex64) for array in (guide, *coarse))
    fine = np.zeros_like(guide)
    for maps in coarse:
        _project(maps, *rows, *columns, guide, fine)
    fine /= np.maximum(np.linalg.norm(fine, axis=-1, keepdims=True), 1e-20)
    return np.ascontiguousarray(np.moveaxis(fine, -1, 0))


def interpolate(coarse: np.ndarray, shape: tuple[int, ...], spans: Sequence[float] = (1, 1)) -> np.ndarray:
    """A real coarse image (y, x) on a finer grid."""
    for axis, size in enumerate(shape):
        indices, weights = _cubic_taps(coarse.shape[axis], size, spans[axis])
        coarse = np.moveaxis(np.einsum("ftx,ft->fx", np.moveaxis(coarse, axis, 0)[indices], weights), 0, axis)
    return coarse


def smooth_image(kspace: np.ndarray, width: int, shape: Sequence[int] | None = None) -> np.ndarray:
    """Low-resolution coil images from the central `width` samples, under a window that adds no ringing of its own.

    They have the `shape` (y, x) given, or that of the k-space. So few samples are quicker to sum than to transform.
    """
    shape = shape or kspace.shape[1:]
    centre, waves = resize(kspace, np.minimum(shape, width + 1).tolist()), []
    for count, size in zip(centre.shape[1:], shape, strict=True):
        steps, places = np.arange(count) - count // 2, np.arange(size) - size // 2
        taper = np.clip(1 - np.abs(steps) / (width / 2), 0, 1) / np.sqrt(size)
        waves.append((taper * np.exp(2j * np.pi * np.outer(places, steps) / size)).astype(np.complex64))
    return waves[0] @ centre @ waves[1].T
