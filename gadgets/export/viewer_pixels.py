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


class _Coded(NamedTuple):
    """Pixels as codes over their own range."""

    low: float
    step: float
    digits: int
    codes: np.ndarray  #: whole numbers, not finite where the pixel is not

    @classmethod
    def of(cls, pixels: np.ndarray, digits: int) -> _Coded:
        known = pixels[np.isfinite(pixels)]
        low, high = (float(known.min()), float(known.max())) if known.size else (0.0, 0.0)
        step = (high - low) / (2 ** (_BITS * digits) - 2)
        return cls(low, step, digits, np.rint(np.subtract(pixels, low, dtype=float) / (step or 1)))

    def as_read(self) -> np.ndarray:
        """The values that the page will read."""
        return self.low + self.step * self.codes

    def named(self, key: str) -> Packed:
        whole = np.where(np.isfinite(self.codes), self.codes, 2 ** (_BITS * self.digits) - 1).astype(np.uint32)
        letters = np.stack([(whole >> _BITS * place) % 2**_BITS + _ZERO for place in reversed(range(self.digits))], -1)
        return Packed(key, self.low, self.step, self.digits, letters.astype(np.uint8).tobytes().decode())


def packed(key: str, pixels: np.ndarray, digits: int = FINE) -> Packed:
    """Over the range of the pixels."""
    return _Coded.of(pixels, digits).named(key)


def packed_samples(name: str, row: int, mean: np.ndarray, samples: np.ndarray, digits: int) -> Iterator[Packed]:
    """Each pixel's largest distance from the mean, and then the samples as shares of it.

    So the precision follows each pixel's own deviation. A pixel that is NaN in any sample has no distance.
    """
    offsets = samples - _Coded.of(mean, FINE).as_read()
    largest = np.abs(offsets).max(0)
    largest += np.max(largest, initial=0, where=np.isfinite(largest)) / 2 ** (_BITS * FINE)  # so it is rounded up
    distances = _Coded.of(largest, FINE)
    yield distances.named(f"{name}_reach-{row}")
    read = distances.as_read()
    shares = np.divide(offsets, read, out=np.zeros_like(offsets), where=np.isfinite(read) & (read > 0))
    yield packed(f"{name}_samples-{row}", shares, digits)
