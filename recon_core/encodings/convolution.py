"""AᴴWA as one compiled loop: the coil maps, a convolution by FFT, and the maps again. It is half the cost of a step.

The image is cut into strips of LANES columns, which stay in the cache while they are transformed along y. If W varies
along kx too, each coil's strips are then turned, and transformed along x. Split Gibbs has the same loop add noise in
k-space.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from recon_core.encodings.coil_noise import CoilNoise, draw_count, draw_strip, perturb, to_spectrum, weigh_and_perturb
from recon_core.numerics import lane_fft
from recon_core.numerics.compiled import kernel
from recon_core.numerics.draws import NO_DRAWS, NormalDraws, Reserved
from recon_core.numerics.lane_fft import POINT, SPARE, FftStages, backward, convolve, forward
from recon_core.numerics.lanes import LANES, aligned_zeros, load, store, transpose


@kernel
def _gather(part: np.ndarray, left: int, top: int, rows: int, strip: np.ndarray, lane: int) -> None:
    """Copy columns of a part (x, y) to a strip; `lane` is 0 for the real part, and LANES for the imaginary one."""
    columns = min(LANES, len(part) - left)
    whole = rows // LANES * LANES if columns == LANES else 0
    for y in range(0, whole, LANES):
        transpose(part, left * part.shape[1] + top + y, part.shape[1], strip, POINT * y + lane, POINT)
    for x in range(columns):
        for y in range(whole, rows):
            strip[POINT * y + lane + x] = part[left + x, top + y]


@kernel
def _scatter(strip: np.ndarray, lane: int, left: int, top: int, rows: int, part: np.ndarray) -> None:
    """The reverse of `_gather`."""
    columns = min(LANES, len(part) - left)
    whole = rows // LANES * LANES if columns == LANES else 0
    for y in range(0, whole, LANES):
        transpose(strip, POINT * y + lane, POINT, part, left * part.shape[1] + top + y, part.shape[1])
    for x in range(columns):
        for y in range(whole, rows):
            part[left + x, top + y] = strip[POINT * y + lane + x]


@kernel
def expand(images: np.ndarray, maps: np.ndarray, sets: int, length: int, strip: np.ndarray) -> None:
    """strip = Σ maps · images over the first `sets`, with zeros up to `length`. Both have axes (set, float)."""
    size = maps.shape[1]
    for index in range(sets):
        for at in range(0, size, POINT):
            a, b = load(images, index * size + at), load(images, index * size + at + LANES)
            c, d = load(maps, index * size + at), load(maps, index * size + at + LANES)
            real, imag = a * c - b * d, a * d + b * c
            if index:
                real, imag = real + load(strip, at), imag + load(strip, at + LANES)
            store(strip, at, real)
            store(strip, at + LANES, imag)
    strip[size : POINT * length] = 0


@kernel
def combine(strip: np.ndarray, maps: np.ndarray, sets: int, sums: np.ndarray) -> None:
    """Add the adjoint of `expand` to the sums."""
    size = maps.shape[1]
    for index in range(sets):
        for at in range(0, size, POINT):
            a, b, place = load(strip, at), load(strip, at + LANES), index * size + at
            c, d = load(maps, place), load(maps, place + LANES)
            store(sums, place, load(sums, place) + a * c + b * d)
            store(sums, place + LANES, load(sums, place + LANES) + b * c - a * d)


@kernel
def _apply_along_y(
    image: np.ndarray, maps: np.ndarray, sets: np.ndarray, corner: np.ndarray, coils: np.ndarray, fft: FftStages,
    gain: np.ndarray, noise: CoilNoise, draws: Reserved, images: np.ndarray, sums: np.ndarray, strip: np.ndarray,
    out: np.ndarray,
) -> None:  # fmt: skip
    rows = maps.shape[3] // POINT
    for number in range(len(maps)):
        left, used = corner[0] + LANES * number, sets[number]
        for index, part in np.ndindex(used, image.shape[1]):
            _gather(image[index, part], left, corner[1], rows, images[0, index], LANES * part)
        sums[0, :used] = 0
        for coil in range(coils[number]):
            expand(images[0], maps[number, coil], used, fft.length, strip)
            if len(noise.deviation):
                draw_strip(noise, draws, coil, number, fft, noise.strips[0])
                forward(strip, fft)
                weigh_and_perturb(strip, gain, noise.deviation, noise.strips[0])
                backward(strip, fft)
            else:
                convolve(strip, fft, gain)
            combine(strip, maps[number, coil], used, sums[0])
        for index, part in np.ndindex(used, image.shape[1]):
            _scatter(sums[0, index], LANES * part, left, corner[1], rows, out[index, part])


@kernel
def _turn(strips: np.ndarray, block: int, turned: np.ndarray) -> None:
    """Make a block of LANES ky of all strips into one strip along x."""
    for number, lane in np.ndindex(len(strips), 2):
        place = number * strips.shape[1] + LANES * (POINT * block + lane)
        transpose(strips, place, POINT, turned, LANES * (POINT * number + lane), POINT)


@kernel
def _filter_along_x(
    strips: np.ndarray, fft: FftStages, gains: np.ndarray, noise: CoilNoise, turned: np.ndarray
) -> None:
    """Convolve one coil's strips along x, a block of LANES ky at a time. `gains` has axes (block, kx, ky)."""
    for block in range(len(gains)):
        _turn(strips, block, turned)
        turned[POINT * LANES * len(strips) : POINT * fft.length] = 0
        forward(turned, fft)
        for point in range(fft.length):
            factor = load(gains, LANES * (block * fft.length + point))
            store(turned, POINT * point, factor * load(turned, POINT * point))
            store(turned, POINT * point + LANES, factor * load(turned, POINT * point + LANES))
        if len(noise.deviation):
            _turn(noise.strips, block, noise.turned)
            to_spectrum(noise.turned, noise.columns, fft)
            perturb(turned, fft.length, noise.deviation, LANES * block * fft.length, noise.turned)
        backward(turned, fft)
        for number, lane in np.ndindex(len(strips), 2):
            place = number * strips.shape[1] + LANES * (POINT * block + lane)
            transpose(turned, LANES * (POINT * number + lane), POINT, strips, place, POINT)


