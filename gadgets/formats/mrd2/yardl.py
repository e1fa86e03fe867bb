"""Decodes a binary yardl stream by the schema that it begins with, into values like those of its NDJSON form.

The generated library, mrd-python, reads only streams of exactly its own schema, and each release has changed that.
"""

from __future__ import annotations

import datetime
import json
import math
import os
import struct
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import IO, Any

import numpy as np

from recon_core.errors import ReconError

MAGIC = b"yardl"
_VERSION = 1
_PACKED = {
    "bool": "?", "int8": "i1", "uint8": "u1", "float32": "<f4", "float64": "<f8", "complexfloat32": "<c8",
    "complexfloat64": "<c16",
}  # fmt: skip
_UNSIGNED, _SIGNED = ("uint16", "uint32", "uint64", "size"), ("int16", "int32", "int64", "datetime")
_LONGEST_VARINT = 10  # bytes
_LARGEST_VALUE = 2**31  # bytes
_EPOCH = datetime.datetime(1970, 1, 1)

Reader = Callable[[], Any]


class Decoder:
    """Records and maps become dictionaries, a union's value is under its tag, and an enumeration gives its symbol."""

    def __init__(self, file: IO[bytes]) -> None:
        self._file, self._size = file, os.fstat(file.fileno()).st_size
        _, version = struct.unpack("<5si", self._bytes(9))
        if version != _VERSION:
            raise ReconError(f"it is MRD 2 in version {version} of yardl's binary format, and {_VERSION} is read")
        self.schema = json.loads(self._string())
        self._types = {entry["name"]: entry for entry in self.schema["types"]}

    def steps(self) -> Iterator[tuple[str, Any]]:
        """The name and the value of each step of the protocol, and of each item of a step that is a stream."""
        for step in self.schema["protocol"]["sequence"]:
            kind = step["type"]
            if not (isinstance(kind, dict) and "stream" in kind):
                yield step["name"], self._reader(kind, {})()
                continue
            read = self._reader(kind["stream"]["items"], {})
            while count := self._count():
                for _ in range(count):
                    yield step["name"], read()
        if self._file.read(len(MAGIC)) == MAGIC:
            raise ReconError("the MRD 2 stream holds more than one scan; give each a file of its own")

    def _check_room(self, count: int) -> int:
        if count > self._size - self._file.tell():
            raise EOFError
        if count > _LARGEST_VALUE:
            raise ReconError(f"an item of {count} bytes exceeds the limit of {_LARGEST_VALUE}")
        return count

    def _bytes(self, count: int) -> bytes:
        return self._file.read(self._check_room(count))

    def _unsigned(self) -> int:
        value = 0
        for place in range(_LONGEST_VARINT):
            if not (byte := self._file.read(1)):
                raise EOFError
            value |= (byte[0] & 0x7F) << 7 * place
            if byte[0] < 0x80:
                return value
        raise ValueError("a number does not end")

    def _signed(self) -> int:
        value = self._unsigned()
        return (value >> 1) ^ -(value & 1)

    def _count(self) -> int:
        return self._check_room(self._unsigned())

    def _string(self) -> str:
        return self._bytes(self._unsigned()).decode(errors="replace")

    def _reader(self, kind: Any, arguments: Mapping[str, Any]) -> Reader:
        """`arguments` are the types that the parameters of a generic type stand for."""
        if kind is None:
            return lambda: None
        if isinstance(kind, str):
            kind = arguments.get(kind, kind)
            return (
                self._reader(kind, {}) if not isinstance(kind, str) else self._primitive(kind) or self._named(kind, [])
            )
        if isinstance(kind, list):
            cases = [self._case(case, arguments) for case in kind]
            return lambda: cases[self._unsigned()]()
        if "name" in kind:
            given = [arguments.get(one, one) if isinstance(one, str) else one for one in kind["typeArguments"]]
            return self._named(kind["name"], given)
        if "array" in kind:
            return self._array(kind["array"], arguments)
        if "vector" in kind:
            item, length = self._reader(kind["vector"]["items"], arguments), kind["vector"].get("length")
            return lambda: [item() for _ in range(self._count() if length is None else self._check_room(length))]
        key, value = (self._reader(kind["map"][part], arguments) for part in ("keys", "values"))
        return lambda: {key(): value() for _ in range(self._count())}

    def _case(self, case: Any, arguments: Mapping[str, Any]) -> Reader:
        if not (isinstance(case, dict) and "type" in case):
            return self._reader(case, arguments)
        tag, read = case.get("tag") or case["label"], self._reader(case["type"], arguments)
        return lambda: {tag: read()}

    def _primitive(self, name: str) -> Reader | None:
        if name in _PACKED:
            dtype = np.dtype(_PACKED[name])
            return lambda: np.frombuffer(self._bytes(dtype.itemsize), dtype).item()
        readers: dict[str, Reader] = {
            "string": self._string,
            "date": lambda: (_EPOCH + datetime.timedelta(self._signed())).date().isoformat(),
            "time": lambda: (_EPOCH + datetime.timedelta(microseconds=self._signed() // 1000)).time().isoformat(),
        }
        return self._unsigned if name in _UNSIGNED else self._signed if name in _SIGNED else readers.get(name)

    def _named(self, name: str, given: list[Any]) -> Reader:
        entry = self._types[name.rpartition(".")[2]]
        arguments = dict(zip(entry.get("typeParameters", ()), given, strict=True))
        if "fields" in entry:
            fields = [(field["name"], self._reader(field["type"], arguments)) for field in entry["fields"]]
            return lambda: {key: read() for key, read in fields}
        if "values" not in entry:
            return self._reader(entry["type"], arguments)
        number = self._reader(entry.get("base", "int32"), {})
        symbols = {one["value"]: one["symbol"] for one in entry["values"]}
        return lambda: symbols.get(value := number(), value)

    def _array(self, array: Mapping[str, Any], arguments: Mapping[str, Any]) -> Reader:
        items, dimensions = array["items"], array.get("dimensions")
        items = arguments.get(items, items) if isinstance(items, str) else items
        item, shape_of = self._reader(items, arguments), partial(self._shape, dimensions)
        if not (isinstance(items, str) and items in _PACKED):
            return lambda: [item() for _ in range(self._check_room(math.prod(shape_of())))]
        dtype = np.dtype(_PACKED[items])

        def read() -> np.ndarray:
            shape = shape_of()
            return np.frombuffer(self._bytes(math.prod(shape) * dtype.itemsize), dtype).reshape(shape)

        return read

    def _shape(self, dimensions: list[dict[str, Any]] | int | None) -> list[int]:
        if isinstance(dimensions, list):
            return [one["length"] if "length" in one else self._unsigned() for one in dimensions]
        return [self._unsigned() for _ in range(self._count() if dimensions is None else dimensions)]
