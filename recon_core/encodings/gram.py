"""AᴴWA on planned FFTs and compiled coil products: most of the cost of a step.

Between the coil products the operator is a circular convolution, so it needs no shifts. When whole lines are
sampled it acts along phase encoding alone, on a few image columns at a time so that they stay in cache; any other
mask takes one coil at a time. Plans are estimated, not measured: a measured plan varies from run to run, and the
pixels' rounding would vary with it.
"""

from __future__ import annotations

import copy
import math

import numpy as np

from recon_core.encodings.cartesian import Encoding
from recon_core.numerics.compiled import fftw, kernel
from recon_core.numerics.draws import NoiseStream

_BLOCK_SAMPLES = 20_000  # a block's maps and its two buffers fill half of a 1 MB cache
_ROW_PADDING = 8  # keeps the rows of a 2-D transform off the same cache sets


@kernel
def _expand(image: np.ndarray, first: int, maps: np.ndarray, coils: np.ndarray) -> None:
    """coils (coil, x, y interleaved) = maps (coil, x, part, y) · image (part, first + x, y)."""
    has_imag = np.float32(len(image) - 1)
    for x in range(maps.shape[1]):
        real, imag = image[0, first + x], image[len(image) - 1, first + x]
        for coil in range(len(maps)):
            map_real, map_imag, out = maps[coil, x, 0], maps[coil, x, 1], coils[coil, x]
            for y in range(len(real)):
                a, b = real[y], has_imag * imag[y]
                out[2 * y] = map_real[y] * a - map_imag[y] * b
                out[2 * y + 1] = map_real[y] * b + map_imag[y] * a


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
def _weigh(spectrum: np.ndarray, gain: np.ndarray) -> None:
    """spectrum (row, sample) *= gain (1 or row, sample)."""
    for row in range(len(spectrum)):
        values, factors = spectrum[row], gain[row % len(gain)]
        for sample in range(len(factors)):
            values[sample] *= factors[sample]


@kernel
def _weigh_and_perturb(spectrum: np.ndarray, gain: np.ndarray, spread: np.ndarray, noise: np.ndarray) -> None:
    """spectrum = gain · spectrum + spread · noise."""
    for row in range(len(spectrum)):
        values, factors, scales, draws = spectrum[row], gain[row % len(gain)], spread[row % len(gain)], noise[row]
        for sample in range(len(factors)):
            values[sample] = factors[sample] * values[sample] + scales[sample] * draws[sample]


def _transform_length(size: int) -> int:
    """`size`, or where a large prime makes its FFT slow, a quick length that holds the same convolution."""
    rest = size
    for prime in (2, 3, 5, 7, 11, 13):
        while rest % prime == 0:
            rest //= prime
    if rest == 1:
        return size
    return min(odd * 2 ** math.ceil(math.log2((2 * size - 1) / odd)) for odd in (1, 3, 5))


def _lengthened(gain: np.ndarray, lengths: tuple[int, ...]) -> np.ndarray:
    """The gain on a longer grid whose convolution, of zero-padded input, equals the circular one on `gain`'s."""
    for axis, (size, length) in enumerate(zip(gain.shape, lengths, strict=True)):
        if length != size:
            lags = np.arange(1 - size, size)
            response = np.moveaxis(np.fft.ifft(gain, axis=axis), axis, 0)
            padded = np.zeros((length, *response.shape[1:]), complex)
            padded[lags] = response[lags]
            gain = np.moveaxis(np.fft.fft(padded, axis=0).real, 0, axis)
    return gain


class NormalOperator:
    """Applies Φᴴ Fᴴ W F Φ to image planes (part, x, y); one plane is a real image, and gets the real part.

    With `spread` (ky, kx), normal noise of that deviation in each real part is added to the weighted k-space.
    An instance has its own buffers: give each thread a `clone`.
    """

    def __init__(self, encoding: Encoding, spread: np.ndarray | None = None) -> None:
        coils, _, nx = encoding.sensitivities.shape
        filters = [encoding.weights] if spread is None else [encoding.weights, spread]
        self._lines = all((values == values[:, :1]).all() for values in filters)
        filters = [np.fft.ifftshift(values[:, :1] if self._lines else values).T.astype(float) for values in filters]
        self._lengths = filters[0].shape if spread is not None else tuple(map(_transform_length, filters[0].shape))
        self._padded = self._lengths != filters[0].shape
        samples = math.prod(self._lengths)
        self._gain = self._interleaved(_lengthened(filters[0], self._lengths) / samples)
        self._spread = None if spread is None else self._interleaved(filters[1] / math.sqrt(samples))

        maps = encoding.sensitivities.transpose(0, 2, 1)
        planar = np.stack([maps.real, maps.imag], axis=2).astype(np.float32, copy=False)
        covered = np.flatnonzero(encoding.sensitivities.any(axis=(0, 1))) if self._lines else (0, nx - 1)
        self._first, self._end = int(covered[0]), int(covered[-1]) + 1  # columns beyond these lie in air
        if self._lines:
            width = self._end - self._first
            columns = math.ceil(width / min(math.ceil(width * coils * samples / _BLOCK_SAMPLES), width))
            self._block_shape = (coils, columns, self._lengths[1])
            starts = range(self._first, self._end, columns)
            self._blocks = [(x, True, planar[:, x : x + columns].copy()) for x in starts]
        else:
            self._block_shape = (1, self._lengths[0], self._lengths[1] + _ROW_PADDING)
            self._blocks = [(0, coil == 0, planar[coil : coil + 1].copy()) for coil in range(coils)]
        self._plan()

    @staticmethod
    def _interleaved(values: np.ndarray) -> np.ndarray:
        return np.ascontiguousarray(np.repeat(values, 2, axis=1), np.float32)

    def _plan(self) -> None:
        source, spectrum = (fftw().zeros_aligned(self._block_shape, np.complex64) for _ in range(2))
        # Zero padding must survive the return trip, so a lengthened transform comes back to a third buffer.
        result = fftw().zeros_aligned(self._block_shape, np.complex64) if self._padded else source
        used = np.s_[..., : self._lengths[1]]
        plan = {"axes": (2,) if self._lines else (1, 2), "flags": ["FFTW_ESTIMATE"], "threads": 1}
        self._forward = fftw().FFTW(source[used], spectrum[used], **plan).execute
        self._backward = fftw().FFTW(spectrum[used], result[used], direction="FFTW_BACKWARD", **plan).execute
        self._source, self._result = source.view(np.float32), result.view(np.float32)
        self._spectrum = spectrum.view(np.float32).reshape(-1, 2 * self._block_shape[2])

    def clone(self) -> NormalOperator:
        """The same operator with buffers of its own; the maps are shared."""
        twin = copy.copy(self)
        twin._plan()
        return twin

    def apply(self, image: np.ndarray, out: np.ndarray, noise: NoiseStream | None = None) -> None:
        """Write the result to `out`. An operator with a `spread` draws from `noise`."""
        out[:, : self._first] = out[:, self._end :] = 0
        for first, fresh, maps in self._blocks:
            _expand(image, first, maps, self._source)
            self._forward()
            if self._spread is None or noise is None:
                _weigh(self._spectrum, self._gain)
            else:
                _weigh_and_perturb(self._spectrum, self._gain, self._spread, noise.draw(self._spectrum.shape))
            self._backward()
            _combine(self._result, maps, first, fresh, out)
