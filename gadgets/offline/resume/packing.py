"""Nested values as JSON and the bytes of their arrays. Unlike a pickle, these cannot name code to be run."""

from __future__ import annotations

import hashlib
import importlib
import json
import math
from collections.abc import Iterator
from dataclasses import fields, is_dataclass
from functools import partial
from typing import IO, Any

import numpy as np

_ARRAY_KINDS = "biufcSU"


def packed(value: object) -> Iterator[bytes]:
    """One line of JSON, and then each array. A value of an unknown kind raises TypeError."""
    arrays: list[np.ndarray] = []
    yield json.dumps(_tree(value, arrays)).encode() + b"\n"
    for array in arrays:
        yield array.tobytes("A")


def digest_of(value: object) -> str:
    digest = hashlib.sha256()
    for part in packed(value):
        digest.update(part)
    return digest.hexdigest()[:32]


def unpacked(file: IO[bytes]) -> Any:
    """The reverse of `packed`, for data alone. Of classes it takes the dataclasses and named tuples of `recon_core`."""
    return _value(json.loads(file.readline()), file)


def _tree(value: Any, arrays: list[np.ndarray]) -> Any:
    """A plain value stands for itself, and any other is a list that begins with its kind."""
    kind = type(value)
    if value is None or kind in (bool, int, float, str):
        return value
    if isinstance(value, np.ndarray | np.generic) and value.dtype.kind in _ARRAY_KINDS:
        arrays.append(array := np.asarray(value))
        form = "array" if isinstance(value, np.ndarray) else "scalar"
        return [form, array.dtype.str, array.shape, "F" if np.isfortran(array) else "C"]
    if kind in (list, tuple):
        return [kind.__name__, *(_tree(item, arrays) for item in value)]
    if isinstance(value, dict):
        return ["dict", *(_tree(item, arrays) for item in value.items())]
    if kind is complex:
        return ["complex", value.real, value.imag]
    if kind is range:
        return ["range", value.start, value.stop, value.step]
    if (names := _field_names(kind)) is not None:
        content = {name: _tree(getattr(value, name), arrays) for name in names}
        return ["record", kind.__module__, kind.__qualname__, content]
    # The rest only tells one job from another, and is never read back.
    if kind in (set, frozenset):
        return ["set", *sorted(map(digest_of, value))]
    if kind is partial:
        return ["partial", _tree((value.func, value.args, value.keywords), arrays)]
    if callable(value) and hasattr(value, "__qualname__"):
        return ["function", value.__module__, value.__qualname__]
    if hasattr(value, "__dict__"):
        return ["object", kind.__module__, kind.__qualname__, _tree(vars(value), arrays)]
    raise TypeError(f"a value of type {kind.__name__} cannot be stored")


def _field_names(kind: Any) -> list[str] | None:
    if is_dataclass(kind):
        return [item.name for item in fields(kind)]
    return list(kind._fields) if issubclass(kind, tuple) and hasattr(kind, "_fields") else None


def _value(tree: Any, file: IO[bytes]) -> Any:
    match tree:
        case None | int() | float() | str():
            return tree
        case ["array" | "scalar" as form, str(code), shape, order] if (dtype := np.dtype(code)).kind in _ARRAY_KINDS:
            flat = np.frombuffer(file.read(math.prod(shape) * dtype.itemsize), dtype).copy()
            return flat.reshape(shape, order=order) if form == "array" else flat[0]
        case ["list", *items]:
            return [_value(item, file) for item in items]
        case ["tuple", *items]:
            return tuple(_value(item, file) for item in items)
        case ["dict", *items]:
            return dict(_value(item, file) for item in items)
        case ["complex", real, imaginary]:
            return complex(real, imaginary)
        case ["range", start, stop, step]:
            return range(start, stop, step)
        case ["record", str(module), str(name), dict(content)] if module.partition(".")[0] == "recon_core":
            kind = vars(importlib.import_module(module)).get(name)
            if isinstance(kind, type) and kind.__module__ == module and _field_names(kind) == list(content):
                return _record(kind, {field: _value(item, file) for field, item in content.items()})
    raise ValueError("it holds something that is no part of a result")


def _record(kind: type, content: dict[str, Any]) -> Any:
    """No constructor runs, so the fields are exactly those that were stored."""
    if issubclass(kind, tuple):
        return tuple.__new__(kind, content.values())
    record: Any = object.__new__(kind)
    for name, value in content.items():
        object.__setattr__(record, name, value)
    return record
