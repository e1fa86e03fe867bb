"""A type for compiled loops: float32 values that are computed side by side, in the processor's vector registers.

Indices count floats from the start of a contiguous array, and are not checked.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from recon_core.numerics.compiled import intrinsic
from recon_core.numerics.widths import LANES as LANES


def aligned_zeros(shape: tuple[int, ...]) -> np.ndarray:
    """A float32 array that starts on a cache line."""
    size = math.prod(shape)
    whole = np.zeros(size + LANES, np.float32)
    return whole[-whole.ctypes.data // 4 % LANES :][:size].reshape(shape)


@intrinsic
def load(array: np.ndarray, index: Any) -> Any:
    """The floats from this index on. Lanes can be added, subtracted, multiplied and divided."""


@intrinsic
def store(array: np.ndarray, index: Any, values: Any) -> None:
    """Write the lanes from this index on."""


@intrinsic
def repeated(array: np.ndarray, index: Any) -> Any:
    """One float of the array in every lane."""


@intrinsic
def constant(value: Any) -> Any:
    """A number in every lane."""


@intrinsic
def transpose(source: np.ndarray, start: int, stride: int, target: np.ndarray, first: int, step: int) -> None:
    """Turn the square whose rows begin at start + row · stride into the one whose rows begin at first + row · step."""
