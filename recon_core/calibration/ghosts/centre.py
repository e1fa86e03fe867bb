"""The centre of k-space at a low resolution, in a few virtual coils. The first estimates are made on it."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from recon_core.model.line_phases import LinePhases, phasors
from recon_core.numerics.fourier import centred, resize, to_image, transform_matrix

FEWEST_ROWS = 8
_RIDGE = 1e-3  # of the inverse, where the phases of two groups leave aliased pixels nearly indistinguishable


def whole_rows(is_measured: np.ndarray, most: int) -> slice | None:
    """Up to `most` central rows, if `FEWEST_ROWS` or more of them are measured without a gap."""
    counts = range(min(most, len(is_measured)), FEWEST_ROWS - 1, -1)
    return next((rows for count in counts if is_measured[rows := centred(count, len(is_measured))].all()), None)


def taper(size: int) -> np.ndarray:
    """A Hann window over centred k-space."""
    return np.cos(np.pi * (np.arange(size) - size // 2) / (size + 1), dtype=np.float32) ** 2


def strongest_coils(samples: np.ndarray, most: int) -> np.ndarray:
    """Orthonormal rows (virtual coil, coil) that hold most of these samples (coil, ...)."""
    flat = samples.reshape(len(samples), -1)
    return np.linalg.eigh(flat @ flat.conj().T)[1][:, ::-1][:, :most].conj().T


@dataclass(frozen=True, eq=False)
class WholeCentre:
    """Adjacent lines, transformed along the readout. With their phases, each column is a small square system."""

    lines: np.ndarray  #: axes (x, ky, coil)
    design: np.ndarray  #: of the phases, axes (ky, term)

    @classmethod
    def of(
        cls, samples: np.ndarray, rows: slice, design: np.ndarray, columns: int, is_tapered: bool = True
    ) -> WholeCentre:
        """From these rows of k-space (coil, ky, kx), and up to this many columns. The taper is along those."""
        centre = resize(samples[:, rows], (min(columns, samples.shape[2]),))
        lines = to_image(centre * taper(centre.shape[2]) if is_tapered else centre, (-1,))
        return cls(np.ascontiguousarray(lines.transpose(2, 1, 0)), design[rows])

    @property
    def shape(self) -> tuple[int, int]:
        """(y, x)."""
        return self.lines.shape[1], self.lines.shape[0]

    @cached_property
    def waves(self) -> np.ndarray:
        return transform_matrix(self.shape[0])

    @cached_property
    def smoothing(self) -> np.ndarray:
        """The taper along ky, as a matrix on a column."""
        return (self.waves.conj().T * taper(self.shape[0])) @ self.waves

    def systems(self, phases: LinePhases) -> tuple[np.ndarray, np.ndarray]:
        """The matrices (x, ky, y) from a coil's column to its lines, and their inverses."""
        kinds, numbers = np.unique(self.design, axis=0, return_inverse=True)
        matrices = phasors(phases.angles(kinds, self.shape)).transpose(2, 0, 1)[:, numbers.ravel()] * self.waves
        adjoints = matrices.conj().swapaxes(1, 2)
        ridge = np.eye(self.shape[0], dtype=np.float32) * np.float32(_RIDGE)
        return matrices, np.linalg.solve(adjoints @ matrices + ridge, adjoints * np.float32(1 + _RIDGE))

    def images(self, phases: LinePhases) -> np.ndarray:
        """Without these phases, and without a taper along ky. Axes (x, y, coil)."""
        return (self.systems(phases)[1] if phases.coefficients.any() else self.waves.conj().T) @ self.lines
