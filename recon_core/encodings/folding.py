"""AᴴWA for groups of rows that each have a phase of their own.

A group's rows lie a period apart, so it sees the image folded by that factor, and the folds go through a convolution
as sets of maps do. If no group has a gap, nothing is left to do along y. All groups then share one loop along x.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from recon_core.encodings.convolution import Convolution, StripMaps, combine, expand
from recon_core.model.line_phases import phasors
from recon_core.numerics.compiled import kernel
from recon_core.numerics.lane_fft import POINT, SPARE, FftStages, convolve
from recon_core.numerics.lanes import LANES, aligned_zeros, load, store


@kernel
def _turn(strips: np.ndarray, factors: np.ndarray, out: np.ndarray) -> None:
    """out = strips · factors. All are flat, and hold points as a strip does."""
    for at in range(0, len(strips), POINT):
        a, b, c, d = load(strips, at), load(strips, at + LANES), load(factors, at), load(factors, at + LANES)
        store(out, at, a * c - b * d)
        store(out, at + LANES, a * d + b * c)


@kernel
def _add_turned_back(strips: np.ndarray, factors: np.ndarray, out: np.ndarray) -> None:
    for at in range(0, len(strips), POINT):
        a, b, c, d = load(strips, at), load(strips, at + LANES), load(factors, at), load(factors, at + LANES)
        store(out, at, load(out, at) + a * c + b * d)
        store(out, at + LANES, load(out, at + LANES) + b * c - a * d)


@kernel
def _copy_rows(image: np.ndarray, top: int, left: int, rows: int, strips: np.ndarray, is_back: np.bool_) -> None:
    """Between LANES rows of each fold, of `rows` each, of parts (component, part, x, y), and strips (set, float)."""
    folds, lanes = image.shape[3] // rows, min(LANES, rows - top)
    for index, part in np.ndindex(len(strips), image.shape[1]):
        values, strip = image[index // folds, part], strips[index]
        for x in range(len(strip) // POINT):
            y, at = index % folds * rows + top, POINT * x + LANES * part
            if lanes == LANES and is_back:
                store(values, (left + x) * values.shape[1] + y, load(strip, at))
            elif lanes == LANES:
                store(strip, at, load(values, (left + x) * values.shape[1] + y))
            elif is_back:
                for lane in range(lanes):
                    values[left + x, y + lane] = strip[at + lane]
            else:
                for lane in range(lanes):
                    strip[at + lane] = values[left + x, y + lane]


@kernel
def _apply_along_x(
    image: np.ndarray, maps: np.ndarray, sets: np.ndarray, corner: np.ndarray, rows: int, fft: FftStages,
    gains: np.ndarray, factors: np.ndarray, plain: np.ndarray, turned: np.ndarray, sums: np.ndarray,
    strip: np.ndarray, out: np.ndarray,
) -> None:  # fmt: skip
    """`gains` has axes (group, kx), `factors` (group, strip, set, float), `turned` and `sums` (group, set, float)."""
    for number in range(len(maps)):
        top, used = corner[0] + LANES * number, sets[number]
        plain[:used] = 0
        _copy_rows(image, top, corner[1], rows, plain[:used], np.bool_(False))
        for group, index in np.ndindex(len(gains), used):
            _turn(plain[index], factors[group, number, index], turned[group, index])
            sums[group, index] = 0
        for coil, group in np.ndindex(maps.shape[1], len(gains)):
            expand(turned[group], maps[number, coil], used, fft.length, strip)
            convolve(strip, fft, gains[group])
            combine(strip, maps[number, coil], used, sums[group])
        plain[:used] = 0
        for group, index in np.ndindex(len(gains), used):
            _add_turned_back(sums[group, index], factors[group, number, index], plain[index])
        _copy_rows(out, top, corner[1], rows, plain[:used], np.bool_(True))


@dataclass(frozen=True, eq=False)
class Folding:
    """The groups' convolutions on the folded image. They do not depend on the phases."""

    period: int
    ramps: np.ndarray  #: axes (group, y): they move a group's rows to the multiples of the period
    convolutions: Sequence[Convolution]
    is_along_x: bool  #: the convolutions' strips then run along x, and their corner is (y, x)

    @classmethod
    def of(cls, maps: np.ndarray, weights: np.ndarray, groups: Sequence[np.ndarray]) -> Folding:
        """For maps (component, coil, y, x), weights (ky, kx) and the rows of each group."""
        size, columns = weights.shape
        period = math.gcd(size, *(int(step) for rows in groups for step in np.diff(rows)))
        period = period if period < size else 1
        gains = np.zeros((len(groups), size // period, columns), np.float32)
        for gain, rows in zip(gains, groups, strict=True):
            gain[(rows - size // 2) // period] = np.fft.ifftshift(weights[rows], 1) / period
        is_even = bool((gains == gains[..., :1]).all())
        is_along_x = not is_even and bool((gains == gains[:, :1]).all())
        folds = _as_sets(maps, period)
        strips = StripMaps.of(folds.swapaxes(2, 3) if is_along_x else folds)
        gains = gains[..., 0] if is_even else gains[:, 0] if is_along_x else gains
        offsets = [(rows[0] - size // 2) % period for rows in groups]
        ramps = phasors(-2 * np.pi * (np.outer(offsets, np.arange(size)) % size) / size)
        return cls(period, ramps, [Convolution.of(strips, gain) for gain in gains], is_along_x)

    def gram(self, factors: np.ndarray) -> GroupsGram:
        """For each group's exp(i · phase), axes (group, component, y, x)."""
        folds = _as_sets((factors * self.ramps[:, None, :, None]).swapaxes(0, 1), self.period).swapaxes(0, 1)
        return _AlongX(self, folds) if self.is_along_x else _OneByOne(self, folds)


def _as_sets(values: np.ndarray, period: int) -> np.ndarray:
    """From axes (component, any, y, x) to (component · fold, any, y, x)."""
    folds = values.reshape(*values.shape[:2], period, -1, values.shape[3]).swapaxes(1, 2)
    return folds.reshape(-1, *folds.shape[2:])


class GroupsGram(ABC):
    """AᴴWA with the buffers of one chain."""

    @abstractmethod
    def apply(self, image: np.ndarray, out: np.ndarray, groups: slice = slice(None)) -> None:
        """As `Gram.apply`, for the rows of some groups."""


class _AlongX(GroupsGram):
    def __init__(self, folding: Folding, factors: np.ndarray) -> None:
        self._maps, (self._fft,) = folding.convolutions[0].maps, folding.convolutions[0].ffts
        (strips, _, sets, size), (top, left) = self._maps.values.shape, self._maps.corner
        self._gains, self._rows = np.array([one.gain for one in folding.convolutions]), factors.shape[2]
        inner = factors[:, :, top : top + strips * LANES, left : left + size // POINT]
        inner = np.pad(inner, ((0, 0), (0, 0), (0, strips * LANES - inner.shape[2]), (0, 0)))
        inner = inner.reshape(*inner.shape[:2], strips, LANES, -1).transpose(0, 2, 1, 4, 3)
        self._factors = aligned_zeros((len(factors), strips, sets, size))
        points = self._factors.reshape(*inner.shape[:4], 2, LANES)
        points[..., 0, :], points[..., 1, :] = inner.real, inner.imag
        shapes = (
            (sets, size),
            (len(factors), sets, size),
            (len(factors), sets, size),
            (POINT * (self._fft.length + SPARE),),
        )
        self._buffers = tuple(map(aligned_zeros, shapes))

    def apply(self, image: np.ndarray, out: np.ndarray, groups: slice = slice(None)) -> None:
        maps, result = self._maps, out if out.flags.c_contiguous else np.empty(out.shape, np.float32)
        result[:] = 0
        given = np.ascontiguousarray(image), maps.values, maps.sets, maps.corner, self._rows, self._fft
        plain, turned, sums, strip = self._buffers
        _apply_along_x(*given, self._gains[groups], self._factors[groups], plain, turned, sums, strip, result)
        if result is not out:
            out[:] = result


@kernel
def _fold(image: np.ndarray, factors: np.ndarray, out: np.ndarray) -> None:
    """out (set, 2, x, y) = the folds of image (component, part, x, y) · factors (set, 2, x, y)."""
    last, has_imag, rows = image.shape[1] - 1, np.float32(image.shape[1] - 1), out.shape[3]
    folds = image.shape[3] // rows
    for index, x in np.ndindex(len(out), out.shape[2]):
        component, top = index // folds, index % folds * rows
        cosine, sine, reals, imags = factors[index, 0, x], factors[index, 1, x], out[index, 0, x], out[index, 1, x]
        real, imag = image[component, 0, x, top:], image[component, last, x, top:]
        for y in range(rows):
            reals[y] = real[y] * cosine[y] - has_imag * imag[y] * sine[y]
            imags[y] = real[y] * sine[y] + has_imag * imag[y] * cosine[y]


@kernel
def _add_unfolded(sets: np.ndarray, factors: np.ndarray, out: np.ndarray) -> None:
    """Add the adjoint of `_fold` to `out`."""
    rows = sets.shape[3]
    folds = out.shape[3] // rows
    for index, part, x in np.ndindex(len(sets), out.shape[1], out.shape[2]):
        cosine, sine, own, other = (
            factors[index, 0, x],
            factors[index, 1, x],
            sets[index, part, x],
            sets[index, 1 - part, x],
        )
        total, sign = out[index // folds, part, x, index % folds * rows :], np.float32(1 - 2 * part)
        for y in range(rows):
            total[y] += own[y] * cosine[y] + sign * other[y] * sine[y]


class _OneByOne(GroupsGram):
    def __init__(self, folding: Folding, factors: np.ndarray) -> None:
        self._grams = [convolution.gram() for convolution in folding.convolutions]
        self._factors = np.ascontiguousarray(np.stack([factors.real, factors.imag], axis=2).swapaxes(3, 4))
        self._sets, self._results = np.empty((2, *self._factors.shape[1:]), np.float32)

    def apply(self, image: np.ndarray, out: np.ndarray, groups: slice = slice(None)) -> None:
        image, result = np.ascontiguousarray(image), out if out.flags.c_contiguous else np.empty(out.shape, np.float32)
        result[:] = 0
        for gram, factors in zip(self._grams[groups], self._factors[groups], strict=True):
            _fold(image, factors, self._sets)
            gram.apply(self._sets, self._results)
            _add_unfolded(self._results, factors, result)
        if result is not out:
            out[:] = result
