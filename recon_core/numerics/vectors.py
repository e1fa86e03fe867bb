"""Two loops that the compiler does not vectorise by itself: a small matrix product, and the logarithm."""

from __future__ import annotations

from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import cgutils, types

from recon_core.numerics.compiled import intrinsic, kernel
from recon_core.numerics.processor import REGISTER_FLOATS

#: `weighted_sums` makes this many rows at a time, and this many values of each: as many as the registers hold.
ROWS = 8
SPAN = 32 if REGISTER_FLOATS == 16 else 8


def _emit_block(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
    vector = ir.VectorType(ir.FloatType(), SPAN)
    weights, offsets, source, target = (
        context.make_array(kind)(context, builder, value)
        for kind, value in zip(signature.args[:4], arguments, strict=False)
    )
    block, start, stride = arguments[4:]

    def address(array: Any, index: Any, kind: Any = vector) -> Any:
        return builder.bitcast(builder.gep(array.data, [index]), kind.as_pointer())

    sums = [cgutils.alloca_once_value(builder, vector(None)) for _ in range(ROWS)]
    lane, lanes = ir.IntType(32)(0), ir.VectorType(ir.IntType(32), SPAN)(None)
    with cgutils.for_range(builder, offsets.nitems) as loop:
        offset = builder.load(builder.gep(offsets.data, [loop.index]))
        values = builder.load(address(source, builder.add(offset, start)), align=4)
        first = builder.mul(builder.add(builder.mul(block, offsets.nitems), loop.index), block.type(ROWS))
        for row, total in enumerate(sums):
            weight = builder.load(address(weights, builder.add(first, block.type(row)), ir.FloatType()))
            factor = builder.shuffle_vector(builder.insert_element(vector(None), weight, lane), vector(None), lanes)
            product = builder.fmul(factor, values, flags=["contract"])
            builder.store(builder.fadd(builder.load(total), product, flags=["contract"]), total)
    for row, total in enumerate(sums):
        index = builder.mul(builder.add(builder.mul(block, block.type(ROWS)), block.type(row)), stride)
        builder.store(builder.load(total), address(target, builder.add(index, start)), align=4)


@intrinsic
def _block(
    typing: Any, weights: Any, offsets: Any, source: Any, target: Any, block: Any, start: Any, stride: Any
) -> Any:
    return types.void(weights, offsets, source, target, types.intp, types.intp, types.intp), _emit_block


def packed(matrix: np.ndarray) -> np.ndarray:
    """A matrix (row, term) as `weighted_sums` takes it: (block, term, ROWS), with rows of zeros to fill the last."""
    filled = np.pad(matrix, ((0, -len(matrix) % ROWS), (0, 0)))
    return np.ascontiguousarray(filled.reshape(-1, ROWS, matrix.shape[1]).transpose(0, 2, 1), np.float32)


@kernel
def weighted_sums(
    weights: np.ndarray, offsets: np.ndarray, source: np.ndarray, first: int, count: int, target: np.ndarray
) -> None:
    """target[row, i] = Σ matrix[row, term] · source.flat[offsets[term] + i], for `count` values of i from `first`.

    Every convolution has this form. The count is rounded up to SPAN and nothing is checked: both contiguous float32
    arrays must have the room, and `target` a row for each of the `packed` weights.
    """
    for start in range(first, first + count, SPAN):
        for block in range(len(weights)):
            _block(weights, offsets, source, target, block, start, target.shape[1])


@kernel
def logarithm(value: np.float32) -> np.float32:
    """The natural logarithm of a positive number, to 2e-6: its exponent, and a series for what is left."""
    exponent = np.int32((np.float32(value).view(np.int32) - np.int32(0x3F3504F3)) >> 23)  # the bits of √½
    rest = np.int32(np.float32(value).view(np.int32) - (exponent << 23)).view(np.float32)
    t = (rest - np.float32(1)) / (rest + np.float32(1))
    series = np.float32(2) + t * t * (np.float32(2 / 3) + t * t * np.float32(2 / 5))
    return np.float32(exponent) * np.float32(0.6931472) + t * series
