"""Which of a file's arrays is the k-space, and which go with it."""

from __future__ import annotations

import re
from collections.abc import Iterable

from gadgets.formats.arrays.stored import Contents, StoredArray
from recon_core.errors import ReconError

#: What an array is taken for, by its name in lower case without underscores.
ROLES = {
    "kspace": ("", "kspace", "ksp", "kdata", "kspacedata"),
    "trajectory": ("trajectory", "traj", "ktraj", "coord", "coords"),
    "mask": ("mask", "samplingmask"),
    "noise": ("noise",),
    "reference": ("reference",),
    "matrix": ("matrix",),
}
_MOST_LISTED = 12


def role_of(name: str) -> str | None:
    leaf = re.sub(r"[\W_]", "", name.rpartition("/")[2].lower())
    return next((role for role, names in ROLES.items() if leaf in names and (leaf or not name)), None)


def candidates(contents: Contents) -> list[str]:
    """The arrays that are named as k-space; failing that the complex ones; failing that all that may be k-space."""
    arrays = contents.arrays
    others = [name for name in arrays if not role_of(name) and len(arrays[name].long_axes) > 1]
    named = [name for name in arrays if role_of(name) == "kspace"]
    lone = [*arrays] if len(arrays) == 1 else []
    return named or [name for name in others if arrays[name].is_complex] or others or lone


def chosen(contents: Contents, wanted: str | None) -> str:
    """The name of the k-space. A field of a MATLAB structure may be asked for with a dot."""
    if wanted is not None:
        if "" in contents.arrays:
            raise ReconError(f"it holds one array without a name, so there is no {wanted!r} to choose")
        for name in (wanted.strip("/"), wanted.replace(".", "/")):
            if name in contents.arrays:
                return checked(contents, name)
        raise ReconError(f"it has no array {wanted!r}; it holds {listed(contents, contents.arrays)}")
    names = candidates(contents)
    if len(names) > 1:
        raise ReconError(f"it holds several arrays; choose the k-space with --group: {listed(contents, names)}")
    if not names:
        raise ReconError(f"it holds no array that could be k-space; it holds {listed(contents, contents.arrays)}")
    return checked(contents, names[0])


def checked(contents: Contents, name: str) -> str:
    """The name, if that array holds numbers."""
    array = contents.arrays[name]
    if array.dtype.hasobject:
        raise ReconError(f"{titled(name)} holds objects, which are never unpickled; save the numbers as a plain array")
    if not array.is_numeric:
        raise ReconError(f"{titled(name)} must hold numbers, not {array.dtype}")
    if not all(array.shape):
        raise ReconError(f"{titled(name)} of shape {array.shape} is empty")
    return name


def companion(contents: Contents, name: str, role: str) -> StoredArray | None:
    """The array of this role in the same group or structure as `name`. One that is empty or is text is none."""
    for other, array in contents.arrays.items():
        is_beside = other != name and other.rpartition("/")[0] == name.rpartition("/")[0]
        if is_beside and role_of(other) == role and all(array.shape) and array.dtype.kind not in "SU":
            return contents.arrays[checked(contents, other)]
    return None


def titled(name: str) -> str:
    return f"its {name!r}" if name else "its array"


def listed(contents: Contents, names: Iterable[str]) -> str:
    each = [f"{name!r} {contents.arrays[name].shape}" for name in names]
    more = f" and {len(each) - _MOST_LISTED} more" * (len(each) > _MOST_LISTED)
    return ", ".join(each[:_MOST_LISTED]) + more or "no numeric arrays"