@kernel
def _apply_along_both(
    image: np.ndarray, maps: np.ndarray, sets: np.ndarray, corner: np.ndarray, fft: FftStages, across: FftStages,
    gains: np.ndarray, noise: CoilNoise, draws: Reserved, images: np.ndarray, sums: np.ndarray, strips: np.ndarray,
    turned: np.ndarray, out: np.ndarray,
) -> None:  # fmt: skip
    rows = maps.shape[3] // POINT
    for number, index, part in np.ndindex(len(maps), image.shape[0], image.shape[1]):
        _gather(image[index, part], corner[0] + LANES * number, corner[1], rows, images[number, index], LANES * part)
    sums[:] = 0
    for coil in range(maps.shape[1]):
        for number in range(len(maps)):
            expand(images[number], maps[number, coil], sets[number], fft.length, strips[number])
            forward(strips[number], fft)
        for number in range(len(noise.strips)):
            draw_strip(noise, draws, coil, number, fft, noise.strips[number])
        _filter_along_x(strips, across, gains, noise, turned)
        for number in range(len(maps)):
            backward(strips[number], fft)
            combine(strips[number], maps[number, coil], sets[number], sums[number])
    for number, index, part in np.ndindex(len(maps), image.shape[0], image.shape[1]):
        _scatter(sums[number, index], LANES * part, corner[0] + LANES * number, corner[1], rows, out[index, part])


def covered_box(maps: np.ndarray) -> tuple[slice, slice]:
    """The rows and the columns in which maps (set, coil, y, x) are not zero."""
    covered = np.asarray(maps.any((0, 1)))
    rows, columns = (np.flatnonzero(covered.any(axis)) for axis in (1, 0))
    return slice(int(rows[0]), int(rows[-1]) + 1), slice(int(columns[0]), int(columns[-1]) + 1)


@dataclass(frozen=True, eq=False)
class StripMaps:
    """Coil maps as the loops take them, cropped to the box that they cover."""

    values: np.ndarray  #: axes (strip, coil, set, float)
    sets: np.ndarray  #: how many each strip has
    corner: np.ndarray  #: (x, y) of the box
    coils: np.ndarray  #: how many each strip has

    @classmethod
    def of(cls, maps: np.ndarray) -> StripMaps:
        """From axes (set, coil, y, x)."""
        rows, columns = covered_box(maps)
        lefts = range(columns.start, columns.stop, LANES)
        values = aligned_zeros((len(lefts), maps.shape[1], len(maps), rows.stop - rows.start, 2, LANES))
        for strip, left in zip(values, lefts, strict=True):
            own = maps[:, :, rows, left : left + LANES].swapaxes(0, 1)
            strip[..., 0, : own.shape[-1]], strip[..., 1, : own.shape[-1]] = own.real, own.imag
        values = values.reshape(*values.shape[:3], -1)
        is_used = np.asarray(values.any(3))
        coils, sets = (
            np.array([1 + np.flatnonzero(one.any(axis)).max(initial=0) for one in is_used]) for axis in (1, 0)
        )
        return cls(values, sets, np.array([columns.start, rows.start]), coils)


