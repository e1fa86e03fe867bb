"""Loads a compiled kernel into the process. That takes LLVM's linker, and nothing of Numba."""

from __future__ import annotations

import ctypes
from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple, cast

from llvmlite import binding

from recon_core.numerics.processor import TARGET
from recon_core.numerics.signatures import Kind, UnsupportedError

#: Takes the tuple of a kernel's arguments. It returns NotImplemented unless they have its signature, and FAILED if
#: the kernel raised an exception.
Entry = Callable[[tuple[Any, ...]], Any]
FAILED = Ellipsis
_ONE_ARGUMENT = 8  # METH_O


class MachineCode(NamedTuple):
    name: str  #: of its entry, and of no other code
    needs: list[str]  #: the functions that it calls: of Python, of C's library, or of Numba's
    content: bytes  #: an object file


class _Method(ctypes.Structure):
    """PyMethodDef."""

    _fields_ = (("name", ctypes.c_char_p), ("code", ctypes.c_void_p), ("flags", ctypes.c_int), ("doc", ctypes.c_char_p))


_new_function = ctypes.PYFUNCTYPE(ctypes.py_object, ctypes.c_void_p, ctypes.py_object, ctypes.c_void_p)(
    ("PyCFunction_NewEx", ctypes.pythonapi)
)
_methods: dict[str, _Method] = {}  # a function only borrows its definition


def constants_of(signature: Kind) -> tuple[Any, ...]:
    """The objects that an entry compares with or returns. Their addresses differ from process to process."""
    return tuple(dict.fromkeys([None, NotImplemented, FAILED, *signature.types()]))


def target_machine(optimisation: int = 3) -> Any:
    """LLVM's generator of code for the `TARGET`, set as Numba sets its own."""
    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    target = binding.Target.from_triple(binding.get_process_triple())
    relocation = "static" if target.name.startswith("x86") else "pic" if target.name.startswith("ppc") else "default"
    return target.create_target_machine(*TARGET, optimisation, relocation, "jitdefault", jit=True)


@cache
def _linker() -> Any:
    return binding.create_mcjit_compiler(binding.parse_assembly(""), target_machine())


def missing(code: MachineCode) -> list[str]:
    """The functions that it needs, and that this process does not have."""
    return [name for name in code.needs if not (hasattr(ctypes.pythonapi, name) or binding.address_of_symbol(name))]


def load(code: MachineCode, signature: Kind) -> Entry:
    """One thread at a time may call this."""
    if names := missing(code):  # LLVM would abort
        raise UnsupportedError(f"it calls {', '.join(names)}")
    if code.name not in _methods:
        _linker().add_object_file(binding.ObjectFileRef.from_data(code.content))
        _linker().finalize_object()
        if not (address := _linker().get_function_address(code.name)):
            raise UnsupportedError("its entry was not linked")
        _methods[code.name] = _Method(b"kernel", address, _ONE_ARGUMENT, None)
    return cast(Entry, _new_function(ctypes.addressof(_methods[code.name]), constants_of(signature), None))
