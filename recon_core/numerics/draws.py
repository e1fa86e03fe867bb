"""Standard normal draws for the chains, an order of magnitude cheaper than NumPy's.

Each SplitMix64 word (Steele, Lea and Flood, 2014) picks four entries from a table of 4,096 equally likely values.
The table has mean 0 and variance 1 exactly, and ends at ±3.7; a chain's state sums many draws, so its tails do not.
"""

import math
from functools import cache
from statistics import NormalDist

import numpy as np

from recon_core.numerics.compiled import kernel

_LEVELS = 4096


@cache
def _table() -> np.ndarray:
    quantiles = np.array([NormalDist().inv_cdf((level + 0.5) / _LEVELS) for level in range(_LEVELS)])
    return (quantiles / quantiles.std()).astype(np.float32)


@kernel
def _draw(counter: np.ndarray, table: np.ndarray, out: np.ndarray) -> None:
    state = counter[0]
    last = np.uint64(_LEVELS - 1)
    for row in range(len(out)):
        state += np.uint64(0x9E3779B97F4A7C15)
        word = (state ^ (state >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
        word = (word ^ (word >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
        word ^= word >> np.uint64(31)
        for column in range(4):
            out[row, column] = table[(word >> np.uint64(16 * column)) & last]
    counter[0] = state


class NormalDraws:
    """One chain's source of normal draws."""

    def __init__(self, seed: np.random.SeedSequence) -> None:
        self._counter = seed.generate_state(1, np.uint64)
        self._buffer = np.empty((0, 4), np.float32)

    def draw(self, shape: tuple[int, ...]) -> np.ndarray:
        """Fresh float32 draws, valid until the next call."""
        size = math.prod(shape)
        words = -(-size // 4)
        if words > len(self._buffer):
            self._buffer = np.empty((words, 4), np.float32)
        _draw(self._counter, _table(), self._buffer[:words])
        return self._buffer.reshape(-1)[:size].reshape(shape)
