"""Keeps the machine code of kernels on disk, for as long as all that it was made from stays the same."""

from __future__ import annotations

import hashlib
import json
import os
import sys
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any

import llvmlite
import numpy as np

from recon_core.numerics import cache_files
from recon_core.numerics.machine_code import MachineCode
from recon_core.numerics.processor import TARGET, Target
from recon_core.numerics.signatures import Kind, UnsupportedError
from recon_core.numerics.widths import LANES

#: The files here that shape the code of every kernel, and the variables of Numba that do.
_TOOLS = ("compiled", "compiler", "entries", "instructions", "machine_code", "signatures", "widths")
_VARIABLES = ("OPT", "BOUNDSCHECK", "DEBUGINFO", "LOOP_VECTORIZE", "SLP_VECTORIZE")


class Slot:
    """The place of one kernel with one signature. It has a file for each target, which an edit replaces."""

    def __init__(self, function: Any, options: dict[str, Any], signature: Kind) -> None:
        self._title = f"{function.__module__}.{function.__name__}"
        variables = [os.environ.get(f"NUMBA_{name}") for name in _VARIABLES]
        self._key = (function.__qualname__, signature, LANES, variables, sys.implementation.cache_tag, sys.platform)
        fields = [getattr(one, "_fields", None) for one in signature.types()]
        try:
            tools = [_file_digest(Path(__file__).with_name(f"{name}.py")) for name in _TOOLS]
            sources = sorted(set(_sources(function, set())))
        except OSError as error:
            raise UnsupportedError("its source is not in a file") from error
        versions = llvmlite.__version__, np.__version__.partition(".")[0]  # each Numba has an llvmlite of its own
        #: Of the entry. It changes with all that the code is made from.
        self.name = f"kernel_{_digest(self._title, self._key, fields, options, tools, sources, versions)}"

    def _file(self, target: Target) -> str:
        return f"{self._title}-{target.name}-{_digest(self._key, target)}.kernel"

    def read(self) -> MachineCode | None:
        """The code for this very processor, or else that for its level, which another one may have compiled."""
        for target in (TARGET, *([Target(TARGET.level)] if TARGET.level else [])):
            for whole in cache_files.read(self._file(target)):
                head, _, content = whole.partition(b"\n")
                name, needs = json.loads(head)
                if name == self.name:
                    return MachineCode(name, needs, content)
        return None

    def write(self, code: MachineCode) -> None:
        cache_files.write(self._file(TARGET), json.dumps([code.name, code.needs]).encode() + b"\n" + code.content)


def _digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:20]


def _sources(function: Any, seen: set[object]) -> Iterator[str]:
    """A digest of the file of each kernel that `function` reaches, and the value of each constant that they name."""
    seen.add(function)
    code = function.__code__
    yield _file_digest(Path(code.co_filename))
    # The file may have been edited since it was imported.
    yield _digest(code.co_code, code.co_names, [one for one in code.co_consts if isinstance(one, int | float | tuple)])
    names = set(_names(code))
    values = [(name, function.__globals__.get(name)) for name in names]
    values += zip(code.co_freevars, (cell.cell_contents for cell in function.__closure__ or ()), strict=True)
    modules = [vars(value) for _, value in values if isinstance(value, ModuleType)]
    for name, value in values + [(name, module[name]) for module in modules for name in names if name in module]:
        if isinstance(value, int | float | complex | tuple | np.number):
            yield f"{name} = {value!r}"
        elif isinstance(value, np.ndarray):
            yield f"{name} = {_digest(value.dtype, value.shape, value.tobytes())}"
        elif callable(value) and (inner := getattr(value, "py_func", function)) not in seen:
            yield from _sources(inner, seen)


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names(constant)


@cache
def _file_digest(path: Path) -> str:
    return hashlib.sha256(path.read_bytes()).hexdigest()