@dataclass(frozen=True, eq=False)
class Convolution:
    """The maps and a real gain in k-space, which the chains share."""

    maps: StripMaps
    ffts: Sequence[FftStages]  #: along y and, if the gain varies along it, x
    gain: np.ndarray

    @classmethod
    def of(cls, maps: StripMaps, gain: np.ndarray) -> Convolution:
        """`gain` is uncentred, with axes (ky,) or (ky, kx). The maps' box must fit in a grid of its size."""
        gain = _with_quick_lengths(gain)
        ffts = [lane_fft.stages_of(length) for length in gain.shape]
        return cls(maps, ffts, _scrambled(gain / gain.size, ffts))

    def gram(self) -> ConvolutionGram:
        return ConvolutionGram(self, CoilNoise(np.empty(0, np.float32), 0, 0, *_scratch(self.ffts, 0)), None)


@dataclass(frozen=True, eq=False)
class NoisyConvolution:
    """A convolution that adds normal noise to its result. In each part, the noise has it as its covariance."""

    convolution: Convolution
    deviation: np.ndarray
    shape: tuple[int, int]  #: (y, x) of the image

    @classmethod
    def of(cls, maps: StripMaps, gain: np.ndarray, shape: tuple[int, int]) -> NoisyConvolution:
        """As `Convolution.of`, for a gain on the image's own grid that is nowhere negative."""
        convolution, root = Convolution.of(maps, gain), _with_quick_lengths(np.sqrt(gain))
        # Along a padded axis the noise passes through two transforms without a factor, and along another through one.
        lengths = zip(gain.shape, root.shape, strict=True)
        scale = math.prod(math.sqrt(size) if length == size else length for size, length in lengths)
        return cls(convolution, _scrambled(root / scale, convolution.ffts).ravel(), shape)

    def gram(self, draws: NormalDraws) -> ConvolutionGram:
        ffts, (rows, columns) = self.convolution.ffts, self.shape
        scratch = _scratch(ffts, math.ceil(columns / LANES))
        return ConvolutionGram(self.convolution, CoilNoise(self.deviation, rows, columns, *scratch), draws)


def _with_quick_lengths(gain: np.ndarray) -> np.ndarray:
    """The gain, on a longer grid where its own has no quick FFT. Zero-padded input is convolved as before."""
    for axis, size in enumerate(gain.shape):
        if (length := lane_fft.convolution_length(size)) != size:
            lags = np.arange(1 - size, size)
            response = np.moveaxis(np.fft.ifft(gain.astype(float), axis=axis), axis, 0)
            padded = np.zeros((length, *response.shape[1:]), complex)
            padded[lags] = response[lags]
            gain = np.moveaxis(np.fft.fft(padded, axis=0).real, 0, axis)
    return gain


def _scrambled(spectrum: np.ndarray, ffts: Sequence[FftStages]) -> np.ndarray:
    """A spectrum in the order in which the loops meet it: axes (ky,), or (block, kx, ky)."""
    values = spectrum[np.ix_(*(fft.order for fft in ffts))].astype(np.float32)
    if values.ndim == 1:
        return values
    padded = np.pad(values, ((0, -len(values) % LANES), (0, 0)))
    return np.ascontiguousarray(padded.reshape(-1, LANES, values.shape[1]).swapaxes(1, 2))


def _scratch(ffts: Sequence[FftStages], strips: int) -> tuple[np.ndarray, np.ndarray]:
    """Room for one coil's strips along y, and for one along x. Without a transform along x they take turns in one."""
    along_y = aligned_zeros((strips if len(ffts) == 2 else min(strips, 1), POINT * (ffts[0].length + LANES + SPARE)))
    return along_y, aligned_zeros((POINT * (max(ffts[-1].length, LANES * strips) + SPARE),))


class ConvolutionGram:
    """A convolution with the buffers of one chain, and with its draws if there is noise."""

    def __init__(self, convolution: Convolution, noise: CoilNoise, draws: NormalDraws | None) -> None:
        self._convolution, (strips, coils, sets, size) = convolution, convolution.maps.values.shape
        self._noise, self._draws, self._draw_count = noise, draws, draw_count(noise, coils)
        self._strips, self._turned = _scratch(convolution.ffts, strips)
        self._images, self._sums = (aligned_zeros((len(self._strips), sets, size)) for _ in range(2))

    def apply(self, image: np.ndarray, out: np.ndarray) -> None:
        maps, ffts, gain = self._convolution.maps, self._convolution.ffts, self._convolution.gain
        result = out if out.flags.c_contiguous else np.empty(out.shape, np.float32)
        result[:] = 0
        if image.shape[1] == 1:
            self._images[:] = 0
        given = np.ascontiguousarray(image), maps.values, maps.sets, maps.corner
        draws = NO_DRAWS if self._draws is None else self._draws.reserve(self._draw_count)
        own = self._noise, draws, self._images, self._sums
        if len(ffts) == 1:
            _apply_along_y(*given, maps.coils, ffts[0], gain, *own, self._strips[0], result)
        else:
            _apply_along_both(*given, ffts[0], ffts[1], gain, *own, self._strips, self._turned, result)
        if result is not out:
            out[:] = result
