"""Coil compression that changes along the readout (Zhang, Pauly, Vasanawala and Lustig, 2013).

One column of the image sees few of a large array's coils, so it needs far fewer virtual coils than the whole image.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from recon_core.numerics.fourier import resize, to_image, to_kspace

_LEAST_SHARE = 2e-4  # of a column's signal, for a virtual coil to be kept. 2e-3 raises the error by up to 5%
_DIM = 0.2  # of the brightest column's signal: a dimmer column is held to that much
_FINE = 64  # columns in which the calibration lines are compressed
_MARGIN = 8  # samples on each side of the block, from which the compression draws
_SMOOTHING = 1.5  # columns: the width of the Gaussian over which their covariances are pooled
_DARK = 0.2  # of the brightest column
_LEAST_SAVING = 0.2  # of the coils
_LEAST_COILS = 4


@dataclass(frozen=True)
class SmoothCompression:
    """Virtual coils that turn smoothly from column to column, so that ESPIRiT can find maps for them."""

    block: np.ndarray  #: the calibration block in those coils, axes (virtual coil, ky, kx)
    unmixing: np.ndarray  #: axes (x, coil, virtual coil), with orthonormal columns

    @classmethod
    def of(cls, lines: np.ndarray) -> SmoothCompression | None:
        """From white lines (coil, ky, kx) that go on beyond the square block at their middle; None if it gains little.

        The virtual coils jump at one column, which must be dark.
        """
        coils, width, length = lines.shape
        if length < width + 2 * _MARGIN or _LEAST_COILS > (1 - _LEAST_SAVING) * coils:
            return None
        hybrid = to_image(resize(lines, (_FINE,)), (-1,)).transpose(2, 0, 1)
        covariances = (hybrid @ hybrid.conj().swapaxes(1, 2)).astype(complex)
        energy = np.trace(covariances, axis1=1, axis2=2).real
        noise = 2 * width * min(length / _FINE, 1)  # in each coil and column
        seam = int(np.argmin(_pooled(energy, np.arange(_FINE), _FINE)))
        if energy[seam] > _DARK**2 * energy.max():
            return None
        order = (np.arange(_FINE) + seam) % _FINE
        power, directions = np.linalg.eigh(_pooled(covariances, np.argsort(order), 3 * _FINE))
        signal = np.maximum(power - 2 * noise, 0)
        totals = signal.sum(1, keepdims=True)
        needed = (signal > _LEAST_SHARE * np.maximum(totals, _DIM * totals.max())).sum(1)
        count = max(int(needed.max()), _LEAST_COILS)
        if count > (1 - _LEAST_SAVING) * coils:
            return None
        unmixing = directions[..., -count:].copy()
        for before, column in zip(order, order[1:], strict=False):
            left, _, right = np.linalg.svd(unmixing[column].conj().T @ unmixing[before])
            unmixing[column] = unmixing[column] @ (left @ right)
        unmixing = unmixing.astype(np.complex64)
        mixed = (unmixing.conj().swapaxes(1, 2) @ hybrid).transpose(1, 2, 0)
        return cls(resize(to_kspace(mixed, (-1,)), (width,)), unmixing)

    def on_grid(self, columns: int) -> np.ndarray:
        """`unmixing` for fewer columns over the same field of view."""
        return self.unmixing[:: _FINE // columns]

    def restored(self, maps: np.ndarray) -> np.ndarray:
        """Maps (virtual coil, y, x) on a coarser grid, in the coils that the lines had."""
        return (self.on_grid(maps.shape[2]) @ maps.transpose(2, 0, 1)).transpose(1, 2, 0)


def _pooled(values: np.ndarray, places: np.ndarray, period: int) -> np.ndarray:
    """Gaussian means along the first axis, whose entries lie at these places."""
    distances = np.abs(places[:, None] - places)
    weights = np.exp(-0.5 * (np.minimum(distances, period - distances) / _SMOOTHING) ** 2)
    return np.tensordot(weights / weights.sum(1, keepdims=True), values, 1)
