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
def _add_projection(
    near: np.ndarray, weights: np.ndarray, scale: np.float32, guide: np.ndarray, overlap: np.ndarray, out: np.ndarray
) -> None:
    """out += scale · weights · s sᴴ guide, along one row. The maps s are `near`, and axes are (coil, part, x)."""
    along, across = overlap[0], overlap[1]
    for x in range(len(along)):
        along[x] = across[x] = 0
    for coil in range(len(near)):
        a, b, c, d = near[coil, 0], near[coil, 1], guide[coil, 0], guide[coil, 1]
        for x in range(len(along)):
            along[x] += a[x] * c[x] + b[x] * d[x]
            across[x] += a[x] * d[x] - b[x] * c[x]
    for x in range(len(along)):
        along[x] *= scale * weights[x]
        across[x] *= scale * weights[x]
    for coil in range(len(near)):
        a, b, real, imag = near[coil, 0], near[coil, 1], out[coil, 0], out[coil, 1]
        for x in range(len(along)):
            real[x] += a[x] * along[x] - b[x] * across[x]
            imag[x] += a[x] * across[x] + b[x] * along[x]


@kernel
def _project(
    near: np.ndarray, rows: np.ndarray, row_weights: np.ndarray, column_weights: np.ndarray, guide: np.ndarray,
    scratch: np.ndarray, out: np.ndarray,
) -> None:  # fmt: skip
    """`near` (coarse row, tap, coil, part, x) holds the coarse maps on either side of each fine column."""
    source, total, overlap = scratch[0], scratch[1], scratch[2, 0]
    for y in range(len(rows)):
        for coil in range(len(guide)):
            for x in range(guide.shape[2]):
                source[coil, 0, x], source[coil, 1, x] = guide[coil, y, x].real, guide[coil, y, x].imag
                total[coil, 0, x] = total[coil, 1, x] = 0
        for down in range(rows.shape[1]):
            for tap in range(len(column_weights)):
                maps = near[rows[y, down], tap]
                _add_projection(maps, column_weights[tap], row_weights[y, down], source, overlap, total)
        scale = overlap[0]
        for x in range(len(scale)):
            scale[x] = 0
        for coil in range(len(guide)):
            for x in range(len(scale)):
                scale[x] += total[coil, 0, x] ** 2 + total[coil, 1, x] ** 2
        for x in range(len(scale)):
            scale[x] = 1 / max(np.sqrt(scale[x]), np.float32(1e-20))
        for coil in range(len(guide)):
            for x in range(len(scale)):
                out[coil, y, x] = complex(scale[x] * total[coil, 0, x], scale[x] * total[coil, 1, x])


def project(coarse: Sequence[np.ndarray], guide: np.ndarray, spans: Sequence[float] = (1, 1)) -> np.ndarray:
    """Σ s sᴴ guide over the coarse maps s (coil, y, x), on the grid of `guide` (coil, y, x), at unit length.

    What is interpolated is each map's projector s sᴴ, which is smooth however the map's own phase jumps. The result
    takes its phase from the guide.
    """
    (rows, row_weights), (columns, column_weights) = (
        _cubic_taps(*sizes) for sizes in zip(coarse[0].shape[1:], guide.shape[1:], spans, strict=True)
    )
    parts = np.stack([np.real(coarse), np.imag(coarse)], axis=3).astype(np.float32)  # axes (map, coil, y, part, x)
    by_row = np.ascontiguousarray(parts.transpose(2, 0, 1, 3, 4))
    near = np.concatenate([by_row.take(tap, axis=-1) for tap in columns.T], axis=1)
    weights, fine = np.repeat(column_weights.T, len(coarse), axis=0), np.empty(guide.shape, np.complex64)
    scratch, guide = np.empty((3, *near.shape[2:]), np.float32), np.ascontiguousarray(guide, np.complex64)
    _project(np.ascontiguousarray(near), rows, row_weights, np.ascontiguousarray(weights), guide, scratch, fine)
    return fine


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
