"""The smooth phases under which groups of lines see the object: odd against even lines, and shot against shot."""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

#: The powers of (y, x) in a phase, each axis running from −1 to 1 over the field of view.
POWERS = ((0, 0), (0, 1), (1, 0), (0, 2), (1, 1), (2, 0), (0, 3), (1, 2), (2, 1), (3, 0))
#: Of a normal prior on each coefficient, in rad⁻². It decides only what the data leave open.
PRECISIONS = np.array([(1.0, 1.0, 4.0, 16.0)[sum(powers)] for powers in POWERS])

_MOST_SHOTS, _SHORTEST_SHOT = 16, 4  # with more shots, or fewer lines in each, they get no phases of their own


def places(size: int) -> np.ndarray:
    """Of the pixels along an axis, from −1 to 1."""
    return (np.arange(size) - size // 2) / (size / 2)


@lru_cache(maxsize=8)
def polynomials(shape: tuple[int, ...]) -> np.ndarray:
    """Axes (power, y, x)."""
    y, x = np.ix_(*map(places, shape))
    return np.array([y**down * x**across for down, across in POWERS], np.float32)


def phasors(angles: np.ndarray) -> np.ndarray:
    """exp(i · angles) in single precision, which is several times as fast by its parts."""
    angles = np.asarray(angles, np.float32)
    result = np.empty(angles.shape, np.complex64)
    result.real, result.imag = np.cos(angles), np.sin(angles)
    return result


@dataclass(frozen=True, eq=False)
class LinePhases:
    """Row r sees the object times exp(i Σ design[r, term] · the term's polynomial).

    Term 0 is the phase of forward lines over reversed ones. Each further term is that of a shot over shot 0.
    """

    design: np.ndarray  #: axes (row, term)
    coefficients: np.ndarray  #: in radians, axes (term, power)
    rivals: tuple[np.ndarray, ...] = ()  #: other first estimates of those; the coil maps will tell which is best

    @classmethod
    def zero(cls, polarities: np.ndarray, shots: np.ndarray | None, is_measured: np.ndarray) -> LinePhases:
        """All three have a value for each row. Shot 0 is the one that comes nearest to the centre of k-space."""
        rows = np.flatnonzero(is_measured)
        columns = [polarities / 2 * (np.ptp(polarities[rows]) > 0)]
        if shots is not None:
            numbers, sizes = np.unique(shots[rows], return_counts=True)
            if len(numbers) <= _MOST_SHOTS and np.median(sizes) >= _SHORTEST_SHOT:
                central = shots[rows[np.argmin(np.abs(rows - len(shots) // 2))]]
                columns += [shots == number for number in numbers if number != central]
        design = np.array(columns, float).T * is_measured[:, None]
        return cls(design, np.zeros((len(columns), len(POWERS))))

    @property
    def terms(self) -> int:
        return self.design.shape[1]

    @property
    def shots(self) -> np.ndarray:
        """The term of each row's shot, which is 0 for shot 0."""
        return (self.design[:, 1:] @ np.arange(1, self.terms)).astype(int)

    def moved(self, step: np.ndarray) -> LinePhases:
        return LinePhases(self.design, self.coefficients + step.reshape(self.coefficients.shape))

    def angles(self, kinds: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
        """Axes (kind, y, x), for some rows (kind, term) of the design."""
        return np.tensordot((kinds @ self.coefficients).astype(np.float32), polynomials(shape), 1)
