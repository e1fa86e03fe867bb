"""Takes coarse ESPIRiT maps to the image grid, with the object's smooth phase in them."""

from collections.abc import Sequence

import numpy as np

from recon_core.numerics.compiled import kernel
from recon_core.numerics.fourier import resize
from recon_core.numerics.lanes import LANES, constant, load, store

_POINT = 2 * LANES  # floats of one coil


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
def _add_projections(
    near: np.ndarray, weights: np.ndarray, scale: np.float32, guide: np.ndarray, out: np.ndarray
) -> None:
    """out += scale · Σ weight · s sᴴ guide over the maps s that are `near` (map, float), for LANES pixels of a row.

    Each coil has a vector of real parts and one of imaginary parts. `weights` has axes (map, lane).
    """
    size = len(guide)
    for index in range(len(near)):
        along = across = constant(0)
        for at in range(0, size, _POINT):
            a, b = load(near, index * size + at), load(near, index * size + at + LANES)
            c, d = load(guide, at), load(guide, at + LANES)
            along, across = along + (a * c + b * d), across + (a * d - b * c)
        weight = constant(scale) * load(weights, index * LANES)
        along, across = weight * along, weight * across
        for at in range(0, size, _POINT):
            a, b = load(near, index * size + at), load(near, index * size + at + LANES)
            store(out, at, load(out, at) + a * along - b * across)
            store(out, at + LANES, load(out, at + LANES) + a * across + b * along)


@kernel
def _project(
    near: np.ndarray, rows: np.ndarray, row_weights: np.ndarray, weights: np.ndarray, guide: np.ndarray,
    source: np.ndarray, total: np.ndarray, out: np.ndarray,
) -> None:  # fmt: skip
    """`near` (coarse row, strip, map, float) holds the coarse maps on both sides of each fine column.

    `guide` and `out` are complex (coil, y, x), seen as floats.
    """
    for y in range(len(rows)):
        for strip in range(near.shape[1]):
            left = _POINT * strip
            lanes = min(LANES, (guide.shape[2] - left) // 2)
            for coil in range(len(guide)):
                values, at = guide[coil, y, left:], _POINT * coil
                store(total, at, constant(0))
                store(total, at + LANES, constant(0))
                for lane in range(lanes):
                    source[at + lane], source[at + LANES + lane] = values[2 * lane], values[2 * lane + 1]
            for tap in range(rows.shape[1]):
                _add_projections(near[rows[y, tap], strip], weights[strip], row_weights[y, tap], source, total)
            power = constant(0)
            for at in range(0, len(total), LANES):
                power = power + load(total, at) * load(total, at)
            store(source, 0, power)
            for lane in range(LANES):
                source[lane] = np.float32(1) / max(np.sqrt(source[lane]), np.float32(1e-20))
            for coil in range(len(guide)):
                values, at = out[coil, y, left:], _POINT * coil
                for lane in range(lanes):
                    values[2 * lane] = source[lane] * total[at + lane]
                    values[2 * lane + 1] = source[lane] * total[at + LANES + lane]


def project(coarse: Sequence[np.ndarray], guide: np.ndarray, spans: Sequence[float] = (1, 1)) -> np.ndarray:
    """Σ s sᴴ guide over the coarse maps s (coil, y, x), on the grid of `guide` (coil, y, x), at unit length.

    What is interpolated is each map's projector s sᴴ, which is smooth however the map's own phase jumps. The result
    takes its phase from the guide.
    """
    (rows, row_weights), (columns, column_weights) = (
        _cubic_taps(*sizes) for sizes in zip(coarse[0].shape[1:], guide.shape[1:], spans, strict=True)
    )
    padding = ((0, -len(columns) % LANES), (0, 0))
    columns, column_weights = (np.pad(taps, padding).reshape(-1, LANES, 4) for taps in (columns, column_weights))
    parts = np.stack([np.real(coarse), np.imag(coarse)], axis=-1, dtype=np.float32).transpose(2, 0, 1, 4, 3)
    # From axes (y, map, coil, part, strip, lane, tap).
    near = np.ascontiguousarray(parts.take(columns, axis=-1).transpose(0, 4, 6, 1, 2, 3, 5))
    near = near.reshape(*near.shape[:2], 4 * len(coarse), -1)
    weights = np.ascontiguousarray(np.repeat(column_weights.swapaxes(1, 2), len(coarse), axis=1))
    guide, fine = np.ascontiguousarray(guide, np.complex64), np.empty(guide.shape, np.complex64)
    source, total = np.zeros((2, near.shape[-1]), np.float32)
    _project(near, rows, row_weights, weights, guide.view(np.float32), source, total, fine.view(np.float32))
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
