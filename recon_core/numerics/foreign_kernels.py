"""Uses a library whose loops Numba caches, where no folder is writable or the cache is damaged.

Whatever is changed here is changed for the length of a `with` block, and then put back.
"""

from __future__ import annotations

import contextlib
import importlib
import threading
from collections.abc import Iterator
from types import ModuleType
from typing import Any

from numba.core.compiler_lock import global_compiler_lock
from numba.core.dispatcher import Dispatcher

from recon_core.numerics.kernel_cache import use_cache

_importing = threading.Lock()


def import_library(name: str) -> ModuleType:
    """Numba refuses to define a cached function with no writable folder. Here that function goes without a cache."""
    with _importing:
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
def lent_cache(module: ModuleType) -> Iterator[None]:
    """A loop of this module that is first called in the block comes from our cache. No other thread compiles then."""
    with global_compiler_lock:
        loops: list[Any] = [item for item in vars(module).values() if isinstance(item, Dispatcher)]
        own = {loop: loop._cache for loop in loops}
        try:
            for loop in loops:
                use_cache(loop)
            yield
        finally:
            for loop, cache in own.items():
                loop._cache = cache
