"""How the hot loops are compiled, and cached on disk."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.core import extending

from recon_core.numerics.kernel_cache import use_cache

_Function = TypeVar("_Function", bound=Callable[..., Any])


# Counting references to arrays costs more than a short loop does. Without it a kernel cannot make an array.
_OPTIONS: dict[str, Any] = {"fastmath": True, "error_model": "numpy", "_nrt": False}


def kernel(function: _Function) -> _Function:
    """Compile a loop: vectorised, cached on disk, and free of the interpreter lock so that chains run side by side."""
    compiled = numba.njit(function, nogil=True, **_OPTIONS)
    use_cache(compiled)
    return cast(_Function, compiled)


def inlined(function: _Function) -> _Function:
    """Compile a few operations that become part of the kernels that use them."""
    return cast(_Function, numba.njit(function, forceinline=True, **_OPTIONS))


def intrinsic(function: Callable[..., Any]) -> Callable[..., Any]:
    """An operation that is written in LLVM's instructions. Kernels call it without its first argument."""
    return cast(Callable[..., Any], extending.intrinsic(function))
