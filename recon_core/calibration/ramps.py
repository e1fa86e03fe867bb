"""Readouts that were sampled on the gradient's ramps too, and their way onto a grid."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from recon_core.errors import ReconError
from recon_core.numerics.fourier import resize, to_kspace

_WIDEST_STEP = 1.25  # between two samples, in cycles per field of view
_WIDEST_VIEW = 2.0  # that is solved for, in fields of view; the receiver's filter lets nothing pass from beyond
_LEAST_EIGENVALUE = 0.5  # a direction that the samples see more weakly is not amplified further


class Trapezoid(NamedTuple):
    """One lobe of the readout gradient, and when it was sampled. Times are in µs from the start of the lobe."""

    ramp_up: float
    flat_top: float
    ramp_down: float
    delay: float  #: until the first sample's dwell time begins
    dwell: float
    samples: int

    @property
    def duration(self) -> float:
        return self.ramp_up + self.flat_top + self.ramp_down

    @property
    def times(self) -> np.ndarray:
        """Of the middle of each sample."""
        return self.delay + (np.arange(self.samples) + 0.5) * self.dwell

    def area(self, times: np.ndarray | float) -> np.ndarray:
        """Under a lobe of height 1, from its middle up to these times."""
        rising, falling = np.clip(times, 0, self.ramp_up), np.clip(self.duration - times, 0, self.ramp_down)
        flat = np.clip(times - self.ramp_up, 0, self.flat_top) - self.flat_top / 2
        up = rising**2 / (2 * self.ramp_up) if self.ramp_up else 0.0
        down = falling**2 / (2 * self.ramp_down) if self.ramp_down else 0.0
        return flat + up - down + (self.ramp_down - self.ramp_up) / 4

    def speed(self, columns: int) -> float:
        """On the flat top, in cycles per field of view and µs, if the samples together span `columns` cycles."""
        return columns / float(self.area(self.delay + self.samples * self.dwell) - self.area(self.delay))

    def positions(self, columns: int) -> np.ndarray:
        """kx of the samples of a forward line, in cycles per field of view."""
        return self.area(self.times) * self.speed(columns)


@dataclass(frozen=True, eq=False)
class Regridding:
    """The least-squares map from the samples of a readout to the centred columns of k-space.

    It is scaled so that a column where the samples lie furthest apart has the noise of one sample. The others are
    the mean of more samples. Their correlation is slight, since the density changes slowly, and is left out.
    """

    matrix: np.ndarray  #: axes (sample, column)
    counts: np.ndarray  #: the noise variance of a sample over that of each column; 0 beyond the readout's reach

    @classmethod
    def of(cls, positions: np.ndarray, columns: int) -> Regridding:
        """`positions` are kx in cycles per field of view, and rise or fall throughout."""
        steps = np.diff(positions)
        if len(steps) < 3 or not (np.all(steps >= 0) or np.all(steps <= 0)) or not steps.any():
            raise ReconError("the samples of an echo-planar line must be finite, and cross k-space in one direction")
        widths = np.abs(np.gradient(positions))
        if (widest := float(widths.max())) > _WIDEST_STEP:
            raise ReconError(
                f"the samples of an echo-planar line lie {widest:.2f} cycles per field of view apart, so they cannot "
                f"fill {columns} columns"
            )
        size = max(columns, math.floor(columns * min(1 / widest, _WIDEST_VIEW) + 1e-3))
        waves = np.exp(2j * np.pi * np.outer(positions, np.arange(size) - size // 2) / columns) / math.sqrt(columns)
        plain = waves * widths[:, None]
        values, vectors = np.linalg.eigh(waves.conj().T @ plain)
        profiles = plain @ (vectors / np.maximum(values, _LEAST_EIGENVALUE)) @ vectors.conj().T
        matrix = to_kspace(resize(profiles, (columns,)), (-1,)) / math.sqrt(widest)
        counts = densities(positions, columns)
        return cls((matrix * (counts > 0)).astype(np.complex64), counts)


def densities(positions: np.ndarray, columns: int) -> np.ndarray:
    """The samples in each column's cell of k-space, over the fewest that a cell has; 0 for a cell beyond them."""
    ordered, widths = np.sort(positions), np.abs(np.gradient(np.sort(positions)))
    edges = np.r_[ordered[0] - widths[0] / 2, (ordered[1:] + ordered[:-1]) / 2, ordered[-1] + widths[-1] / 2]
    centres = np.arange(columns) - columns // 2

    def within(cells: np.ndarray) -> np.ndarray:
        return np.diff(np.interp([cells - 0.5, cells + 0.5], edges, np.arange(len(edges))), axis=0)[0]

    is_reached = (centres > edges[0] - 0.3) & (centres < edges[-1] + 0.3)
    counts = np.maximum(widths.max() * (within(centres) + within(centres + columns) * (centres == centres[0])), 1)
    return (counts.round(2) * is_reached).astype(np.float32)
