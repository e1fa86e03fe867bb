"""Samples along a trajectory: A = non-uniform Fourier transform · coil maps.

Between the coil products AᴴWA is a convolution, which is one product in k-space on a grid of twice the object's size.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from recon_core.encodings.coils import CoilEncoding
from recon_core.encodings.products import combine, expand, interleaved, planar, weigh
from recon_core.model.trajectory import Trajectory
from recon_core.numerics.libraries import fftw
from recon_core.numerics.nufft import at_points, density, fast_length, on_grid, toeplitz_gain

_LANCZOS_MARGIN = 1.05
_COLUMNS_AT_ONCE = 32


@dataclass(frozen=True, eq=False, kw_only=True)
class OffGrid(CoilEncoding):
    """Samples have axes (coil, shot, sample), and their weights (shot, sample)."""

    trajectory: Trajectory
    full_weights: np.ndarray | float = (
        1.0  #: σ² over each sample's noise variance; crowded samples weigh less than that
    )

    @property
    def _scale(self) -> np.float32:
        return np.float32(1 / math.sqrt(math.prod(self.trajectory.nominal)))

    def forward(self, image: np.ndarray) -> np.ndarray:
        coils = (self.maps * image[:, None]).sum(0)
        return at_points(coils, self.trajectory.points) * (self._scale * (self.weights > 0))

    def adjoint(self, samples: np.ndarray) -> np.ndarray:
        coils = on_grid(samples * (self._scale * (self.weights > 0)), self.trajectory.points, self.trajectory.shape)
        return (self.maps.conj() * coils).sum(1)

    def gram(self) -> _ToeplitzGram:
        return _ToeplitzGram(self._planar_maps, self._box, self._gain)

    @cached_property
    def _box(self) -> tuple[slice, slice]:
        """The columns and the rows that the maps cover."""
        columns, rows = (np.flatnonzero(self.support.any((0, axis))) for axis in (1, 2))
        return slice(columns[0], columns[-1] + 1), slice(rows[0], rows[-1] + 1)

    @cached_property
    def _planar_maps(self) -> np.ndarray:
        return planar(self.maps[:, :, self._box[1], self._box[0]])

    @cached_property
    def _gain(self) -> np.ndarray:
        """Axes (kx, ky)."""
        lengths = [fast_length(2 * (side.stop - side.start)) for side in self._box[::-1]]
        gain = toeplitz_gain(self.weights, self.trajectory.points, self.trajectory.shape, lengths)
        return (gain.T * self._scale**2 / gain.size).astype(np.float32)

    @cached_property
    def norm_bound(self) -> float:
        """The largest eigenvalue under one uniform coil, by Lanczos. The gain's maximum would be far too high."""
        from scipy.sparse.linalg import LinearOperator, eigsh

        covered = self.support.max(0)[None, None, self._box[1], self._box[0]]
        gram = _ToeplitzGram(planar(covered), (slice(None), slice(None)), self._gain)
        start = np.random.default_rng(0).standard_normal((1, 2, *covered.shape[:1:-1]), np.float32) + 1

        def product(vector: np.ndarray) -> np.ndarray:
            out = np.empty_like(start)
            gram.apply(vector.reshape(start.shape), out)
            return out.ravel()

        operator = LinearOperator((start.size, start.size), product, dtype=np.float32)
        largest = eigsh(operator, 1, which="LA", v0=start.ravel(), ncv=12, tol=0.05, return_eigenvectors=False)[0]
        return float(_LANCZOS_MARGIN * largest * (self.coil_power.max() + self.set_overlap))

    @property
    def frequencies(self) -> np.ndarray:
        return np.linalg.norm(self.trajectory.points / self.trajectory.shape[::-1], axis=-1)

    @cached_property
    def crowding(self) -> np.ndarray:
        return density(self.weights > 0, self.trajectory.nominal_points, self.trajectory.nominal)

    @property
    def noise_shares(self) -> np.ndarray:
        return self.weights / self.full_weights


class _ToeplitzGram:
    """Transforms one coil at a time, and skips the half of the doubled grid that is padding.

    `maps` are `planar` and cropped to the `box` (x, y) of the image.
    """

    def __init__(self, maps: np.ndarray, box: tuple[slice, slice], gain: np.ndarray) -> None:
        self._maps, self._box = maps, (slice(None), slice(None), *box)
        columns, (length_x, length_y) = maps.shape[2], gain.shape
        # Strips along x are turned into rows, since strided transforms are several times slower.
        padded_y = length_y + -length_y % _COLUMNS_AT_ONCE
        self._gains = interleaved(np.pad(gain.T, ((0, padded_y - length_y), (0, 0))))
        source, spectrum, result = (fftw().zeros_aligned((columns, padded_y + 8), np.complex64) for _ in range(3))
        strip, transformed, returned = (
            fftw().zeros_aligned((_COLUMNS_AT_ONCE, length_x), np.complex64) for _ in range(3)
        )
        steps = (
            (source[:, :length_y], spectrum[:, :length_y], "FFTW_FORWARD"),
            (strip, transformed, "FFTW_FORWARD"),
            (transformed, returned, "FFTW_BACKWARD"),
            (spectrum[:, :length_y], result[:, :length_y], "FFTW_BACKWARD"),
        )
        self._along_y, self._along_x, self._back_x, self._back_y = (
            fftw().FFTW(given, made, direction=direction, flags=["FFTW_ESTIMATE"], threads=1).execute
            for given, made, direction in steps
        )
        self._source, self._result = source[None].view(np.float32), result[None].view(np.float32)
        self._spectrum, self._transformed = spectrum, transformed.view(np.float32)
        self._strip, self._returned = strip[:, :columns].T, returned[:, :columns].T

    def apply(self, image: np.ndarray, out: np.ndarray) -> None:
        inside = np.ascontiguousarray(image[self._box])
        total = np.empty_like(inside)
        for coil in range(self._maps.shape[1]):
            for index, maps in enumerate(self._maps):
                expand(inside[index], 0, maps[coil : coil + 1], index == 0, self._source)
            self._convolve()
            for index, maps in enumerate(self._maps):
                combine(self._result, maps[coil : coil + 1], 0, coil == 0, total[index])
        out[:] = 0
        out[self._box] = total

    def _convolve(self) -> None:
        self._along_y()
        for first in range(0, len(self._gains), _COLUMNS_AT_ONCE):
            chosen = slice(first, first + _COLUMNS_AT_ONCE)
            self._strip[:] = self._spectrum[:, chosen]
            self._along_x()
            weigh(self._transformed, self._gains[chosen])
            self._back_x()
            self._spectrum[:, chosen] = self._returned
        self._back_y()
