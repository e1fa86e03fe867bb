"""The Cartesian AᴴWA with noise added in k-space, which split Gibbs needs. It runs on planned FFTs.

Between the coil products the operator is a circular convolution, so it needs no shifts. Plans are estimated, not
measured: a measured plan varies from run to run, and the pixels' rounding would vary with it.
"""

from __future__ import annotations

import copy
import math
from abc import ABC, abstractmethod
from typing import ClassVar, NamedTuple, Self

import numpy as np

from recon_core.numerics.compiled import kernel
from recon_core.numerics.draws import NormalDraws
from recon_core.numerics.libraries import fftw


def _planar(maps: np.ndarray) -> np.ndarray:
    """Maps (set, coil, y, x) as the loops take them: float32, axes (set, coil, x, part, y)."""
    turned = maps.transpose(0, 1, 3, 2)
    parts = np.empty((*turned.shape[:3], 2, turned.shape[3]), np.float32)
    parts[:, :, :, 0], parts[:, :, :, 1] = turned.real, turned.imag
    return parts


def _interleaved(values: np.ndarray) -> np.ndarray:
    """Real factors (row, sample), repeated for the real and the imaginary part."""
    return np.ascontiguousarray(np.repeat(values, 2, axis=1), np.float32)


@kernel
def _expand(image: np.ndarray, first: int, maps: np.ndarray, fresh: bool, coils: np.ndarray) -> None:
    """coils (coil, x, y interleaved) += maps (coil, x, part, y) · image (part, first + x, y); with `fresh`, = ."""
    has_imag = np.float32(len(image) - 1)
    for x in range(maps.shape[1]):
        real, imag = image[0, first + x], image[len(image) - 1, first + x]
        for coil in range(len(maps)):
            map_real, map_imag, out = maps[coil, x, 0], maps[coil, x, 1], coils[coil, x]
            if fresh:
                for y in range(len(real)):
                    a, b = real[y], has_imag * imag[y]
                    out[2 * y] = map_real[y] * a - map_imag[y] * b
                    out[2 * y + 1] = map_real[y] * b + map_imag[y] * a
            else:
                for y in range(len(real)):
                    a, b = real[y], has_imag * imag[y]
                    out[2 * y] += map_real[y] * a - map_imag[y] * b
                    out[2 * y + 1] += map_real[y] * b + map_imag[y] * a


@kernel
def _combine(coils: np.ndarray, maps: np.ndarray, first: int, fresh: bool, image: np.ndarray) -> None:
    """Add the adjoint of `_expand` to the image, which is cleared first if `fresh`."""
    for x in range(maps.shape[1]):
        real, imag = image[0, first + x], image[len(image) - 1, first + x]
        if fresh:
            real[:] = 0
            imag[:] = 0
        for coil in range(len(maps)):
            map_real, map_imag, values = maps[coil, x, 0], maps[coil, x, 1], coils[coil, x]
            if len(image) == 2:
                for y in range(len(real)):
                    a, b = values[2 * y], values[2 * y + 1]
                    real[y] += map_real[y] * a + map_imag[y] * b
                    imag[y] += map_real[y] * b - map_imag[y] * a
            else:
                for y in range(len(real)):
                    real[y] += map_real[y] * values[2 * y] + map_imag[y] * values[2 * y + 1]


@kernel
def _weigh_and_perturb(spectrum: np.ndarray, gain: np.ndarray, spread: np.ndarray, normals: np.ndarray) -> None:
    """spectrum = gain · spectrum + spread · normals."""
    for row in range(len(spectrum)):
        values, factors, scales, draws = spectrum[row], gain[row % len(gain)], spread[row % len(gain)], normals[row]
        for sample in range(len(factors)):
            values[sample] = factors[sample] * values[sample] + scales[sample] * draws[sample]


class Block(NamedTuple):
    """The share of the coils and the image columns that is transformed at once."""

    maps: tuple[np.ndarray, ...]  #: of each set, axes (coil, x, part, y); a last set that is zero here is left out
    first: int  #: image column
    fresh: bool  #: no earlier block has written these columns

    @classmethod
    def of(cls, maps: np.ndarray, first: int, fresh: bool) -> Block:
        """From maps with axes (set, coil, x, part, y)."""
        return cls(tuple(one.copy() for index, one in enumerate(maps) if index == 0 or one.any()), first, fresh)


class NoisyGram(ABC):
    """Applies Φᴴ Fᴴ W F Φ to parts (set, part, x, y). An instance has its own buffers: give each thread a `clone`.

    `weights` and `spread` have axes (ky, kx), with length 1 along an axis that is not transformed.
    """

    axes: ClassVar[tuple[int, ...]]  #: of a block's buffer (coil, x, y) that are transformed

    def __init__(self, maps: np.ndarray, weights: np.ndarray, spread: np.ndarray) -> None:
        gain, spread = (np.fft.ifftshift(values).T.astype(float) for values in (weights, spread))
        self._lengths = gain.shape
        self._gain, self._spread = _interleaved(gain / gain.size), _interleaved(spread / math.sqrt(gain.size))
        self._block_shape, self._blocks = self._cut(_planar(maps), self._lengths)
        self._first, self._end = self._blocks[0].first, self._blocks[-1].first + self._blocks[-1].maps[0].shape[1]
        self._plan()

    @abstractmethod
    def _cut(self, maps: np.ndarray, lengths: tuple[int, ...]) -> tuple[tuple[int, int, int], list[Block]]:
        """A buffer's shape (coil, x, y) and the blocks, for maps (set, coil, x, part, y) and FFT lengths (x, y)."""

    def _plan(self) -> None:
        source, spectrum = (fftw().zeros_aligned(self._block_shape, np.complex64) for _ in range(2))
        used = np.s_[..., : self._lengths[1]]
        plan = {"axes": self.axes, "flags": ["FFTW_ESTIMATE"], "threads": 1}
        self._forward = fftw().FFTW(source[used], spectrum[used], **plan).execute
        self._backward = fftw().FFTW(spectrum[used], source[used], direction="FFTW_BACKWARD", **plan).execute
        self._source = source.view(np.float32)
        self._spectrum = spectrum.view(np.float32).reshape(-1, 2 * self._block_shape[2])

    def clone(self) -> Self:
        """The same operator with buffers of its own; the maps are shared."""
        twin = copy.copy(self)
        twin._plan()
        return twin

    def apply(self, image: np.ndarray, out: np.ndarray, draws: NormalDraws) -> None:
        """Write the result to `out`."""
        out[0, :, : self._first] = out[0, :, self._end :] = out[1:] = 0
        components, results = list(image), list(out)
        for sets, first, fresh in self._blocks:
            for index, maps in enumerate(sets):
                _expand(components[index], first, maps, index == 0, self._source)
            self._forward()
            _weigh_and_perturb(self._spectrum, self._gain, self._spread, draws.draw(self._spectrum.shape))
            self._backward()
            for index, maps in enumerate(sets):
                _combine(self._source, maps, first, fresh, results[index])
