"""An orthogonal 2-D wavelet transform on any matrix size, with PyWavelets' filters.

On even sizes it equals PyWavelets' `periodization` mode. At an odd size the last sample passes into the detail band
untransformed, which keeps the transform orthogonal where padding would not.
"""

import numpy as np

from recon_core.numerics.compiled import kernel


@kernel
def _filter_and_turn(
    source: np.ndarray, rows: int, columns: int, filters: np.ndarray, line: np.ndarray, target: np.ndarray
) -> None:
    """Split the first axis of source[:rows, :columns] into low and high halves, and write the transpose to `target`."""
    half, taps = rows // 2, filters.shape[1]
    for row in range(rows):
        if row == 2 * half:
            for column in range(columns):
                target[column, row] = source[row, column]
            continue
        line[:columns] = 0
        for tap in range(taps):
            values = source[(2 * (row % half) + taps // 2 - tap) % (2 * half)]
            factor = filters[row // half, tap]
            for column in range(columns):
                line[column] += factor * values[column]
        for column in range(columns):
            target[column, row] = line[column]


@kernel
def _turn_and_unfilter(
    target: np.ndarray, rows: int, columns: int, filters: np.ndarray, line: np.ndarray, source: np.ndarray
) -> None:
    """The adjoint, and so the inverse, of `_filter_and_turn`: fills source[:rows, :columns]."""
    half, taps = rows // 2, filters.shape[1]
    source[:rows, :columns] = 0
    for row in range(rows):
        for column in range(columns):
            line[column] = target[column, row]
        if row == 2 * half:
            for column in range(columns):
                source[row, column] = line[column]
            continue
        for tap in range(taps):
            values = source[(2 * (row % half) + taps // 2 - tap) % (2 * half)]
            factor = filters[row // half, tap]
            for column in range(columns):
                values[column] += factor * line[column]


@kernel
def clip_lengths(coefficients: np.ndarray, coarse: tuple[int, int], weights: np.ndarray, widths: np.ndarray) -> None:
    """c ← weight · c / max(|c|, width), by the first of each pair in the coarsest band and the second elsewhere."""
    has_imag = np.float32(len(coefficients) - 1)
    for x in range(coefficients.shape[1]):
        split = coarse[1] if x < coarse[0] else 0
        for band, (start, stop) in enumerate(((np.int64(0), split), (split, coefficients.shape[2]))):
            real, imag = coefficients[0, x, start:stop], coefficients[len(coefficients) - 1, x, start:stop]
            weight, width = weights[band], widths[band]
            for y in range(len(real)):
                a, b = real[y], imag[y]
                factor = weight / max(np.sqrt(a * a + has_imag * b * b), width)
                real[y], imag[y] = factor * a, factor * b


class WaveletTransform:
    """Ψ of the paper, in place on parts (part, x, y). The coarsest band ends up in the corner `coarse`."""

    def __init__(self, shape: tuple[int, ...], family: str, levels: int) -> None:
        import pywt

        wavelet = pywt.Wavelet(family)
        self._filters = np.array([wavelet.dec_lo, wavelet.dec_hi], np.float32)
        nx, ny = shape[-2:]
        self._sizes = [(nx >> level, ny >> level) for level in range(levels) if min(nx, ny) >> level >= 2]
        self.coarse = (nx >> len(self._sizes), ny >> len(self._sizes))
        self._turned = np.zeros((ny, nx + 8), np.float32)  # padded, so that a column does not crowd one cache set
        self._line = np.zeros(max(nx, ny), np.float32)

    def forward(self, parts: np.ndarray) -> None:
        for part in parts:
            for nx, ny in self._sizes:
                _filter_and_turn(part, nx, ny, self._filters, self._line, self._turned)
                _filter_and_turn(self._turned, ny, nx, self._filters, self._line, part)

    def inverse(self, parts: np.ndarray) -> None:
        for part in parts:
            for nx, ny in reversed(self._sizes):
                _turn_and_unfilter(part, ny, nx, self._filters, self._line, self._turned)
                _turn_and_unfilter(self._turned, nx, ny, self._filters, self._line, part)

    def locate(self, tissue: np.ndarray) -> np.ndarray:
        """Which coefficients lie over the pixels of `tissue` (x, y)."""
        located = tissue.copy()
        for nx, ny in self._sizes:
            order = (np.r_[0 : size - 1 : 2, 1:size:2, size - size % 2 : size] for size in (nx, ny))
            located[:nx, :ny] = located[np.ix_(*order)]
        return located
