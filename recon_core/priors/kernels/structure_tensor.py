"""The compiled loop of the adaptive prior: local covariances of Haar details, their inverses, and the force.

It streams along x, with three columns of each intermediate in a small scratch array that stays in the first cache.
A slot of that array holds up to six channels at a constant spacing; the helpers take the slots' offsets, and work on
a vector of pixels at a time. Borders are periodic, as a Fourier image is.
"""

from typing import Any

import numpy as np

from recon_core.numerics.compiled import inlined, kernel
from recon_core.numerics.lanes import LANES, aligned_zeros, constant, load, store

_TILE = 512  # pixels along y at a time
_HALO = 3
_S = _TILE + 3 * LANES  # spacing of the channels in a slot
_SLOT = 6 * _S
# First slots of: image columns (2), details (3), covariances (3), inverses (3), one for passing on, forces (2).
_COLUMNS, _DETAILS, _COVARIANCES, _INVERSES, _PASSING, _FORCES, _SLOTS = 0, 2, 5, 8, 11, 12, 14
#: Share of its trace added to a covariance's diagonal, which keeps the inverse sound in single precision.
RIDGE = 1e-4


def make_scratch() -> np.ndarray:
    """The scratch array of `add_force`."""
    return aligned_zeros((_SLOTS * _SLOT,))


@inlined
def _load(part: np.ndarray, x: int, start: int, count: int, s: np.ndarray, out: int) -> None:
    length, whole = part.shape[1], count // LANES * LANES
    for i in range(0, whole, LANES):
        store(s, out + _HALO + i, load(part, x * length + start + i))
    for i in range(-_HALO, 0):
        s[out + _HALO + i] = part[x, start + i if start else i % length]
    for i in range(whole, count + _HALO):
        s[out + _HALO + i] = part[x, start + i if start + i < length else (start + i) % length]


@inlined
def _details(s: np.ndarray, left: int, right: int, count: int, out: int) -> None:
    """Twice the three Haar details of each 2×2 cell."""
    for i in range(0, count, LANES):
        a, b, c, d = load(s, left + i), load(s, right + i), load(s, left + i + 1), load(s, right + i + 1)
        store(s, out + i, (a - b) + (c - d))
        store(s, out + i + _S, (a + b) - (c + d))
        store(s, out + i + 2 * _S, (a - b) - (c - d))


@inlined
def _three(s: np.ndarray, first: int, step: int) -> tuple:
    return load(s, first), load(s, first + step), load(s, first + 2 * step)


@inlined
def _sum(s: np.ndarray, first: int, step: int) -> Any:
    a, b, c = _three(s, first, step)
    return a + b + c


@inlined
def _dot(a: tuple, b: tuple) -> Any:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@inlined
def _products(s: np.ndarray, z: int, count: int, out: int) -> None:
    """The upper triangle of z zᵀ, summed over three neighbours."""
    for i in range(0, count, LANES):
        a, b, c = _three(s, z + i, 1), _three(s, z + i + _S, 1), _three(s, z + i + 2 * _S, 1)
        store(s, out + i, _dot(a, a))
        store(s, out + i + _S, _dot(a, b))
        store(s, out + i + 2 * _S, _dot(a, c))
        store(s, out + i + 3 * _S, _dot(b, b))
        store(s, out + i + 4 * _S, _dot(b, c))
        store(s, out + i + 5 * _S, _dot(c, c))


@inlined
def _triangle(s: np.ndarray, at: int) -> tuple:
    """The six channels, each summed over three slots."""
    return (
        _sum(s, at, _SLOT), _sum(s, at + _S, _SLOT), _sum(s, at + 2 * _S, _SLOT),
        _sum(s, at + 3 * _S, _SLOT), _sum(s, at + 4 * _S, _SLOT), _sum(s, at + 5 * _S, _SLOT),
    )  # fmt: skip


@inlined
def _invert(s: np.ndarray, floor: float, count: int, out: int) -> None:
    """The derivative of log det (C + (floor + RIDGE tr C) I) by the three columns' covariance C, by elimination."""
    zero, one, ridge, least = constant(0), constant(1), constant(RIDGE), constant(floor)
    for i in range(0, count, LANES):
        aa, ab, ac, bb, bc, cc = _triangle(s, _COVARIANCES * _SLOT + i)
        diagonal = least + ridge * (aa + bb + cc)
        first = one / (aa + diagonal)
        b_on_a, c_on_a = ab * first, ac * first
        second = one / (bb + diagonal - ab * b_on_a)
        rest = bc - ac * b_on_a
        c_on_b = rest * second
        third = one / (cc + diagonal - ac * c_on_a - rest * c_on_b)
        corner = b_on_a * c_on_b - c_on_a
        aa = first + b_on_a * b_on_a * second + corner * corner * third
        bb = second + c_on_b * c_on_b * third
        extra = ridge * (aa + bb + third)
        store(s, out + i, aa + extra)
        store(s, out + i + _S, zero - b_on_a * second - corner * c_on_b * third)
        store(s, out + i + 2 * _S, corner * third)
        store(s, out + i + 3 * _S, bb + extra)
        store(s, out + i + 4 * _S, zero - c_on_b * third)
        store(s, out + i + 5 * _S, third + extra)


