"""Cartesian scans of whole lines. Each image column is then a problem of its own, with a noise level of its own."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from recon_core.encodings.cartesian import Cartesian
from recon_core.encodings.column_coils import maps_by_column
from recon_core.encodings.convolution import StripMaps, covered_box
from recon_core.numerics.power import energy

_LEFT_OUT = 0.005  # the signal that a column's compression may lose, over the energy of its noise
_FEW_COILS = 4


@dataclass(frozen=True, eq=False)
class CartesianLines(Cartesian):
    """The weights are the same all along each line."""

    #: For each column, the share of its maps' energy that AᴴWA may leave out. None leaves out nothing.
    tails: np.ndarray | None = None

    def compressed_for(self, samples: np.ndarray) -> CartesianLines:
        """The same with a quicker AᴴWA, which leaves out what is far below the noise of these white samples."""
        noise = 2 * len(samples) * np.count_nonzero(self.varying_weights)
        return replace(self, tails=_LEFT_OUT * noise / np.maximum(self._energies(samples, np.complex64), noise))

    @cached_property
    def strip_maps(self) -> StripMaps:
        if self.tails is None or self.maps.shape[1] <= _FEW_COILS:
            return StripMaps.of(self.maps)
        rows, columns = covered_box(self.coil_power[:, None])
        strips = StripMaps.of(maps_by_column(self.maps[..., rows, columns], self.tails[columns]))
        return replace(strips, corner=strips.corner + np.array([columns.start, rows.start]))

    @property
    def varying_weights(self) -> np.ndarray:
        return self.weights[:, 0]

    @property
    def noise_groups(self) -> np.ndarray:
        return np.arange(self.weights.shape[1])

    def group_energy(self, samples: np.ndarray) -> np.ndarray:
        return self._energies(samples, np.complex128)

    def _energies(self, samples: np.ndarray, precision: type) -> np.ndarray:
        lines = self.weights.any(1)
        power = energy(np.fft.ifft(samples[:, lines].astype(precision, order="C"), norm="ortho"))
        return np.fft.fftshift(self.varying_weights[lines] @ power)
