"""How the hot loops are compiled, and how their libraries are imported without their unused, slow parts."""

import contextlib
import importlib
import sys
import threading
from collections.abc import Callable
from functools import cache
from types import ModuleType
from typing import Any, TypeVar, cast

import numba

_Function = TypeVar("_Function", bound=Callable[..., Any])
_IMPORT_LOCK = threading.Lock()


def kernel(function: _Function) -> _Function:
    """Compile a loop: vectorised, cached on disk, and free of the interpreter lock so that chains run side by side."""
    return cast(_Function, numba.njit(function, cache=True, nogil=True, fastmath=True, error_model="numpy"))


def _import_deferring(name: str, unused: str) -> ModuleType:
    """Import `name`, leaving the module `unused`, which it imports, to load when something first touches it."""
    with _IMPORT_LOCK:
        if name in sys.modules or unused in sys.modules:
            return importlib.import_module(name)
        stand_in = _Deferred(unused)
        sys.modules[unused] = stand_in
        try:
            return importlib.import_module(name)
        finally:
            if sys.modules.get(unused) is stand_in:
                del sys.modules[unused]


class _Deferred(ModuleType):
    """Stands for a module, and imports it on first use."""

    def __getattr__(self, attribute: str) -> Any:
        if attribute.startswith("__"):
            raise AttributeError(attribute)
        if sys.modules.get(self.__name__) is self:
            del sys.modules[self.__name__]
        return getattr(importlib.import_module(self.__name__), attribute)


@cache
def fftw() -> ModuleType:
    """pyFFTW, without its SciPy and Dask interfaces, which take ten times as long to import as the rest."""
    return _import_deferring("pyfftw", unused="pyfftw.interfaces")


@cache
def sigpy_mri() -> ModuleType:
    """`sigpy.mri`, without `scipy.signal`, which takes over a second to import and which ESPIRiT does not use."""
    return _import_deferring("sigpy.mri", unused="scipy.signal")


# Numba imports SciPy's BLAS only to learn that it is there. No kernel here calls it, and any other loads it on use.
with contextlib.suppress(ImportError):
    _import_deferring("numba.np.arraymath", unused="scipy.linalg.cython_blas")
