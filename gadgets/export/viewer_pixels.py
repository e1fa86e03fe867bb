"""The images of the report as text that its script reads in place, so that nothing is decoded when it opens.

A value is `low + step × code`. Each code is a fixed number of characters, which hold six bits each, the highest first,
counted from "?". The largest code stands for NaN.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

FINE, COARSE = 3, 2  #: characters for a value that is read as a figure, and for one that is only looked at
_BITS, _ZERO = 6, ord("?")


class Packed(NamedTuple):
    key: str
    low: float
    step: float
    digits: int
    text: str


def packed(key: str, pixels: np.ndarray, digits: int = FINE) -> Packed:
    """Over the range of the pixels."""
    return _packing(key, pixels, digits)[0]


def _packing(key: str, pixels: np.ndarray, digits: int) -> tuple[Packed, np.ndarray]:
    """With the values that the page will read."""
    is_known, unknown = np.isfinite(pixels), 2 ** (_BITS * digits) - 1
    low, high = (float(end(pixels[is_known])) if is_known.any() else 0.0 for end in (np.min, np.max))
    step = (high - low) / (unknown - 1)
    codes = np.rint(np.subtract(pixels, low, dtype=float) / (step or 1))
    whole = np.where(is_known, codes, unknown).astype(np.uint32)
    letters = np.stack([(whole >> _BITS * place) % 2**_BITS + _ZERO for place in reversed(range(digits))], -1)
    return Packed(key, low, step, digits, letters.astype(np.uint8).tobytes().decode()), low + step * codes


def packed_samples(name: str, row: int, mean: np.ndarray, samples: np.ndarray, digits: int) -> Iterator[Packed]:
    """Each pixel's largest distance from the mean, and then the samples as shares of it.

    So the precision follows each pixel's own deviation. A pixel that is NaN in any sample has no distance.
    """
    offsets = samples - _packing("", mean, FINE)[1]
    largest = np.abs(offsets).max(0)
    largest += np.max(largest, initial=0, where=np.isfinite(largest)) / 2 ** (_BITS * FINE)  # so it is rounded up
    distances, read = _packing(f"{name}_reach-{row}", largest, FINE)
    yield distances
    shares = np.divide(offsets, read, out=np.zeros_like(offsets), where=np.isfinite(read) & (read > 0))
    yield packed(f"{name}_samples-{row}", shares, digits)
