"""Coil compression that changes along the readout (Zhang, Pauly, Vasanawala and Lustig, 2013), for ESPIRiT.

One column of the image sees few of a large array's coils, so it needs far fewer virtual coils than the whole image.
"""

from __future__ import annotations

import itertools
from dataclasses import dataclass

import numpy as np

from recon_core.numerics.fourier import resize, to_image, to_kspace

_COLUMNS = 64  # in which the calibration lines are compressed
_MARGIN = 8  # samples on each side of the block, from which the compression draws
_SMOOTHING = 1.5  # columns: the width of the Gaussian over which their covariances are pooled
_LEAST_SHARE = 2e-4  # of a column's signal, for a virtual coil to be kept. 2e-3 raises the error by up to 5%
_DIM = 0.2  # of the brightest column's signal: a dimmer column is held to that much
_DARK = 0.04  # the same, for the column at which the virtual coils jump
_MOST_UNCOMPRESSED, _LEAST_COILS = 8, 4
_LARGEST_KEPT = 0.8  # of the coils; more would gain too little


@dataclass(frozen=True)
class SmoothCompression:
    """Virtual coils that turn smoothly from column to column, so that ESPIRiT can find maps for them."""

    block: np.ndarray  #: the calibration block in those coils, axes (virtual coil, ky, kx)
    unmixing: np.ndarray  #: axes (x, coil, virtual coil), with orthonormal columns

    @classmethod
    def of(cls, lines: np.ndarray) -> SmoothCompression | None:
        """From white lines (coil, ky, kx) that go on beyond the square block at their middle.

        None if it would gain little, or if no column is dark: after one turn across the image the coils must jump.
        """
        coils, width, length = lines.shape
        if length < width + 2 * _MARGIN or coils <= _MOST_UNCOMPRESSED:
            return None
        hybrid, places = to_image(resize(lines, (_COLUMNS,)), (-1,)).transpose(2, 0, 1), np.arange(_COLUMNS)
        covariances = (hybrid @ hybrid.conj().swapaxes(1, 2)).astype(complex)
        energy = np.trace(covariances, axis1=1, axis2=2).real
        seam = int(np.argmin(_pooled(energy, places, _COLUMNS)))
        if energy[seam] > _DARK * energy.max():
            return None
        power, directions = np.linalg.eigh(_pooled(covariances, (places - seam) % _COLUMNS, np.inf))
        count = _needed(power, noise=2 * width * min(length / _COLUMNS, 1))
        if count > _LARGEST_KEPT * coils:
            return None
        unmixing = directions[..., -count:].copy()
        for before, column in itertools.pairwise(np.roll(places, -seam)):  # each is turned to match the one before
            left, _, right = np.linalg.svd(unmixing[column].conj().T @ unmixing[before])
            unmixing[column] = unmixing[column] @ (left @ right)
        unmixing = unmixing.astype(np.complex64)
        mixed = (unmixing.conj().swapaxes(1, 2) @ hybrid).transpose(1, 2, 0)
        return cls(resize(to_kspace(mixed, (-1,)), (width,)), unmixing)

    def on_grid(self, columns: int) -> np.ndarray:
        """`unmixing` for fewer columns over the same field of view."""
        return self.unmixing[:: _COLUMNS // columns]

    def restored(self, maps: np.ndarray) -> np.ndarray:
        """Maps (virtual coil, y, x) on such a grid, in the coils that the lines had."""
        return (self.on_grid(maps.shape[2]) @ maps.transpose(2, 0, 1)).transpose(1, 2, 0)


def _pooled(values: np.ndarray, places: np.ndarray, period: float) -> np.ndarray:
    """Gaussian means along the first axis, whose entries lie at these places."""
    distances = np.abs(places[:, None] - places)
    weights = np.exp(-0.5 * (np.minimum(distances, period - distances) / _SMOOTHING) ** 2)
    return np.tensordot(weights / weights.sum(1, keepdims=True), values, 1)


def _needed(power: np.ndarray, noise: float) -> int:
    """The virtual coils of the column that needs most, from their `power` (x, coil) and the least noise in each.

    A reference scan may be noisier than that, as the weaker half of the darkest column's coils shows.
    """
    signal = np.maximum(power - 2 * max(noise, np.median(power, axis=1).min()), 0)
    totals = signal.sum(1, keepdims=True)
    return max(int((signal > _LEAST_SHARE * np.maximum(totals, _DIM * totals.max())).sum(1).max()), _LEAST_COILS)
