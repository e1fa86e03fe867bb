"""The kinds of a kernel's arguments. A kernel is compiled once for each set of them, its signature."""

from __future__ import annotations

from typing import Any, Literal, NamedTuple

import numpy as np

#: Besides Python's own.
NUMPY_NUMBERS = frozenset(np.dtype(code).type for code in "?bhilqBHILQfdFD")


class UnsupportedError(Exception):
    """The kernel cannot be cached as machine code, so Numba has to call it."""


class Kind(NamedTuple):
    """Of a number, None, an array, or a tuple of those."""

    type: Any
    items: tuple[Kind, ...] = ()  #: of a tuple
    element: Any = None  #: this and the rest are of an array
    axes: int = 0
    layout: Literal["C", "F", "A"] = "A"  #: the last for any other than those two
    is_writable: bool = False

    def types(self) -> list[Any]:
        """All that it names."""
        return [self.type, self.element, *(one for item in self.items for one in item.types())]


def kind_of(value: Any) -> Kind:
    """That of the tuple of a call's arguments is its signature."""
    own = type(value)
    if isinstance(value, tuple):
        return Kind(own, tuple(map(kind_of, value)))
    if isinstance(value, np.ndarray):
        flags = value.flags
        if value.dtype.type in NUMPY_NUMBERS and value.dtype.isnative and flags.aligned:
            layout: Any = "C" if flags.c_contiguous else "F" if flags.f_contiguous else "A"
            return Kind(own, (), value.dtype.type, value.ndim, layout, flags.writeable)
    elif own in NUMPY_NUMBERS or own in (bool, float, type(None)) or (own is int and -(2**63) <= value < 2**63):
        return Kind(own)
    raise UnsupportedError(f"it is given a {own.__name__}")
