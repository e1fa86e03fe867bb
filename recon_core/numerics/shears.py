"""Shifts and turns an image without blurring it, by three shears in the Fourier domain (Unser et al., 1995).

Each shear shifts every row, or every column, by a phase ramp. So the map keeps the norm, and its adjoint undoes it.
Images are parts (2, x, y): real, then imaginary.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from recon_core.numerics.compiled import kernel
from recon_core.numerics.lane_fft import POINT, SPARE, FftStages, backward, forward, quick_length, stages_of
from recon_core.numerics.lanes import LANES, aligned_zeros, constant, load, repeated, store, transpose


class _Ramps(NamedTuple):
    """One shear's factors in k-space: that of a lane in a strip is the product of these two."""

    of_lanes: np.ndarray  #: axes (frequency, part, lane)
    of_strips: np.ndarray  #: axes (strip, frequency, part)


@kernel
def _shift(strip: np.ndarray, fft: FftStages, ramps: _Ramps, number: int, sign: np.float32) -> None:
    forward(strip, fft)
    way = constant(sign)
    for point in range(fft.length):
        at, place = POINT * point, 2 * (number * fft.length + point)
        a, b = load(ramps.of_lanes, at), load(ramps.of_lanes, at + LANES)
        c, d = repeated(ramps.of_strips, place), repeated(ramps.of_strips, place + 1)
        cosine, sine = a * c - b * d, way * (a * d + b * c)
        real, imag = load(strip, at), load(strip, at + LANES)
        store(strip, at, real * cosine - imag * sine)
        store(strip, at + LANES, real * sine + imag * cosine)
    backward(strip, fft)


@kernel
def _shear_along_x(plane: np.ndarray, fft: FftStages, ramps: _Ramps, sign: np.float32, strip: np.ndarray) -> None:
    _, columns, rows = plane.shape
    for number in range(len(ramps.of_strips)):
        for part in range(2):
            for x in range(fft.length):
                store(strip, POINT * x + LANES * part, load(plane, (part * columns + x) * rows + LANES * number))
        _shift(strip, fft, ramps, number, sign)
        for part in range(2):
            for x in range(fft.length):
                store(plane, (part * columns + x) * rows + LANES * number, load(strip, POINT * x + LANES * part))


@kernel
def _shear_along_y(plane: np.ndarray, fft: FftStages, ramps: _Ramps, sign: np.float32, strip: np.ndarray) -> None:
    _, columns, rows = plane.shape
    for number in range(len(ramps.of_strips)):
        for part in range(2):
            for y in range(0, fft.length, LANES):
                place = (part * columns + LANES * number) * rows + y
                transpose(plane, place, rows, strip, POINT * y + LANES * part, POINT)
        _shift(strip, fft, ramps, number, sign)
        strip[POINT * fft.length :] = 0
        for part in range(2):
            for y in range(0, fft.length, LANES):
                place = (part * columns + LANES * number) * rows + y
                transpose(strip, POINT * y + LANES * part, POINT, plane, place, rows)


@kernel
def _multiply(image: np.ndarray, factor: np.ndarray, sign: np.float32, out: np.ndarray) -> None:
    """Over the pixels of `factor`, or of its conjugate if the sign is −1."""
    for x in range(factor.shape[1]):
        a, b, c, d, real, imag = image[0, x], image[1, x], factor[0, x], factor[1, x], out[0, x], out[1, x]
        for y in range(factor.shape[2]):
            real[y], imag[y] = a[y] * c[y] - sign * b[y] * d[y], b[y] * c[y] + sign * a[y] * d[y]


def _ramps(fft: FftStages, across: int, strips: int, slopes: np.ndarray, shifts: np.ndarray) -> list[_Ramps]:
    """For each of the `slopes`: the line at a distance u from the middle of `across` moves by slope · u + shift."""
    waves = (-2 * np.pi * np.fft.fftfreq(fft.length)[fft.order]).astype(np.float32)
    firsts = (slopes[:, None] * (np.arange(LANES) - across // 2) + shifts[:, None]).astype(np.float32)
    steps = (slopes[:, None] * LANES * np.arange(strips)).astype(np.float32)
    lanes, each = waves[:, None] * firsts[:, None], steps[..., None] * waves
    of_lanes = np.stack([np.cos(lanes), np.sin(lanes)], axis=2) / np.float32(fft.length)
    return list(map(_Ramps, of_lanes, np.stack([np.cos(each), np.sin(each)], axis=3)))


class Mover:
    """Takes images to each of some poses, and back. It has buffers that only one thread may use.

    A pose is (y, x, angle). The image is turned about pixel n // 2, from y towards x, by the angle in radians. It is
    then shifted, in the units of the pixels' `spacing` (y, x). An axis without a quick FFT gets a margin of air.
    """

    def __init__(self, poses: np.ndarray, shape: Sequence[int], spacing: Sequence[float]) -> None:
        self._along_y, self._along_x = ffts = [stages_of(quick_length(size)) for size in shape]
        of_rows, of_columns = (-(-fft.length // LANES) for fft in ffts)
        down, right, angle = (poses / (*spacing, 1)).T
        outer, inner = np.tan(angle / 2) * spacing[0] / spacing[1], -np.sin(angle) * spacing[1] / spacing[0]
        self._first = _ramps(self._along_x, shape[0], of_rows, outer, 0 * outer)
        self._second = _ramps(self._along_y, shape[1], of_columns, inner, down)
        self._third = _ramps(self._along_x, shape[0], of_rows, outer, right - outer * down)
        # Rows that lie a power of two apart would evict each other from the cache.
        self._plane = aligned_zeros((2, LANES * of_columns, LANES * (of_rows | 1)))
        self._strip = aligned_zeros((POINT * (LANES * max(of_rows, of_columns) + SPARE),))

    def there(self, pose: int, image: np.ndarray, before: np.ndarray, after: np.ndarray, out: np.ndarray) -> None:
        """out = after · T(before · image), for the pose of this index."""
        self._move(image, before, (self._first[pose], self._second[pose], self._third[pose]), after, 1, out)

    def back(self, pose: int, image: np.ndarray, before: np.ndarray, after: np.ndarray, out: np.ndarray) -> None:
        """The adjoint of `there`."""
        self._move(image, after, (self._third[pose], self._second[pose], self._first[pose]), before, -1, out)

    def _move(
        self, image: np.ndarray, first: np.ndarray, ramps: Sequence[_Ramps], last: np.ndarray, way: int, out: np.ndarray
    ) -> None:
        plane, sign = self._plane, np.float32(way)
        plane[:, image.shape[1] :] = plane[:, :, image.shape[2] :] = 0
        _multiply(image, first, sign, plane)
        _shear_along_x(plane, self._along_x, ramps[0], sign, self._strip)
        _shear_along_y(plane, self._along_y, ramps[1], sign, self._strip)
        _shear_along_x(plane, self._along_x, ramps[2], sign, self._strip)
        _multiply(plane, last, sign, out)
