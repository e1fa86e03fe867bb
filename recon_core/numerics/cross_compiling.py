"""Compiles the kernels that one process has called in another, whose target may be a processor that is not at hand."""

from __future__ import annotations

import pkgutil
from collections.abc import Iterable
from typing import NamedTuple

from recon_core.numerics import compiled
from recon_core.numerics.signatures import Kind


class Use(NamedTuple):
    """A kernel with one signature, in a form that can be pickled."""

    path: str  #: "module:function"
    signature: Kind


def uses() -> list[Use]:
    """Those of this process so far."""
    return [Use(f"{one.py_func.__module__}:{one.py_func.__name__}", signature) for one, signature in compiled.CALLED]


def fill_cache(wanted: Iterable[Use]) -> None:
    """Nothing is run."""
    for path, signature in wanted:
        found = pkgutil.resolve_name(path)
        (found if isinstance(found, compiled.Kernel) else compiled.kernel(found.py_func)).code(signature)
