"""How the hot loops are compiled, and cached on disk."""

from __future__ import annotations

import hashlib
import inspect
from collections.abc import Callable, Iterator
from functools import cache
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any, TypeVar, cast

from recon_core.numerics.libraries import numba

_Function = TypeVar("_Function", bound=Callable[..., Any])


def kernel(function: _Function) -> _Function:
    """Compile a loop: vectorised, cached on disk, and free of the interpreter lock so that chains run side by side."""
    compiled = numba().njit(function, nogil=True, fastmath=True, error_model="numpy")
    if compiled is not function:  # NUMBA_DISABLE_JIT returns the function itself
        compiled._cache = _Cache(function)
    return cast(_Function, compiled)


class _Cache(numba().core.caching.FunctionCache):  # type: ignore[misc]
    """Numba watches only a kernel's own file. This cache also watches what it takes from other files."""

    def _index_key(self, signature: object, codegen: object) -> tuple[object, ...]:
        inlined = "\n".join(sorted(set(_inlined(self._py_func, set()))))
        return (*super()._index_key(signature, codegen), hashlib.sha256(inlined.encode()).hexdigest())


def _inlined(function: Any, seen: set[object]) -> Iterator[str]:
    """A digest of the file of each kernel that `function` reaches, and the value of each number that they name."""
    seen.add(function)
    yield _file_digest(inspect.getfile(function))
    names = set(_names(function.__code__))
    values = [(name, function.__globals__.get(name)) for name in names]
    modules = [vars(value) for _, value in values if isinstance(value, ModuleType)]
    for name, value in values + [(name, module.get(name)) for module in modules for name in names]:
        if isinstance(value, int | float | complex | tuple):
            yield f"{name} = {value!r}"
        elif isinstance(value, numba().core.dispatcher.Dispatcher) and value.py_func not in seen:
            yield from _inlined(value.py_func, seen)


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names(constant)


@cache
def _file_digest(path: str) -> str:
    return hashlib.sha256(Path(path).read_bytes()).hexdigest()
