"""Has Numba compile a kernel, and makes machine code of it that runs without Numba.

All that is used of Numba beyond its interface for extensions is in this file: its contexts, the record of a compiled
function, and its way of calling one.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from llvmlite import binding
from numba.core import config, types
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import cpu_target

from recon_core.numerics import instructions
from recon_core.numerics.entries import EntryWriter
from recon_core.numerics.machine_code import MachineCode, target_machine
from recon_core.numerics.signatures import Kind, UnsupportedError


def dispatcher(function: Callable[..., Any], options: dict[str, Any], for_python: bool = False) -> Any:
    """Numba's own object for a function. Its wrappers for Python and for C take long to compile."""
    options = options | {"no_cpython_wrapper": not for_python, "no_cfunc_wrapper": True}
    compiled: Any = numba.njit(function, nogil=True, **options)
    # Numba would compile it anew for each constant that another kernel passes.
    template = compiled.get_call_template
    compiled.get_call_template = lambda arguments, named: template(tuple(map(types.unliteral, arguments)), named)
    return compiled


def intrinsic_type(name: str) -> Any:
    """Numba's type for one of the `instructions`."""
    cpu_target.typing_context.refresh()
    return cpu_target.typing_context.resolve_value_type(getattr(instructions, name))


def offer_helpers() -> None:
    """Tell LLVM's linker of Numba's functions in C, which a few operations call, such as `reshape`."""
    with global_compiler_lock:
        cpu_target.target_context.refresh()


def machine_code(compiled: Any, signature: Kind, name: str) -> MachineCode:
    """Of a `dispatcher`. Nothing is run, so the target may have instructions that this processor lacks."""
    argument_types = tuple(map(_type_of, signature.items))
    with global_compiler_lock:
        compiled.compile(argument_types)
        module = binding.parse_assembly(compiled.inspect_llvm(argument_types))
        try:
            entry = _entry(compiled.overloads[argument_types], signature, name)
        except (AttributeError, TypeError) as error:
            raise UnsupportedError(f"this version of Numba is not known: {error}") from error
        module.link_in(binding.parse_assembly(str(entry)))
        symbols = [*module.functions, *module.global_variables]
        if any(symbol.name.startswith("numba.dynamic") for symbol in symbols):
            raise UnsupportedError("it holds an address in this process")
        for symbol in symbols:
            if not symbol.is_declaration and symbol.name != name:
                symbol.linkage = "internal"
        needs = [symbol.name for symbol in symbols if symbol.is_declaration and not symbol.name.startswith("llvm.")]
        return MachineCode(name, needs, target_machine(int(getattr(config, "OPT", 3))).emit_object(module))


def _entry(result: Any, signature: Kind, name: str) -> Any:
    context, own = result.target_context, result.signature
    module = context.create_module(name)
    writer = EntryWriter(context, module, name, signature)

    def call(values: list[Any]) -> tuple[Any, Any]:
        function = context.declare_function(module, result.fndesc)
        status, value = context.call_conv.call_function(writer.builder, function, own.return_type, own.args, values)
        return status.is_error, value

    writer.write(own.args, own.return_type, call)
    return module


def _type_of(kind: Kind) -> Any:
    if issubclass(kind.type, tuple):
        return types.BaseTuple.from_types([*map(_type_of, kind.items)], kind.type)
    if kind.element:
        element = numba.from_dtype(np.dtype(kind.element))
        return types.Array(element, kind.axes, kind.layout, readonly=not kind.is_writable)
    return types.none if kind.type is type(None) else numba.from_dtype(np.dtype(kind.type))
