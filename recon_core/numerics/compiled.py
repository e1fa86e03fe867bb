"""How the hot loops are compiled, and cached on disk."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, TypeVar, cast

from recon_core.numerics.kernel_cache import use_cache
from recon_core.numerics.libraries import numba

_Function = TypeVar("_Function", bound=Callable[..., Any])


def kernel(function: _Function) -> _Function:
    """Compile a loop: vectorised, cached on disk, and free of the interpreter lock so that chains run side by side."""
    compiled = numba().njit(function, nogil=True, fastmath=True, error_model="numpy")
    use_cache(compiled)
    return cast(_Function, compiled)
