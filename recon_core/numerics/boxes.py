"""Local means of images."""

import numpy as np

from recon_core.numerics.compiled import kernel


@kernel
def _box_mean(images: np.ndarray, size: int, line: np.ndarray, out: np.ndarray) -> None:
    _, columns, length = images.shape
    before, scale = (size - 1) // 2, np.float32(1 / size**2)
    for index in range(len(images)):
        for x in range(columns):
            line[:] = 0
            middle, result = line[before:], out[index, x]
            for shift in range(size):
                values = images[index, (x + shift - before) % columns]
                for y in range(length):
                    middle[y] += scale * values[y]
            for y in range(before):
                line[y] = middle[(y - before) % length]
            for y in range(length, length + size - 1 - before):
                middle[y] = middle[y % length]
            for shift in range(size):
                shifted = line[shift:]
                for y in range(length):
                    result[y] += shifted[y]


def box_mean(images: np.ndarray, size: int) -> np.ndarray:
    """The float32 mean over a square about each pixel, along the last two axes. Borders are periodic."""
    stack = np.ascontiguousarray(images, np.float32).reshape(-1, *images.shape[-2:])
    out = np.zeros_like(stack)
    _box_mean(stack, size, np.zeros(stack.shape[2] + size, np.float32), out)
    return out.reshape(images.shape)
