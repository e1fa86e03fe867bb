"""How the hot loops are compiled, and cached on disk."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, TypeVar, cast

from recon_core.numerics.kernel_cache import use_cache
from recon_core.numerics.libraries import numba

_Function = TypeVar("_Function", bound=Callable[..., Any])


# Counting references to arrays costs more than a short loop does. Without it a kernel cannot make an array.
_OPTIONS = {"fastmath": True, "error_model": "numpy", "_nrt": False}


def kernel(function: _Function) -> _Function:
    """Compile a loop: vectorised, cached on disk, and free of the interpreter lock so that chains run side by side."""
    compiled = numba().njit(function, nogil=True, **_OPTIONS)
    use_cache(compiled)
    return cast(_Function, compiled)


def inlined(function: _Function) -> _Function:
    """Compile a few operations that become part of the kernels that use them."""
    return cast(_Function, numba().njit(function, forceinline=True, **_OPTIONS))
