"""AᴴWA as one compiled loop: the coil maps, a convolution by FFT, and the maps again. It is half the cost of a step.

The image is cut into strips of LANES columns, which stay in the cache while they are transformed along y. If W varies
along kx too, each coil's strips are then turned, and transformed along x.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from recon_core.numerics import lane_fft
from recon_core.numerics.compiled import kernel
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
def _expand(images: np.ndarray, maps: np.ndarray, sets: int, length: int, strip: np.ndarray) -> None:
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
def _combine(strip: np.ndarray, maps: np.ndarray, sets: int, sums: np.ndarray) -> None:
    """Add the adjoint of `_expand` to the sums."""
    size = maps.shape[1]
    for index in range(sets):
        for at in range(0, size, POINT):
            a, b, place = load(strip, at), load(strip, at + LANES), index * size + at
            c, d = load(maps, place), load(maps, place + LANES)
            store(sums, place, load(sums, place) + a * c + b * d)
            store(sums, place + LANES, load(sums, place + LANES) + b * c - a * d)


@kernel
def _apply_along_y(
    image: np.ndarray, maps: np.ndarray, sets: np.ndarray, corner: np.ndarray, fft: FftStages, gain: np.ndarray,
    images: np.ndarray, sums: np.ndarray, strip: np.ndarray, out: np.ndarray,
) -> None:  # fmt: skip
    rows = maps.shape[3] // POINT
    for number in range(len(maps)):
        left, used = corner[0] + LANES * number, sets[number]
        for index, part in np.ndindex(used, image.shape[1]):
            _gather(image[index, part], left, corner[1], rows, images[0, index], LANES * part)
        sums[0, :used] = 0
        for coil in range(maps.shape[1]):
            _expand(images[0], maps[number, coil], used, fft.length, strip)
            convolve(strip, fft, gain)
            _combine(strip, maps[number, coil], used, sums[0])
        for index, part in np.ndindex(used, image.shape[1]):
            _scatter(sums[0, index], LANES * part, left, corner[1], rows, out[index, part])


@kernel
def _filter_along_x(strips: np.ndarray, fft: FftStages, gains: np.ndarray, turned: np.ndarray) -> None:
    """Convolve one coil's strips along x, a block of LANES ky at a time. `gains` has axes (block, kx, ky)."""
    for block in range(len(gains)):
        for number, lane in np.ndindex(len(strips), 2):
            place = number * strips.shape[1] + LANES * (POINT * block + lane)
            transpose(strips, place, POINT, turned, LANES * (POINT * number + lane), POINT)
        turned[POINT * LANES * len(strips) : POINT * fft.length] = 0
        forward(turned, fft)
        for point in range(fft.length):
            factor = load(gains, LANES * (block * fft.length + point))
            store(turned, POINT * point, factor * load(turned, POINT * point))
            store(turned, POINT * point + LANES, factor * load(turned, POINT * point + LANES))
        backward(turned, fft)
        for number, lane in np.ndindex(len(strips), 2):
            place = number * strips.shape[1] + LANES * (POINT * block + lane)
            transpose(turned, LANES * (POINT * number + lane), POINT, strips, place, POINT)


@kernel
def _apply_along_both(
    image: np.ndarray, maps: np.ndarray, sets: np.ndarray, corner: np.ndarray, fft: FftStages, across: FftStages,
    gains: np.ndarray, images: np.ndarray, sums: np.ndarray, strips: np.ndarray, turned: np.ndarray, out: np.ndarray,
) -> None:  # fmt: skip
    rows = maps.shape[3] // POINT
    for number, index, part in np.ndindex(len(maps), image.shape[0], image.shape[1]):
        _gather(image[index, part], corner[0] + LANES * number, corner[1], rows, images[number, index], LANES * part)
    sums[:] = 0
    for coil in range(maps.shape[1]):
        for number in range(len(maps)):
            _expand(images[number], maps[number, coil], sets[number], fft.length, strips[number])
            forward(strips[number], fft)
        _filter_along_x(strips, across, gains, turned)
        for number in range(len(maps)):
            backward(strips[number], fft)
            _combine(strips[number], maps[number, coil], sets[number], sums[number])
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

    @classmethod
    def of(cls, maps: np.ndarray) -> StripMaps:
        """From axes (set, coil, y, x)."""
        rows, columns = covered_box(maps)
        lefts = range(columns.start, columns.stop, LANES)
        values = aligned_zeros((len(lefts), maps.shape[1], len(maps), rows.stop - rows.start, 2, LANES))
        for strip, left in zip(values, lefts, strict=True):
            own = maps[:, :, rows, left : left + LANES].swapaxes(0, 1)
            strip[..., 0, : own.shape[-1]], strip[..., 1, : own.shape[-1]] = own.real, own.imag
        sets = np.array([1 + strip[:, 1:].any() for strip in values])
        return cls(values.reshape(*values.shape[:3], -1), sets, np.array([columns.start, rows.start]))


@dataclass(frozen=True, eq=False)
class Convolution:
    """The maps and a real gain in k-space, which the chains share."""

    maps: StripMaps
    ffts: Sequence[FftStages]  #: along y and, if the gain varies along it, x
    gain: np.ndarray

    @classmethod
    def of(cls, maps: StripMaps, gain: np.ndarray) -> Convolution:
        """`gain` is uncentred, with axes (ky,) or (ky, kx). The maps' box must fit in a grid of its size."""
        ffts = [lane_fft.stages_of(length) for length in gain.shape]
        scrambled = (gain[np.ix_(*(fft.order for fft in ffts))] / gain.size).astype(np.float32)
        if gain.ndim == 2:
            padded = np.pad(scrambled, ((0, -len(gain) % LANES), (0, 0)))
            scrambled = np.ascontiguousarray(padded.reshape(-1, LANES, gain.shape[1]).swapaxes(1, 2))
        return cls(maps, ffts, scrambled)

    def gram(self) -> ConvolutionGram:
        return ConvolutionGram(self)


class ConvolutionGram:
    """A convolution with the buffers of one chain."""

    def __init__(self, convolution: Convolution) -> None:
        self._convolution, (strips, _, sets, size) = convolution, convolution.maps.values.shape
        held = strips if len(convolution.ffts) == 2 else 1
        self._images, self._sums = (aligned_zeros((held, sets, size)) for _ in range(2))
        self._strips = aligned_zeros((held, POINT * (convolution.ffts[0].length + LANES + SPARE)))
        self._turned = aligned_zeros((POINT * (max(convolution.ffts[-1].length, LANES * strips) + SPARE),))

    def apply(self, image: np.ndarray, out: np.ndarray) -> None:
        maps, ffts, gain = self._convolution.maps, self._convolution.ffts, self._convolution.gain
        result = out if out.flags.c_contiguous else np.empty(out.shape, np.float32)
        result[:] = 0
        if image.shape[1] == 1:
            self._images[:] = 0
        given = np.ascontiguousarray(image), maps.values, maps.sets, maps.corner
        if len(ffts) == 1:
            _apply_along_y(*given, ffts[0], gain, self._images, self._sums, self._strips[0], result)
        else:
            _apply_along_both(
                *given, ffts[0], ffts[1], gain, self._images, self._sums, self._strips, self._turned, result
            )
        if result is not out:
            out[:] = result
