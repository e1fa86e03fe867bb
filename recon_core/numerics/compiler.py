"""Has Numba compile a kernel, and makes machine code of it that runs without Numba.

All that is used of Numba beyond its interface for extensions is in this file: its contexts, its library of code, the
record of a compiled function, and its way of calling one.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from llvmlite import binding
from numba.core import config, types
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import cpu_target

from recon_core.numerics import instructions
from recon_core.numerics.entries import EntryWriter
from recon_core.numerics.machine_code import MachineCode, target_machine
from recon_core.numerics.signatures import Kind, UnsupportedError


class _Library(JITCodeLibrary):
    """Numba would generate machine code of its own for each function, which nothing here runs."""

    def _finalize_final_module(self) -> None:
        whole: Any = vars(self)["_final_module"]
        outline = whole.clone()
        if not any("unresolved" in one.name for one in whole.global_variables):  # recursion goes through that code
            for function in outline.functions:
                if not function.is_declaration:
                    function.linkage = "available_externally"
        self._final_module = outline
        super()._finalize_final_module()
        self._final_module = whole


class _Pipeline(Compiler):
    def __init__(self, typing: Any, target: Any, library: Any, *others: Any) -> None:
        super().__init__(typing, target, library or _Library(target.codegen(), "kernel"), *others)


def dispatcher(function: Callable[..., Any], options: dict[str, Any], for_python: bool = False) -> Any:
    """Numba's own object for a function. Unless it is `for_python`, it lacks the parts that only a call needs."""
    if for_python:
        return numba.njit(function, nogil=True, **options)
    options = options | {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "pipeline_class": _Pipeline}
    compiled: Any = numba.njit(function, **options)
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
