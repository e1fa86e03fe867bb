"""The compiled loop of the adaptive prior: local covariances of Haar details, their inverses, and the force.

It streams along x, with three columns of each intermediate in a small scratch array that stays in the first cache.
A slot of that array holds up to six channels at a constant spacing, which is what lets the compiler vectorise.
Borders are periodic, as a Fourier image is.
"""

import numpy as np

from recon_core.numerics.compiled import kernel
from recon_core.numerics.libraries import fftw

_TILE = 512  # pixels along y at a time
_HALO = 3
_S = _TILE + 48  # spacing of the channels in a slot
# First slots of: image columns (2), details (3), covariances (3), inverses (3), one for passing on, forces (2).
_COLUMNS, _DETAILS, _COVARIANCES, _INVERSES, _PASSING, _FORCES, _SLOTS = 0, 2, 5, 8, 11, 12, 14
#: Share of its trace added to a covariance's diagonal, which keeps the inverse sound in single precision.
RIDGE = 1e-4


def make_scratch() -> np.ndarray:
    """The scratch array of `add_force`."""
    return fftw().zeros_aligned((_SLOTS, 6 * _S), np.float32, n=64)


@kernel
def _load(column: np.ndarray, start: int, count: int, out: np.ndarray) -> None:
    inner, target = column[start:], out[_HALO:]
    for i in range(count):
        target[i] = inner[i]
    for i in range(_HALO):
        out[i] = column[(start - _HALO + i) % len(column)]
        target[count + i] = column[(start + count + i) % len(column)]


@kernel
def _details(left: np.ndarray, right: np.ndarray, count: int, out: np.ndarray) -> None:
    """Twice the three Haar details of each 2×2 cell."""
    for i in range(count):
        upper, lower = left[i] - right[i], left[i + 1] - right[i + 1]
        out[i] = upper + lower
        out[i + _S] = left[i] + right[i] - left[i + 1] - right[i + 1]
        out[i + 2 * _S] = upper - lower


@kernel
def _products(z: np.ndarray, count: int, out: np.ndarray) -> None:
    """The upper triangle of z zᵀ, summed over three neighbours."""
    for i in range(count):
        a0, a1, a2 = z[i], z[i + 1], z[i + 2]
        b0, b1, b2 = z[i + _S], z[i + _S + 1], z[i + _S + 2]
        c0, c1, c2 = z[i + 2 * _S], z[i + 2 * _S + 1], z[i + 2 * _S + 2]
        out[i] = a0 * a0 + a1 * a1 + a2 * a2
        out[i + _S] = a0 * b0 + a1 * b1 + a2 * b2
        out[i + 2 * _S] = a0 * c0 + a1 * c1 + a2 * c2
        out[i + 3 * _S] = b0 * b0 + b1 * b1 + b2 * b2
        out[i + 4 * _S] = b0 * c0 + b1 * c1 + b2 * c2
        out[i + 5 * _S] = c0 * c0 + c1 * c1 + c2 * c2


@kernel
def _invert(p: np.ndarray, q: np.ndarray, r: np.ndarray, floor: np.float32, count: int, out: np.ndarray) -> None:
    """The derivative of log det (C + (floor + RIDGE tr C) I) with respect to C = p + q + r, by elimination."""
    one, ridge = np.float32(1), np.float32(RIDGE)
    for i in range(count):
        aa = p[i] + q[i] + r[i]
        ab = p[i + _S] + q[i + _S] + r[i + _S]
        ac = p[i + 2 * _S] + q[i + 2 * _S] + r[i + 2 * _S]
        bb = p[i + 3 * _S] + q[i + 3 * _S] + r[i + 3 * _S]
        bc = p[i + 4 * _S] + q[i + 4 * _S] + r[i + 4 * _S]
        cc = p[i + 5 * _S] + q[i + 5 * _S] + r[i + 5 * _S]
        diagonal = floor + ridge * (aa + bb + cc)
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
        out[i] = aa + extra
        out[i + _S] = -b_on_a * second - corner * c_on_b * third
        out[i + 2 * _S] = corner * third
        out[i + 3 * _S] = bb + extra
        out[i + 4 * _S] = -c_on_b * third
        out[i + 5 * _S] = third + extra


