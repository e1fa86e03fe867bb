"""Two loops that the compiler does not vectorise by itself: a small matrix product, and the logarithm."""

from __future__ import annotations

import numpy as np

from recon_core.numerics.compiled import intrinsic, kernel
from recon_core.numerics.widths import ROWS as ROWS
from recon_core.numerics.widths import SPAN as SPAN


@intrinsic
def block_of_sums(
    weights: np.ndarray,
    offsets: np.ndarray,
    source: np.ndarray,
    target: np.ndarray,
    block: int,
    start: int,
    stride: int,
) -> None:
    """ROWS rows of `weighted_sums`, and SPAN values of each from `start`."""


def packed(matrix: np.ndarray) -> np.ndarray:
    """A matrix (row, term) as `weighted_sums` takes it: (block, term, ROWS), with rows of zeros to fill the last."""
    filled = np.pad(matrix, ((0, -len(matrix) % ROWS), (0, 0)))
    return np.ascontiguousarray(filled.reshape(-1, ROWS, matrix.shape[1]).transpose(0, 2, 1), np.float32)


@kernel
def weighted_sums(
    weights: np.ndarray, offsets: np.ndarray, source: np.ndarray, first: int, count: int, target: np.ndarray
) -> None:
    """target[row, i] = Σ matrix[row, term] · source.flat[offsets[term] + i], for `count` values of i from `first`.

    Every convolution has this form. The count is rounded up to SPAN and nothing is checked: both contiguous float32
    arrays must have the room, and `target` a row for each of the `packed` weights.
    """
    for start in range(first, first + count, SPAN):
        for block in range(len(weights)):
            block_of_sums(weights, offsets, source, target, block, start, target.shape[1])


@kernel
def logarithm(value: np.float32) -> np.float32:
    """The natural logarithm of a positive number, to 2e-6: its exponent, and a series for what is left."""
    exponent = np.int32((np.float32(value).view(np.int32) - np.int32(0x3F3504F3)) >> 23)  # the bits of √½
    rest = np.int32(np.float32(value).view(np.int32) - (exponent << 23)).view(np.float32)
    t = (rest - np.float32(1)) / (rest + np.float32(1))
    series = np.float32(2) + t * t * (np.float32(2 / 3) + t * t * np.float32(2 / 5))
    return np.float32(exponent) * np.float32(0.6931472) + t * series
