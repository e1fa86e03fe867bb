"""Uses a library whose loops Numba caches, where no folder is writable or the cache is damaged.

Whatever is changed here is changed for the length of a `with` block or a call, and then put back.
"""

from __future__ import annotations

import contextlib
import importlib
import threading
from collections.abc import Iterator
from functools import cache
from types import ModuleType
from typing import Any

from recon_core.numerics.compiled import kernel

_lock = threading.Lock()
_borrowers: list[tuple[ModuleType, str, Any]] = []
_as_kernel = cache(kernel)


def import_library(name: str) -> ModuleType:
    """Numba refuses to define a cached function with no writable folder. Here that function goes without a cache."""
    with _lock:
        with contextlib.suppress(RuntimeError):
            return importlib.import_module(name)
        from numba.core.dispatcher import Dispatcher

        strict = Dispatcher.enable_caching

        def lenient(self: Dispatcher) -> None:
            with contextlib.suppress(RuntimeError):
                strict(self)

        Dispatcher.enable_caching = lenient  # type: ignore[method-assign]
        try:
            return importlib.import_module(name)
        finally:
            Dispatcher.enable_caching = strict  # type: ignore[method-assign]


@contextlib.contextmanager
def as_kernel(module: ModuleType, name: str) -> Iterator[None]:
    """Within the block, this loop of the module is a `kernel`, from our cache. The blocks of threads may overlap."""
    with _lock:
        loop = next((own for *place, own in _borrowers if place == [module, name]), getattr(module, name))
        _borrowers.append(loan := (module, name, loop))
        setattr(module, name, _as_kernel(loop.py_func))
    try:
        yield
    finally:
        with _lock:
            _borrowers.remove(loan)
            if loan not in _borrowers:
                setattr(module, name, loop)