@inlined
def _sum_neighbours(s: np.ndarray, values: int, count: int, out: int) -> None:
    for channel in range(0, _SLOT, _S):
        for i in range(channel, channel + count, LANES):
            store(s, out + i, _sum(s, values + i, 1))


@inlined
def _forces(s: np.ndarray, z: int, count: int, out: int) -> None:
    """The summed inverses times z, handed back to each cell's upper left, lower left, upper right and lower right."""
    for i in range(0, count, LANES):
        details = _three(s, z + i + 2, _S)
        aa, ab, ac, bb, bc, cc = _triangle(s, _INVERSES * _SLOT + i)
        across, along, twist = _dot((aa, ab, ac), details), _dot((ab, bb, bc), details), _dot((ac, bc, cc), details)
        store(s, out + i, across + along + twist)
        store(s, out + i + _S, across - along - twist)
        store(s, out + i + 2 * _S, along - across - twist)
        store(s, out + i + 3 * _S, twist - across - along)


@inlined
def _hand_back(
    s: np.ndarray, forces: int, before: int, gain: float, out: np.ndarray, x: int, start: int, count: int
) -> None:
    """Add to a column of `out` what the four cells about each of its pixels give."""
    whole, factor, passing = count // LANES * LANES, constant(gain), _PASSING * _SLOT
    for i in range(0, count, LANES):
        here = load(s, forces + i + 1) + load(s, forces + i + _S)
        total = factor * (here + load(s, before + i + 2 * _S + 1) + load(s, before + i + 3 * _S))
        if i < whole:
            store(out, x * out.shape[1] + start + i, load(out, x * out.shape[1] + start + i) + total)
        else:
            store(s, passing, total)
    for i in range(whole, count):
        out[x, start + i] += s[passing + i - whole]


@kernel
def add_force(part: np.ndarray, weight: float, floor: float, s: np.ndarray, out: np.ndarray, flat: np.ndarray) -> None:
    """Add the gradient of (weight / 6) Σ log det(floor · I + C) to `out` (x, y). `s` is the scratch array.

    C is the mean of z zᵀ over 3×3 cells, and z holds a cell's orthonormal Haar details. If `flat` (x, y) is not
    empty it receives floor · tr (floor · I + C)⁻¹ / 3: 1 where the image is flat, 0 where it is busy in every way.
    """
    nx, ny = part.shape
    summed_floor, passing = 36 * floor, _PASSING * _SLOT  # nine cells of doubled details
    for start in range(0, ny, _TILE):
        count = min(_TILE, ny - start)
        for turn in range(nx + 2 * _HALO):
            column, details = (_COLUMNS + turn % 2) * _SLOT, (_DETAILS + turn % 3) * _SLOT
            _load(part, (turn - _HALO) % nx, start, count, s, column)
            _details(s, (_COLUMNS + 1 - turn % 2) * _SLOT, column, count + 5, details)
            _products(s, details, count + 3, (_COVARIANCES + turn % 3) * _SLOT)
            if turn < 3:
                continue
            _invert(s, summed_floor, count + 3, passing)
            _sum_neighbours(s, passing, count + 1, (_INVERSES + turn % 3) * _SLOT)
            if len(flat) and 5 <= turn < nx + 5:
                inverse, flatness = s[passing + 2 :], flat[turn - 5, start:]
                for i in range(count):
                    trace = inverse[i] + inverse[i + 3 * _S] + inverse[i + 5 * _S]
                    flatness[i] = trace * np.float32(summed_floor / (3 + 9 * RIDGE))
            forces = (_FORCES + turn % 2) * _SLOT
            _forces(s, (_DETAILS + (turn + 1) % 3) * _SLOT, count + 1, forces)
            if turn >= 6:
                _hand_back(s, forces, (_FORCES + 1 - turn % 2) * _SLOT, weight / 3, out, turn - 6, start, count)
