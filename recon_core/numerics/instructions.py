"""The `intrinsic` operations of `lanes` and `vectors`, written in LLVM's instructions. Only the compiler loads this."""

from __future__ import annotations

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba.core import cgutils, extending, types

from recon_core.numerics.widths import LANES, ROWS, SPAN

_VECTOR, _INDEX = ir.VectorType(ir.FloatType(), LANES), ir.IntType(32)


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__("Lanes")


@extending.register_model(_LanesType)
class _LanesModel(extending.models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


_LANES = _LanesType()


def _address(context: Any, builder: Any, kind: Any, array: Any, index: Any, to: Any = _VECTOR) -> Any:
    if kind.layout != "C" or kind.dtype != types.float32:
        raise TypeError(f"lanes need a contiguous float32 array, not {kind}")
    data = context.make_array(kind)(context, builder, array).data
    return builder.bitcast(builder.gep(data, [index]), to.as_pointer())


def _shuffled(builder: Any, first: Any, second: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(first, second, ir.VectorType(_INDEX, LANES)(order))


@extending.intrinsic
def load(typing: Any, array: Any, index: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, array, *arguments), align=4)

    return _LANES(array, types.intp), emit


@extending.intrinsic
def store(typing: Any, array: Any, index: Any, values: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        builder.store(arguments[2], _address(context, builder, array, *arguments[:2]), align=4)

    return types.void(array, types.intp, _LANES), emit


def _in_every_lane(builder: Any, value: Any) -> Any:
    return _shuffled(builder, builder.insert_element(_VECTOR(None), value, _INDEX(0)), _VECTOR(None), [0] * LANES)


@extending.intrinsic
def repeated(typing: Any, array: Any, index: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _in_every_lane(
            builder, builder.load(_address(context, builder, array, arguments[0], arguments[1], ir.FloatType()))
        )

    return _LANES(array, types.intp), emit


@extending.intrinsic
def constant(typing: Any, value: Any) -> Any:
    return _LANES(types.float32), lambda context, builder, signature, arguments: _in_every_lane(builder, arguments[0])


@extending.intrinsic
def transpose(typing: Any, source: Any, start: Any, stride: Any, target: Any, first: Any, step: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        def row(kind: Any, square: Any, number: int) -> Any:
            array, origin, apart = square
            return _address(context, builder, kind, array, builder.add(origin, builder.mul(apart, apart.type(number))))

        rows, half = [builder.load(row(source, arguments[:3], n), align=4) for n in range(LANES)], LANES // 2
        zips = [[offset + lane // 2 + LANES * (lane % 2) for lane in range(LANES)] for offset in (0, half)]
        for _ in range(LANES.bit_length() - 1):
            rows = [_shuffled(builder, rows[n], rows[n + half], order) for n in range(half) for order in zips]
        for number, values in enumerate(rows):
            builder.store(values, row(target, arguments[3:], number), align=4)

    return types.void(source, types.intp, types.intp, target, types.intp, types.intp), emit


def _define(function: Callable[..., Any], instruction: str) -> None:
    @extending.type_callable(function)
    def typed(context: Any) -> Any:
        return lambda first, second: _LANES if first == second == _LANES else None

    @extending.lower_builtin(function, _LanesType, _LanesType)
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return getattr(builder, instruction)(*arguments, flags=["contract"])


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
_define(operator.truediv, "fdiv")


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


@extending.intrinsic
def block_of_sums(
    typing: Any, weights: Any, offsets: Any, source: Any, target: Any, block: Any, start: Any, stride: Any
) -> Any:
    return types.void(weights, offsets, source, target, types.intp, types.intp, types.intp), _emit_block
