"""The compiled gradient of the learned energy. `recon_core.training.energy` states the same energy in PyTorch.

It streams along x, forwards through the layers and back again, so that only a few columns of each layer exist at a
time. A ring holds them, with axes (column, channel, y), and a margin at both ends of y. Borders are periodic.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from recon_core.numerics.compiled import kernel
from recon_core.numerics.lanes import aligned_zeros
from recon_core.numerics.vectors import SPAN, logarithm, packed, weighted_sums

_MARGIN = 16
_REACH = 2  # of the 5×5 filters
_HALF, _ONE = np.float32(0.5), np.float32(1)


class Layers(NamedTuple):
    """The weights as the kernel takes them. Each `_back` is the transposed convolution."""

    filters: np.ndarray
    filters_back: np.ndarray
    pooling: np.ndarray
    pooling_back: np.ndarray
    tails: np.ndarray
    entry: np.ndarray
    entry_back: np.ndarray
    hidden: np.ndarray
    hidden_back: np.ndarray
    biases: np.ndarray
    readouts: np.ndarray
    dilations: np.ndarray

    @classmethod
    def of(cls, weights: dict[str, np.ndarray]) -> Layers:
        """From the arrays of a weights file."""
        filters, hidden = weights["filters"].reshape(len(weights["filters"]), -1), weights["hidden"]
        backwards = hidden[..., ::-1, ::-1].transpose(0, 2, 1, 3, 4)
        return cls(
            packed(filters),
            packed(filters.T),
            packed(weights["pooling"] / 9),
            packed(2 * weights["pooling"].T / 9),
            weights["tails"].astype(np.float32),
            packed(weights["entry"]),
            packed(weights["entry"].T),
            np.array([packed(layer.reshape(len(layer), -1)) for layer in hidden]),
            np.array([packed(layer.reshape(len(layer), -1)) for layer in backwards]),
            weights["biases"].astype(np.float32),
            weights["readouts"].astype(np.float32),
            weights["dilations"].astype(np.int64),
        )


class Rings(NamedTuple):
    """One chain's scratch arrays. The last three have a leading axis of layers."""

    taps: np.ndarray  #: the offsets of a convolution's terms
    image: np.ndarray
    responses: np.ndarray  #: z, of the filters
    energies: np.ndarray  #: of each group of filters, summed over three pixels along y
    scales: np.ndarray  #: 1/√q
    direct: np.ndarray  #: ∂U/∂z with q held
    energy_forces: np.ndarray  #: ∂U/∂q, summed likewise
    passing: np.ndarray  #: two columns for values that are used at once
    outputs: np.ndarray
    slopes: np.ndarray  #: of the activations
    forces: np.ndarray  #: ∂U/∂(input of the activations)

    @classmethod
    def of(cls, layers: Layers, length: int) -> Rings:
        """For columns of `length` pixels."""
        filters, groups, (depth, width) = layers.pooling.shape[1], len(layers.tails), layers.biases.shape
        lag, near = 2 * int(layers.dilations.sum()), 2 * int(layers.dilations.max()) + 1
        shapes = {
            "image": (2 * _REACH + 1, 2),
            "responses": (lag + 3, filters),
            "energies": (3, groups),
            "scales": (lag + 1, groups),
            "direct": (2, filters),
            "energy_forces": (3, groups),
            "passing": (2, max(filters + groups, width, 56)),  # 56: the 50 values under a filter, in whole blocks
            "outputs": (depth, near, width),
            "slopes": (depth, lag + 1, width),
            "forces": (depth, near, width),
        }
        padded = -(-length // max(SPAN, 32)) * 32 + 3 * _MARGIN  # an odd multiple of 16 spreads rows over the cache
        taps = np.zeros(max(layers.hidden.shape[2], layers.entry.shape[1], 50), np.int64)
        return cls(taps, **{name: aligned_zeros((*shape, padded)) for name, shape in shapes.items()})


@kernel
def _wrap(rows: np.ndarray, length: int, reach: int) -> None:
    """Fill `reach` pixels of both margins."""
    for i in range(reach):
        before, after = _MARGIN + (-1 - i) % length, _MARGIN + i % length
        for row in range(len(rows)):
            rows[row, _MARGIN - 1 - i], rows[row, _MARGIN + length + i] = rows[row, before], rows[row, after]


@kernel
def _convolve(
    weights: np.ndarray,
    ring: np.ndarray,
    x: int,
    reach: int,
    dilation: int,
    length: int,
    taps: np.ndarray,
    out: np.ndarray,
) -> None:
    """Column x of the convolution of a ring; the weights' terms run over (channel, x, y)."""
    side, (columns, channels, stride) = 2 * reach + 1, ring.shape
    for i in range(side):
        column = (x + (i - reach) * dilation) % columns * channels
        for channel in range(weights.shape[1] // side**2):
            for j in range(side):
                taps[(channel * side + i) * side + j] = (column + channel) * stride + (j - reach) * dilation
    weighted_sums(weights, taps[: weights.shape[1]], ring, _MARGIN, length, out)


@kernel
def _sum_along(rows: np.ndarray, length: int, out: np.ndarray) -> None:
    _wrap(rows[: len(out)], length, 1)
    for row in range(len(out)):
        values, sums = rows[row, _MARGIN - 1 :], out[row, _MARGIN:]
        for y in range(length):
            sums[y] = values[y] + values[y + 1] + values[y + 2]


@kernel
def _filter(layers: Layers, rings: Rings, x: int, length: int, taps: np.ndarray) -> None:
    z, squares = rings.responses[x % len(rings.responses)], rings.passing[0]
    _convolve(layers.filters, rings.image, x, _REACH, 1, length, taps, z)
    for row in range(len(z)):
        values, out = z[row, _MARGIN:], squares[row, _MARGIN:]
        for y in range(length):
            out[y] = values[y] * values[y]
    _convolve(layers.pooling, rings.passing, 0, 0, 1, length, taps, rings.passing[1])
    _sum_along(rings.passing[1], length, rings.energies[x % 3])


@kernel
def _normalise(rings: Rings, x: int, length: int) -> None:
    """The features z/√q and log q, into the first passing column."""
    z, scales = rings.responses[x % len(rings.responses)], rings.scales[x % len(rings.scales)]
    for group in range(len(scales)):
        a, b, c = (
            rings.energies[0, group, _MARGIN:],
            rings.energies[1, group, _MARGIN:],
            rings.energies[2, group, _MARGIN:],
        )
        scale, level = scales[group, _MARGIN:], rings.passing[0, len(z) + group, _MARGIN:]
        for y in range(length):
            q = _ONE + a[y] + b[y] + c[y]
            scale[y], level[y] = _ONE / np.sqrt(q), logarithm(q)
        for row in range(group, len(z), len(scales)):
            values, out = z[row, _MARGIN:], rings.passing[0, row, _MARGIN:]
            for y in range(length):
                out[y] = values[y] * scale[y]


@kernel
def _activate(sums: np.ndarray, biases: np.ndarray, length: int, outputs: np.ndarray, slopes: np.ndarray) -> None:
    """A rounded ramp, (v + √(v² + 1)) / 2, and its slope."""
    for row in range(len(biases)):
        values, out, slope, bias = sums[row, _MARGIN:], outputs[row, _MARGIN:], slopes[row, _MARGIN:], biases[row]
        for y in range(length):
            value = values[y] + bias
            root = np.sqrt(value * value + _ONE)
            ramp = _HALF * (value + root)
            out[y], slope[y] = ramp, ramp / root


@kernel
def _pull(sums: np.ndarray, readouts: np.ndarray, slopes: np.ndarray, length: int, forces: np.ndarray) -> None:
    for row in range(len(readouts)):
        values, slope, out, readout = sums[row, _MARGIN:], slopes[row, _MARGIN:], forces[row, _MARGIN:], readouts[row]
        for y in range(length):
            out[y] = (values[y] + readout) * slope[y]


@kernel
def _normalise_back(tails: np.ndarray, rings: Rings, x: int, length: int) -> None:
    """From the forces on the features, in the first passing column."""
    z, scales = rings.responses[x % len(rings.responses)], rings.scales[x % len(rings.scales)]
    for group in range(len(scales)):
        scale, on_level = scales[group, _MARGIN:], rings.passing[0, len(z) + group, _MARGIN:]
        on_q, tail = rings.passing[1, group, _MARGIN:], tails[group]
        for y in range(length):
            on_q[y] = (on_level[y] + tail) * scale[y] * scale[y]
        for row in range(group, len(z), len(scales)):
            values, on_ratio, direct = (
                z[row, _MARGIN:],
                rings.passing[0, row, _MARGIN:],
                rings.direct[x % 2, row, _MARGIN:],
            )
            for y in range(length):
                force = on_ratio[y] * scale[y]
                direct[y] = force
                on_q[y] -= _HALF * force * values[y] * scale[y] * scale[y]
    _sum_along(rings.passing[1], length, rings.energy_forces[x % 3])


@kernel
def _filter_back(
    layers: Layers, rings: Rings, x: int, length: int, taps: np.ndarray, weight: np.float32, out: np.ndarray
) -> None:
    z, forces = rings.responses[x % len(rings.responses)], rings.energy_forces
    for group in range(forces.shape[1]):
        a, b, c = forces[0, group, _MARGIN:], forces[1, group, _MARGIN:], forces[2, group, _MARGIN:]
        total = rings.passing[0, group, _MARGIN:]
        for y in range(length):
            total[y] = a[y] + b[y] + c[y]
    _convolve(layers.pooling_back, rings.passing, 0, 0, 1, length, taps, rings.passing[1])
    for row in range(len(z)):
        values, direct, on_z = z[row, _MARGIN:], rings.direct[x % 2, row, _MARGIN:], rings.passing[1, row, _MARGIN:]
        for y in range(length):
            on_z[y] = weight * (direct[y] + on_z[y] * values[y])
    _convolve(layers.filters_back, rings.passing, 1, 0, 1, length, taps, rings.passing[0])
    shares = rings.passing[0, :50]  # one for each pixel under a filter: (part, x, y)
    _wrap(shares, length, _REACH)
    for row in range(0, 25 * len(out), 5):
        column = x + row // 5 % 5 - _REACH
        if 0 <= column < out.shape[1]:
            result = out[row // 25, column]
            a, b, c = shares[row, _MARGIN + 2 :], shares[row + 1, _MARGIN + 1 :], shares[row + 2, _MARGIN:]
            d, e = shares[row + 3, _MARGIN - 1 :], shares[row + 4, _MARGIN - 2 :]
            for y in range(length):
                result[y] += a[y] + b[y] + c[y] + d[y] + e[y]


@kernel
def add_force(image: np.ndarray, layers: Layers, weight: np.float32, rings: Rings, out: np.ndarray) -> None:
    """Add `weight` times the gradient of the energy to `out`. Both have axes (part, x, y); one part is a real image."""
    parts, columns, length = image.shape
    dilations, depth = layers.dilations, len(layers.biases)
    reach = _REACH + 1 + dilations.sum()  # from a pixel to the furthest term of the energy that it enters
    taps = rings.taps
    near, kept = rings.outputs.shape[1], rings.slopes.shape[1]
    sums = rings.passing[1]
    for newest in range(-2 * reach, columns + 2 * reach):
        # Each stage runs some columns behind the one before. `first` is the first column that it can compute.
        loaded = rings.image[newest % len(rings.image)]
        for part in range(parts):
            values, target = image[part, newest % columns], loaded[part, _MARGIN:]
            for y in range(length):
                target[y] = values[y]
        _wrap(loaded, length, _REACH)
        x, first = newest - _REACH, _REACH - 2 * reach
        if x >= first:
            _filter(layers, rings, x, length, taps)
        x, first = x - 1, first + 1
        for layer in range(depth):
            if layer:
                x, first = x - dilations[layer - 1], first + dilations[layer - 1]
            if x < first:
                continue
            if layer:
                _convolve(
                    layers.hidden[layer - 1], rings.outputs[layer - 1], x, 1, dilations[layer - 1], length, taps, sums
                )
            else:
                _normalise(rings, x, length)
                _convolve(layers.entry, rings.passing, 0, 0, 1, length, taps, sums)
            _activate(sums, layers.biases[layer], length, rings.outputs[layer, x % near], rings.slopes[layer, x % kept])
            if layer < depth - 1:
                _wrap(rings.outputs[layer, x % near], length, dilations[layer])
        for layer in range(depth - 1, -1, -1):
            if layer < depth - 1:
                x, first = x - dilations[layer], first + dilations[layer]
            if x < first:
                continue
            if layer < depth - 1:
                _convolve(
                    layers.hidden_back[layer], rings.forces[layer + 1], x, 1, dilations[layer], length, taps, sums
                )
            else:
                sums[: layers.biases.shape[1]] = 0
            _pull(sums, layers.readouts[layer], rings.slopes[layer, x % kept], length, rings.forces[layer, x % near])
            if layer:
                _wrap(rings.forces[layer, x % near], length, dilations[layer - 1])
        if x >= first:
            _convolve(layers.entry_back, rings.forces[0], x, 0, 1, length, taps, rings.passing[0])
            _normalise_back(layers.tails, rings, x, length)
        if x - 1 >= first + 1:
            _filter_back(layers, rings, x - 1, length, taps, weight, out)
