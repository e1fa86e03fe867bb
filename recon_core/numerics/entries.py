"""Writes the function through which Python calls a kernel, in LLVM's instructions.

It checks the arguments against the signature, takes their values, and runs the kernel without the interpreter lock.
It uses Python's stable interface, and the fields of arrays and numbers that NumPy's headers publish.
"""

from __future__ import annotations

import sys
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba.core import cgutils, types

from recon_core.numerics.machine_code import FAILED, constants_of
from recon_core.numerics.signatures import Kind, UnsupportedError

_BYTE, _INT, _SIZE, _DOUBLE = ir.IntType(8), ir.IntType(32), ir.IntType(64), ir.DoubleType()
_OBJECT = _BYTE.as_pointer()

# Offsets in bytes from the end of an object's head: of its type, in PyArrayObject, and in PyArray_Descr.
_TYPE = -8
_DATA, _AXES, _SHAPE, _STRIDES, _DTYPE, _FLAGS = 0, 8, 16, 24, 40, 48
_ELEMENT, _BYTE_ORDER = 0, 10
_C_ORDER, _F_ORDER, _ALIGNED, _WRITABLE = 0x1, 0x2, 0x100, 0x400


class EntryWriter:
    """Adds an `Entry` of this name to a module. `context` is Numba's, as an intrinsic gets it."""

    def __init__(self, context: Any, module: Any, name: str, signature: Kind) -> None:
        if sys.maxsize != 2**63 - 1 or sys.byteorder != "little" or sys.implementation.name != "cpython":
            raise UnsupportedError("this is not CPython on a little-endian processor of 64 bits")
        self._context, self._signature = context, signature
        self._function = ir.Function(module, ir.FunctionType(_OBJECT, [_OBJECT, _OBJECT]), name)
        self.builder = ir.IRBuilder(self._function.append_basic_block())
        self._refusal = self._function.append_basic_block()
        with self.builder.goto_block(self._refusal):
            self.builder.ret(self._owned(NotImplemented))

    def write(self, argument_types: Any, result_type: Any, call: Callable[[list[Any]], tuple[Any, Any]]) -> None:
        """`call` writes the call of the kernel, and gives whether that failed and its result."""
        values = self._items(self._function.args[1], self._signature, argument_types)
        thread = self._python("PyEval_SaveThread", _OBJECT)
        has_failed, result = call(values)
        self._python("PyEval_RestoreThread", ir.VoidType(), thread)
        with self.builder.if_then(has_failed):
            self.builder.ret(self._owned(FAILED))
        self.builder.ret(self._boxed(result, result_type))

    def _python(self, name: str, result: Any, *arguments: Any) -> Any:
        kind = ir.FunctionType(result, [argument.type for argument in arguments])
        return self.builder.call(cgutils.get_or_insert_function(self._function.module, kind, name), arguments)

    def _constant(self, value: object) -> Any:
        index = constants_of(self._signature).index(value)
        return self._python("PyTuple_GetItem", _OBJECT, self._function.args[0], _SIZE(index))

    def _owned(self, value: object) -> Any:
        self._python("Py_IncRef", ir.VoidType(), found := self._constant(value))
        return found

    def _address(self, item: Any, offset: int, kind: Any) -> Any:
        return self.builder.bitcast(self.builder.gep(item, [_SIZE(object.__basicsize__ + offset)]), kind.as_pointer())

    def _field(self, item: Any, offset: int, kind: Any = _OBJECT) -> Any:
        return self.builder.load(self._address(item, offset, kind))

    def _require(self, found: Any, relation: str, expected: Any) -> None:
        following = self._function.append_basic_block()
        self.builder.cbranch(self.builder.icmp_unsigned(relation, found, expected), following, self._refusal)
        self.builder.position_at_end(following)

    def _items(self, whole: Any, kind: Kind, item_types: Any) -> list[Any]:
        self._require(self._python("PyTuple_Size", _SIZE, whole), "==", _SIZE(len(kind.items)))
        return [
            self._value(self._python("PyTuple_GetItem", _OBJECT, whole, _SIZE(index)), *pair)
            for index, pair in enumerate(zip(kind.items, item_types, strict=True))
        ]

    def _value(self, item: Any, kind: Kind, own_type: Any) -> Any:
        self._require(self._field(item, _TYPE), "==", self._constant(kind.type))
        if issubclass(kind.type, tuple):
            return self._context.make_tuple(self.builder, own_type, self._items(item, kind, own_type))
        if kind.element:
            return self._array(item, kind, own_type)
        if kind.type is type(None):
            return self._context.get_dummy_value()
        if kind.type is float:
            return self._python("PyFloat_AsDouble", _DOUBLE, item)
        if kind.type in (int, bool):
            overflow = cgutils.alloca_once(self.builder, _INT)
            number = self._python("PyLong_AsLongLongAndOverflow", _SIZE, item, overflow)
            self._require(self.builder.load(overflow), "==", _INT(0))
            return number if kind.type is int else self.builder.trunc(number, ir.IntType(1))
        place = self._address(item, 0, self._context.get_data_type(own_type))  # a NumPy number follows its head
        return self._context.unpack_value(self.builder, own_type, place)

    def _array(self, item: Any, kind: Kind, own_type: Any) -> Any:
        builder, dtype = self.builder, self._field(item, _DTYPE)
        self._require(self._field(dtype, _ELEMENT), "==", self._constant(kind.element))
        self._require(self._field(dtype, _BYTE_ORDER, _BYTE), "!=", _BYTE(ord(">")))
        self._require(self._field(item, _AXES, _INT), "==", _INT(kind.axes))
        mask = _ALIGNED | _WRITABLE | _C_ORDER | _F_ORDER * (kind.layout != "C")
        flags = _ALIGNED | _WRITABLE * kind.is_writable | {"C": _C_ORDER, "F": _F_ORDER, "A": 0}[kind.layout]
        self._require(builder.and_(self._field(item, _FLAGS, _INT), _INT(mask)), "==", _INT(flags))
        shape, strides = (
            [builder.load(builder.gep(sizes, [_SIZE(axis)])) for axis in range(kind.axes)]
            for sizes in (self._field(item, offset, _SIZE.as_pointer()) for offset in (_SHAPE, _STRIDES))
        )
        array = self._context.make_array(own_type)(self._context, builder)
        size = self._context.get_abi_sizeof(self._context.get_data_type(own_type.dtype))
        data = self._field(item, _DATA, array.data.type)
        self._context.populate_array(array, data=data, shape=shape, strides=strides, itemsize=size, meminfo=None)
        return array._getvalue()

    def _boxed(self, value: Any, own_type: Any) -> Any:
        if own_type == types.none:
            return self._owned(None)
        if isinstance(own_type, types.Tuple | types.UniTuple):
            items = [self._boxed(self.builder.extract_value(value, n), one) for n, one in enumerate(own_type)]
            whole = self._python("PyTuple_New", _OBJECT, _SIZE(len(items)))
            for index, item in enumerate(items):
                self._python("PyTuple_SetItem", _INT, whole, _SIZE(index), item)
            return whole
        if isinstance(own_type, types.Boolean):
            return self._python("PyBool_FromLong", _OBJECT, self.builder.zext(value, _SIZE))
        if own_type in types.signed_domain:
            return self._python("PyLong_FromLongLong", _OBJECT, self.builder.sext(value, _SIZE))
        if isinstance(own_type, types.Integer):
            return self._python("PyLong_FromUnsignedLongLong", _OBJECT, self.builder.zext(value, _SIZE))
        if isinstance(own_type, types.Float):
            return self._python("PyFloat_FromDouble", _OBJECT, self.builder.fpext(value, _DOUBLE))
        raise UnsupportedError(f"it returns {own_type}")
