"""The Cartesian AᴴWA, on planned FFTs and compiled coil products. It is most of the cost of a step.

Between the coil products the operator is a circular convolution, so it needs no shifts. Plans are estimated, not
measured: a measured plan varies from run to run, and the pixels' rounding would vary with it.
"""

from __future__ import annotations

import copy
import math
from abc import ABC, abstractmethod
from typing import ClassVar, NamedTuple, Self

import numpy as np

from recon_core.encodings.products import combine, expand, interleaved, planar, weigh, weigh_and_perturb
from recon_core.numerics.draws import NormalDraws
from recon_core.numerics.libraries import fftw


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


class Block(NamedTuple):
    """The share of the coils and the image columns that is transformed at once."""

    maps: tuple[np.ndarray, ...]  #: of each set, axes (coil, x, part, y); a last set that is zero here is left out
    first: int  #: image column
    fresh: bool  #: no earlier block has written these columns

    @classmethod
    def of(cls, maps: np.ndarray, first: int, fresh: bool) -> Block:
        """From maps with axes (set, coil, x, part, y)."""
        return cls(tuple(one.copy() for index, one in enumerate(maps) if index == 0 or one.any()), first, fresh)


class CartesianGram(ABC):
    """Applies Φᴴ Fᴴ W F Φ to parts (set, part, x, y). An instance has its own buffers: give each thread a `clone`.

    `weights` and `spread` have axes (ky, kx), with length 1 along an axis that is not transformed.
    """

    axes: ClassVar[tuple[int, ...]]  #: of a block's buffer (coil, x, y) that are transformed

    def __init__(self, maps: np.ndarray, weights: np.ndarray, spread: np.ndarray | None = None) -> None:
        def unshifted(values: np.ndarray) -> np.ndarray:
            return np.fft.ifftshift(values).T.astype(float)

        gain = unshifted(weights)
        self._lengths = gain.shape if spread is not None else tuple(map(_transform_length, gain.shape))
        self._padded = self._lengths != gain.shape
        samples = math.prod(self._lengths)
        self._gain = interleaved(_lengthened(gain, self._lengths) / samples)
        self._spread = None if spread is None else interleaved(unshifted(spread) / math.sqrt(samples))
        self._block_shape, self._blocks = self._cut(planar(maps), self._lengths)
        self._first, self._end = self._blocks[0].first, self._blocks[-1].first + self._blocks[-1].maps[0].shape[1]
        self._plan()

    @abstractmethod
    def _cut(self, maps: np.ndarray, lengths: tuple[int, ...]) -> tuple[tuple[int, int, int], list[Block]]:
        """A buffer's shape (coil, x, y) and the blocks, for maps (set, coil, x, part, y) and FFT lengths (x, y)."""

    def _plan(self) -> None:
        source, spectrum = (fftw().zeros_aligned(self._block_shape, np.complex64) for _ in range(2))
        # Zero padding must survive the return trip, so a lengthened transform comes back to a third buffer.
        result = fftw().zeros_aligned(self._block_shape, np.complex64) if self._padded else source
        used = np.s_[..., : self._lengths[1]]
        plan = {"axes": self.axes, "flags": ["FFTW_ESTIMATE"], "threads": 1}
        self._forward = fftw().FFTW(source[used], spectrum[used], **plan).execute
        self._backward = fftw().FFTW(spectrum[used], result[used], direction="FFTW_BACKWARD", **plan).execute
        self._source, self._result = source.view(np.float32), result.view(np.float32)
        self._spectrum = spectrum.view(np.float32).reshape(-1, 2 * self._block_shape[2])

    def clone(self) -> Self:
        """The same operator with buffers of its own; the maps are shared."""
        twin = copy.copy(self)
        twin._plan()
        return twin

    def apply(self, image: np.ndarray, out: np.ndarray, draws: NormalDraws | None = None) -> None:
        """Write the result to `out`. An operator with a `spread` takes its noise from `draws`."""
        out[0, :, : self._first] = out[0, :, self._end :] = out[1:] = 0
        components, results = list(image), list(out)
        for sets, first, fresh in self._blocks:
            for index, maps in enumerate(sets):
                expand(components[index], first, maps, index == 0, self._source)
            self._forward()
            if self._spread is None or draws is None:
                weigh(self._spectrum, self._gain)
            else:
                weigh_and_perturb(self._spectrum, self._gain, self._spread, draws.draw(self._spectrum.shape))
            self._backward()
            for index, maps in enumerate(sets):
                combine(self._result, maps, first, fresh, results[index])