@kernel
def _sum_neighbours(values: np.ndarray, count: int, out: np.ndarray) -> None:
    for channel in range(6):
        source, target = values[channel * _S :], out[channel * _S :]
        for i in range(count):
            target[i] = source[i] + source[i + 1] + source[i + 2]


@kernel
def _forces(p: np.ndarray, q: np.ndarray, r: np.ndarray, z: np.ndarray, count: int, out: np.ndarray) -> None:
    """(p + q + r) z, handed back to the four pixels of each cell: upper left, lower left, upper right, lower right."""
    for i in range(count):
        a, b, c = z[i + 2], z[i + _S + 2], z[i + 2 * _S + 2]
        ab = p[i + _S] + q[i + _S] + r[i + _S]
        ac = p[i + 2 * _S] + q[i + 2 * _S] + r[i + 2 * _S]
        bc = p[i + 4 * _S] + q[i + 4 * _S] + r[i + 4 * _S]
        across = (p[i] + q[i] + r[i]) * a + ab * b + ac * c
        along = ab * a + (p[i + 3 * _S] + q[i + 3 * _S] + r[i + 3 * _S]) * b + bc * c
        twist = ac * a + bc * b + (p[i + 5 * _S] + q[i + 5 * _S] + r[i + 5 * _S]) * c
        out[i] = across + along + twist
        out[i + _S] = across - along - twist
        out[i + 2 * _S] = along - across - twist
        out[i + 3 * _S] = twist - across - along


@kernel
def add_force(
    part: np.ndarray, weight: float, floor: float, scratch: np.ndarray, out: np.ndarray, flat: np.ndarray
) -> None:
    """Add the gradient of (weight / 6) Σ log det(floor · I + C) to `out` (x, y).

    C is the mean of z zᵀ over 3×3 cells, and z holds a cell's orthonormal Haar details. If `flat` (x, y) is not
    empty it receives floor · tr (floor · I + C)⁻¹ / 3: 1 where the image is flat, 0 where it is busy in every way.
    """
    nx, ny = part.shape
    summed_floor = np.float32(36 * floor)  # nine cells of doubled details
    gain = np.float32(weight / 3)
    for start in range(0, ny, _TILE):
        count = min(_TILE, ny - start)
        for turn in range(nx + 2 * _HALO):
            passing, forces = scratch[_PASSING], scratch[_FORCES + turn % 2]
            _load(part[(turn - _HALO) % nx], start, count, scratch[_COLUMNS + turn % 2])
            details = scratch[_DETAILS + turn % 3]
            _details(scratch[_COLUMNS + 1 - turn % 2], scratch[_COLUMNS + turn % 2], count + 5, details)
            _products(details, count + 3, scratch[_COVARIANCES + turn % 3])
            if turn < 3:
                continue
            p, q, r = scratch[_COVARIANCES], scratch[_COVARIANCES + 1], scratch[_COVARIANCES + 2]
            _invert(p, q, r, summed_floor, count + 3, passing)
            _sum_neighbours(passing, count + 1, scratch[_INVERSES + turn % 3])
            if len(flat) and 5 <= turn < nx + 5:
                flatness = flat[turn - 5, start:]
                for i in range(count):
                    trace = passing[i + 2] + passing[i + 3 * _S + 2] + passing[i + 5 * _S + 2]
                    flatness[i] = trace * summed_floor / np.float32(3 + 9 * RIDGE)
            p, q, r = scratch[_INVERSES], scratch[_INVERSES + 1], scratch[_INVERSES + 2]
            _forces(p, q, r, scratch[_DETAILS + (turn + 1) % 3], count + 1, forces)
            if turn >= 6:
                before, result = scratch[_FORCES + 1 - turn % 2], out[turn - 6, start:]
                for i in range(count):
                    result[i] += gain * (forces[i + 1] + forces[i + _S] + before[i + 2 * _S + 1] + before[i + 3 * _S])
