"""MATLAB's files of versions 5 to 7, with the numeric arrays of their workspace and of its structures.

SciPy loads such a variable whole, and takes the memory that it states. Here its values stay on disk.
"""

from __future__ import annotations

import contextlib
import math
import struct
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from gadgets.formats.arrays.stored import (
    Bytes,
    Contents,
    Parts,
    StoredArray,
    as_complex,
    bytes_of,
    check_stored,
    flat_parts,
)
from gadgets.formats.arrays.unpacking import CHUNK_BYTES, unpacked
from recon_core.errors import ReconError

_HEADER_BYTES = 128
_BYTE_ORDERS = {b"\x00\x01IM": "<", b"\x01\x00MI": ">"}  # by the version and the mark that end the header
_MATRIX, _COMPRESSED = 14, 15  # types of elements
_NUMBERS = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8", 12: "i8", 13: "u8"}
_STRUCTURE, _NUMERIC, _OPAQUE = 2, range(6, 16), 17  # classes of arrays
_IS_COMPLEX = 0x800
_LONGEST_TEXT, _DEEPEST = 2**20, 8  # bytes of names or dimensions; structures within structures


class _Element(NamedTuple):
    type: int
    start: int  # of its content
    size: int
    end: int  # where the next one begins


def recognises(path: Path, start: bytes) -> bool:
    is_cut_short = start.startswith(b"MATLAB") and len(start) < _HEADER_BYTES
    return is_cut_short or (start[_HEADER_BYTES - 4 : _HEADER_BYTES] in _BYTE_ORDERS and b"\0" not in start[:4])


def contents_of(path: Path, stack: contextlib.ExitStack) -> Contents:
    read, size = bytes_of(stack.enter_context(path.open("rb"))), path.stat().st_size
    order, offset = _BYTE_ORDERS[read(_HEADER_BYTES - 4, 4)], _HEADER_BYTES
    arrays: dict[str, StoredArray] = {}
    while offset < size:
        element = _Variable(read, order, size).element(offset)
        if element.start + element.size > size:
            raise ReconError("the MATLAB file is truncated")
        if element.type == _COMPRESSED:
            arrays |= _Variable(unpacked(_inflated(read, element), stack), order, element.size).arrays(0)
        else:
            arrays |= _Variable(read, order, element.size).arrays(offset)
        offset = element.start + element.size
    return Contents("MATLAB file", arrays, is_column_major=True)


def _damaged(sign: object) -> ReconError:
    return ReconError(f"the MATLAB file is damaged: {sign}")


def _inflated(read: Bytes, element: _Element) -> Iterator[bytes]:
    inflater = zlib.decompressobj()
    try:
        for offset in range(0, element.size, CHUNK_BYTES):
            packed = read(element.start + offset, min(CHUNK_BYTES, element.size - offset))
            while chunk := inflater.decompress(packed, CHUNK_BYTES):
                yield chunk
                packed = inflater.unconsumed_tail
    except zlib.error as error:
        raise _damaged(error) from None


class _Variable(NamedTuple):
    read: Bytes
    order: str  # of the bytes
    stored: int  # bytes that it takes in the file

    def element(self, offset: int) -> _Element:
        kind, size = struct.unpack(f"{self.order}II", self.read(offset, 8))
        if kind >> 16:  # up to four bytes lie in the tag itself
            return _Element(kind & 0xFFFF, offset + 4, kind >> 16, offset + 8)
        return _Element(kind, offset + 8, size, offset + 8 + size + -size % 8)

    def text(self, offset: int) -> tuple[bytes, int]:
        """The content of a short element, and its end."""
        element = self.element(offset)
        if element.size > _LONGEST_TEXT:
            raise _damaged(f"a name or a shape takes {element.size} bytes")
        return self.read(element.start, element.size), element.end

    def integers(self, offset: int) -> tuple[tuple[int, ...], int]:
        content, end = self.text(offset)
        if not content or len(content) % 4:
            raise _damaged("a variable has no class or no shape")
        return struct.unpack(f"{self.order}{len(content) // 4}I", content), end

    def arrays(self, offset: int, path: tuple[str, ...] = ()) -> dict[str, StoredArray]:
        """The array that begins here, or those within it. `path` holds the names that lead to a field."""
        matrix = self.element(offset)
        if matrix.type != _MATRIX:
            raise _damaged(f"an element of type {matrix.type} stands where a variable should")
        if not matrix.size:
            return {}
        (flags, *_), offset = self.integers(matrix.start)
        if flags & 0xFF == _OPAQUE:
            return {}
        shape, offset = self.integers(offset)
        name, offset = self.text(offset)
        path = path or (name.decode("latin-1"),)
        if flags & 0xFF == _STRUCTURE and math.prod(shape) == 1 and len(path) < _DEEPEST:
            check_stored(f"its structure {path[0]!r}", matrix.size, self.stored)
            return self._members(offset, path)
        if flags & 0xFF not in _NUMERIC or not path[0]:
            return {}
        return {"/".join(path): self._numbers(offset, shape, bool(flags & _IS_COMPLEX), matrix.start + matrix.size)}

    def _members(self, offset: int, path: tuple[str, ...]) -> dict[str, StoredArray]:
        (length, *_), offset = self.integers(offset)
        names, offset = self.text(offset)
        arrays: dict[str, StoredArray] = {}
        for start in range(0, len(names), max(length, 1)):
            arrays |= self.arrays(offset, (*path, names[start : start + length].partition(b"\0")[0].decode("latin-1")))
            offset = self.element(offset).end
        return arrays

    def _numbers(self, offset: int, shape: tuple[int, ...], is_complex: bool, end: int) -> StoredArray:
        """The imaginary parts follow all the real ones, so they are not looked for until they are wanted."""
        dtype, real = self._values(offset, shape, end)
        if not is_complex:
            return StoredArray(shape, dtype, real, self.stored)
        following = self.element(offset).end
        return StoredArray(
            shape,
            np.result_type(dtype, np.complex64),
            lambda index: as_complex(real(index), self._values(following, shape, end)[1](index)),
            self.stored,
        )

    def _values(self, offset: int, shape: tuple[int, ...], end: int) -> tuple[np.dtype, Parts]:
        element = self.element(offset)
        dtype = np.dtype(self.order + _NUMBERS.get(element.type, "V1"))
        if dtype.kind == "V" or element.size != math.prod(shape) * dtype.itemsize or element.start + element.size > end:
            raise _damaged(f"a variable does not hold the values of its shape {shape}")
        return dtype, flat_parts(self.read, element.start, shape, dtype, is_column_major=True)
