"""Finds the samples that calibrate the coil maps."""

from __future__ import annotations

import math

import numpy as np

from recon_core.errors import ReconError
from recon_core.numerics.fourier import centred, resize, to_image, to_kspace

SMALLEST_BLOCK = 6
_LARGEST_BLOCK = 24
_LONGEST_SIDE = 28
_SHORTEST_PADDED_AXIS = 12


def calibration_block(kspace: np.ndarray, mask: np.ndarray) -> np.ndarray:
    """The largest fully measured square (coil, ky, kx) about the centre of k-space, up to the size ESPIRiT needs.

    It may lie a little off centre, since a shift in k-space changes no coil's map.
    """
    return kspace[:, *_window(mask)]


def calibration_lines(kspace: np.ndarray, mask: np.ndarray) -> np.ndarray:
    """That block, with as many more samples on each side along kx as both sides have, up to a few times its width."""
    rows, columns = _window(mask)
    is_whole = np.asarray(mask[rows].all(0))
    sides = is_whole[: columns.start][::-1], is_whole[columns.stop :]
    more = min(_LONGEST_SIDE, *(int(np.cumprod(side).sum()) for side in sides))
    return kspace[:, rows, columns.start - more : columns.stop + more]


def _window(mask: np.ndarray) -> tuple[slice, slice]:
    for width in range(min(_LARGEST_BLOCK, *mask.shape), 0, -1):
        rows, columns = (centred(width, size) for size in mask.shape)
        reach = width // 4
        shifts = [(down, right) for down in range(-reach, reach + 1) for right in range(-reach, reach + 1)]
        for down, right in sorted(shifts, key=lambda shift: abs(shift[0]) + abs(shift[1])):
            top, left = rows.start + down, columns.start + right
            window = np.s_[max(top, 0) : top + width, max(left, 0) : left + width]
            if np.count_nonzero(mask[window]) == width**2:
                return window
    return np.s_[0:0, 0:0]


def surround_with_air(kspace: np.ndarray, mask: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The same scan over a wider field of view, along an axis that the object fills and that central lines span.

    ESPIRiT's maps are periodic. Where the object reaches both ends of an axis, as in a slab or along a cropped readout,
    they would have to jump from the coils at one end to those at the other, and would be wrong near both.
    """
    measured = mask > 0
    for axis in (-1, -2):
        size, whole = measured.shape[axis], np.asarray(measured.all(axis))
        if not whole[centred(min(SMALLEST_BLOCK, len(whole)), len(whole))].all():
            continue
        lines = to_image(np.moveaxis(kspace, axis, -1)[:, whole], (-1,))
        profile, end = np.linalg.norm(lines, axis=(0, 1)), max(size // 32, 1)
        if size >= SMALLEST_BLOCK and min(profile[:end].max(), profile[-end:].max()) < 0.2 * profile.max():
            continue
        wider = max(math.ceil(1.25 * size), size + 4, _SHORTEST_PADDED_AXIS)
        padded = np.zeros((len(kspace), len(whole), wider), np.complex64)
        padded[:, whole] = to_kspace(resize(lines, (wider,)), (-1,))
        kspace = np.moveaxis(padded, -1, axis)
        measured = np.moveaxis(np.repeat(whole[:, None], wider, axis=1), -1, axis)
    return kspace, measured


def _block_width(mask: np.ndarray) -> int:
    return calibration_block(*surround_with_air(np.zeros((1, *mask.shape), np.complex64), mask)).shape[1]


def has_calibration(mask: np.ndarray) -> bool:
    """Whether a scan with this sampling pattern (ky, kx) can calibrate itself."""
    return calibration_block(mask[None], mask).shape[1] >= SMALLEST_BLOCK or _block_width(mask) >= SMALLEST_BLOCK


def no_calibration_error(mask: np.ndarray) -> ReconError:
    return ReconError(
        f"no calibration region: coil maps need {SMALLEST_BLOCK} or more adjacent, fully sampled lines at the "
        f"centre of k-space, or a reference scan, and there are {_block_width(mask)}"
    )
