"""Numba's cache on disk, made to follow a kernel's sources and to do without a writable folder."""

from __future__ import annotations

import contextlib
import hashlib
import inspect
import logging
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any, cast

from numba.core import caching
from numba.core.dispatcher import Dispatcher
from numba.core.extending import _Intrinsic

from recon_core.numerics.cache_files import CheckedFiles
from recon_core.numerics.processor import REGISTER_FLOATS

log = logging.getLogger(__name__)


def use_cache(compiled: object) -> None:
    """Give this cache to a function that Numba compiles. Anything else is left alone."""
    if isinstance(compiled, Dispatcher):
        cast(Any, compiled)._cache = _Cache(compiled.py_func, compiled.targetoptions)


def _read_only(name: str) -> Any:
    """Numba's way of this name to find a cache folder, without its demand that the folder be writable."""
    locator = getattr(caching, name, None) or getattr(caching, f"_{name}")
    return type(f"ReadOnly{name}", (locator,), {"__module__": __name__, "ensure_cache_path": lambda self: None})


class _Places(caching.CompileResultCacheImpl):
    """Where a kernel's files lie."""

    # With no writable folder, kernels are read from one that was filled earlier, or compiled by each process.
    _locator_classes = [  # noqa: RUF012
        *caching.CompileResultCacheImpl._locator_classes,
        *map(_read_only, ("UserProvidedCacheLocator", "InTreeCacheLocator")),
    ]

    def get_filename_base(self, fullname: str, abiflags: str) -> str:
        """Apart from the files that Numba itself keeps for a library's function."""
        return super().get_filename_base(f"bayesrecon-{fullname}", abiflags)


@cache
def _say_compiling() -> None:
    log.info("compiling the kernels, which takes up to a minute; they are kept for later runs if the cache is writable")


class _Cache(caching.FunctionCache):
    """Numba watches only a kernel's own file. This also watches its options and what it takes from other files."""

    _impl_class = _Places

    def __init__(self, function: object, options: dict[str, object]) -> None:
        super().__init__(function)
        self._cache_file = CheckedFiles(
            self.cache_path, self._impl.filename_base, self._impl.locator.get_source_stamp()
        )
        self._options = repr([*sorted(options.items()), REGISTER_FLOATS])

    def load_overload(self, signature: object, context: object) -> Any:
        found = super().load_overload(signature, context)
        if found is None:
            _say_compiling()
        return found

    def save_overload(self, signature: object, data: object) -> None:
        with contextlib.suppress(OSError):
            super().save_overload(signature, data)

    def _index_key(self, signature: object, codegen: object) -> tuple[object, ...]:
        inlined = "\n".join([self._options, *sorted(set(_inlined(self._py_func, set())))])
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
        elif isinstance(value, Dispatcher) and value.py_func not in seen:
            yield from _inlined(value.py_func, seen)
        elif isinstance(value, _Intrinsic):
            yield _file_digest(inspect.getfile(value._defn))


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names(constant)


@cache
def _file_digest(path: str) -> str:
    return hashlib.sha256(Path(path).read_bytes()).hexdigest()
