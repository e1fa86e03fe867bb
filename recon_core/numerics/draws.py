"""Standard normal draws for the chains, an order of magnitude cheaper than NumPy's.

Each SplitMix64 word (Steele, Lea and Flood, 2014) picks four entries from a table of 4,096 equally likely values.
The table has mean 0 and variance 1 exactly, and ends at ±3.7; a chain's state sums many draws, so its tails do not.
"""

import math
from functools import cache
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from recon_core.numerics.compiled import inlined, kernel

PER_WORD = 4  #: draws
_LEVELS = 4096
_INCREMENT = 0x9E3779B97F4A7C15


@cache
def _table() -> np.ndarray:
    quantiles = np.array([NormalDist().inv_cdf((level + 0.5) / _LEVELS) for level in range(_LEVELS)])
    return (quantiles / quantiles.std()).astype(np.float32)


class Reserved(NamedTuple):
    """A stretch of a chain's draws. Each word follows from its number alone, so a kernel may take them in any order."""

    state: np.uint64  #: of the generator, before the first word
    table: np.ndarray


NO_DRAWS = Reserved(np.uint64(0), np.empty(0, np.float32))  #: for a kernel that takes draws and will not use them


@inlined
def fill(draws: Reserved, first: int, words: int, out: np.ndarray, at: int) -> None:
    """Write the draws of this many words, from word `first`, to a flat array from index `at`."""
    state, last = draws.state + np.uint64(first) * np.uint64(_INCREMENT), np.uint64(_LEVELS - 1)
    for number in range(words):
        state += np.uint64(_INCREMENT)
        word = (state ^ (state >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
        word = (word ^ (word >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
        word ^= word >> np.uint64(31)
        for column in range(PER_WORD):
            out[np.uint64(at + PER_WORD * number + column)] = draws.table[(word >> np.uint64(16 * column)) & last]


@kernel
def _draw(draws: Reserved, out: np.ndarray) -> None:
    fill(draws, 0, len(out) // PER_WORD, out, 0)


class NormalDraws:
    """One chain's source of normal draws."""

    def __init__(self, seed: np.random.SeedSequence) -> None:
        self._state = int(seed.generate_state(1, np.uint64)[0])
        self._buffer = np.empty(0, np.float32)

    def reserve(self, count: int) -> Reserved:
        """The next `count` draws, for a kernel to make where it needs them."""
        reserved = Reserved(np.uint64(self._state), _table())
        self._state = (self._state + -(-count // PER_WORD) * _INCREMENT) % 2**64
        return reserved

    def draw(self, shape: tuple[int, ...]) -> np.ndarray:
        """Fresh float32 draws, valid until the next call."""
        size = math.prod(shape)
        room = size + -size % PER_WORD
        if room > len(self._buffer):
            self._buffer = np.empty(room, np.float32)
        _draw(self.reserve(size), self._buffer[:room])
        return self._buffer[:size].reshape(shape)
