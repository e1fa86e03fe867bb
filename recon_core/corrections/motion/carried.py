"""The smooth factor that the object carries along when it moves.

A still scan cannot tell the coils' phase and shading from the object's, and a moving one must. So the image is
multiplied by a factor g before it is moved, and divided by it afterwards.
"""

from __future__ import annotations

from functools import lru_cache
from typing import NamedTuple

import numpy as np

_ORDER = 4  # of the cosines: half cycles across the field of view
_RANGE = 4  # of log |g|, which keeps a wild step of the fit finite
WAVES = (_ORDER + 1) * (_ORDER + 2) // 2 - 1


@lru_cache(maxsize=4)
def waves_on(shape: tuple[int, ...]) -> np.ndarray:
    """Axes (wave, y, x). They are the same functions on every grid over one field of view."""
    down, right = (np.cos(np.pi * np.outer(range(_ORDER + 1), (np.arange(n) - n // 2) / n + 0.5)) for n in shape)
    return np.array([np.outer(down[i], right[j]) for i in range(_ORDER + 1) for j in range(_ORDER + 1 - i)], "f")[1:]


class Carried(NamedTuple):
    """g = exp(i · the phase that one combination of the coils sees + a sum of long waves)."""

    combination: np.ndarray  #: complex, for each coil; all zero for no such phase
    amplitudes: np.ndarray  #: complex, for each wave

    def seen(self, maps: np.ndarray) -> np.ndarray:
        """The combination of maps (coil, y, x)."""
        return np.tensordot(self.combination.astype(np.complex64), maps, 1)

    def factor(self, maps: np.ndarray) -> np.ndarray:
        """g, axes (y, x)."""
        waves, (real, imag) = waves_on(maps.shape[1:]), np.array([self.amplitudes.real, self.amplitudes.imag], "f")
        phase = np.angle(self.seen(maps) + np.float32(1e-20)) + np.tensordot(imag, waves, 1)
        return np.exp(np.clip(np.tensordot(real, waves, 1), -_RANGE, _RANGE)) * (np.cos(phase) + 1j * np.sin(phase))

    def in_coils(self, matrix: np.ndarray) -> Carried:
        """For other coils, which this matrix takes to the present ones."""
        combination = self.combination @ matrix
        return Carried(combination / (np.linalg.norm(combination) or 1), self.amplitudes)
