"""The hot loops. Numba compiles them, and is not even imported by a process that finds them all in the cache."""

from __future__ import annotations

import functools
import inspect
import logging
import threading
from collections.abc import Callable
from typing import Any, TypeVar, cast

from recon_core.numerics import machine_code
from recon_core.numerics.kernel_cache import Slot
from recon_core.numerics.machine_code import FAILED, Entry, MachineCode
from recon_core.numerics.signatures import Kind, UnsupportedError, kind_of

log = logging.getLogger(__name__)

_Function = TypeVar("_Function", bound=Callable[..., Any])

# Counting references to arrays costs more than a short loop does. Without it a kernel cannot make an array.
_OPTIONS: dict[str, Any] = {"fastmath": True, "error_model": "numpy", "_nrt": False}

_loading = threading.RLock()

#: Each kernel that Python has called in this process, with each of its signatures.
CALLED: list[tuple[Kernel, Kind]] = []


def kernel(function: _Function) -> _Function:
    """Compile a loop: vectorised, cached on disk, and free of the interpreter lock so that chains run side by side."""
    return cast(_Function, Kernel(function, _OPTIONS))


def inlined(function: _Function) -> _Function:
    """Compile a few operations that become part of the kernels that use them."""
    return cast(_Function, Kernel(function, _OPTIONS | {"forceinline": True}))


def intrinsic(function: _Function) -> _Function:
    """Declare an operation for kernels alone. It is written in `instructions`, under the same name."""
    return cast(_Function, _Intrinsic(function.__name__))


def _compiler() -> Any:
    from recon_core.numerics import compiler

    return compiler


@functools.cache
def _say_compiling() -> None:
    log.info("compiling the kernels, which takes up to a minute; they are kept for later runs if the cache is writable")


class _Intrinsic:
    def __init__(self, name: str) -> None:
        self._name = name

    @functools.cached_property
    def _numba_type_(self) -> Any:
        return _compiler().intrinsic_type(self._name)


class Kernel:
    """A function that is loaded or compiled when it is first called with a signature.

    Python may pass it numbers, None, arrays and tuples of those, and get numbers back. Any other call goes to Numba,
    which compiles the function anew in each process.
    """

    def __init__(self, function: Any, options: dict[str, Any]) -> None:
        functools.update_wrapper(self, function)
        self.py_func, self._options = function, options
        self._entries: tuple[Entry, ...] = ()
        self._tried: dict[Kind, Entry | None] = {}

    def __call__(self, *arguments: Any, **named: Any) -> Any:
        if named or len(arguments) != self.py_func.__code__.co_argcount:
            bound = inspect.signature(self.py_func).bind(*arguments, **named)
            bound.apply_defaults()
            arguments = bound.args
        for entry in self._entries:
            if (result := entry(arguments)) is not NotImplemented:
                break
        else:
            result = self._first_call(arguments)
        if result is FAILED:
            raise RuntimeError(f"the kernel {self.py_func.__name__} raised an exception")
        return result

    def _first_call(self, arguments: tuple[Any, ...]) -> Any:
        try:
            entry = self._entry(kind_of(arguments))
        except UnsupportedError as error:
            log.debug("Numba calls %s, since %s", self.py_func.__name__, error)
        else:
            if entry is not None and (result := entry(arguments)) is not NotImplemented:
                return result
        return self._for_python(*arguments)

    def _entry(self, signature: Kind) -> Entry | None:
        with _loading:
            if signature in self._tried:
                return self._tried[signature]
            try:
                if machine_code.missing(code := self.code(signature)):
                    _compiler().offer_helpers()
                entry = machine_code.load(code, signature)
            except UnsupportedError:
                self._tried[signature] = None
                raise
            self._tried[signature] = entry
            self._entries += (entry,)
            CALLED.append((self, signature))
            return entry

    def code(self, signature: Kind) -> MachineCode:
        """From the cache, or else compiled and put there."""
        slot = Slot(self.py_func, self._options, signature)
        if (code := slot.read()) is None:
            _say_compiling()
            code = _compiler().machine_code(self._for_kernels, signature, slot.name)
            slot.write(code)
        return code

    @functools.cached_property
    def _for_kernels(self) -> Any:
        return _compiler().dispatcher(self.py_func, self._options)

    @functools.cached_property
    def _for_python(self) -> Any:
        return _compiler().dispatcher(self.py_func, self._options, for_python=True)

    @property
    def _numba_type_(self) -> Any:
        """Lets kernels call each other."""
        return self._for_kernels._numba_type_
