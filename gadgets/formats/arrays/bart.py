"""BART's pairs: NAME.hdr gives the dimensions, and NAME.cfl holds complex floats with the first one fastest."""

from __future__ import annotations

import contextlib
import json
import math
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from gadgets.formats.arrays.stored import Contents, StoredArray, bytes_of, bytes_on_disk, flat_parts
from gadgets.formats.base import refusing_unreadable
from recon_core.errors import ReconError

DTYPE = np.dtype("<c8")
RANK = 16
FORMAT = "BART pair"
DIMENSIONS = {
    "kx": 0, "ky": 1, "kz": 2, "coil": 3, "contrast": 5, "set": 6, "repetition": 10, "phase": 11, "slice": 13,
    "average": 14,
}  # fmt: skip
#: Along a trajectory, whose own first dimension holds (kx, ky, kz).
OFF_GRID_DIMENSIONS = {name: place for name, place in DIMENSIONS.items() if place > 2} | {"kx": 1, "ky": 2}
#: What may lie beside NAME, by the name that it would have in an archive, with the ending of its own pair.
ENDINGS = {"trajectory": "_traj", "noise": "_noise", "reference": "_ref"}

_LONGEST_HEADER = 2**16
_RECORD = "bayesrecon"  # a section of the header, which BART skips
_OTHER_FORMATS = (b"\x89HDF", b"\x93NUMPY", b"PK\x03\x04", b"MATLAB", b"yardl")


def pair_of(path: Path) -> tuple[Path, Path]:
    """The .cfl and the .hdr, given either, or the name without a suffix that BART takes."""
    base = path.with_suffix("") if path.suffix.lower() in (".cfl", ".hdr") else path
    case = str.upper if path.suffix in (".CFL", ".HDR") else str.lower
    return Path(f"{base}{case('.cfl')}"), Path(f"{base}{case('.hdr')}")


def file_named(path: Path) -> Path:
    """The path itself, or the file that BART would open by that name."""
    if path.exists() or path.suffix.lower() in (".cfl", ".hdr"):
        return path
    return next(filter(Path.is_file, pair_of(path)), path)


def recognises(path: Path, start: bytes) -> bool:
    """A .cfl has no signature, and its samples may begin like any format's. So the header beside it decides."""
    path = file_named(path)
    values, header = pair_of(path)
    if path == values:
        return header.is_file() or not (start.startswith(_OTHER_FORMATS) or b"ismrmrdHeader" in start)
    return path == header and (values.is_file() or "dimensions" in _sections(start))


def contents_of(path: Path, stack: contextlib.ExitStack) -> Contents:
    """With the pairs beside it that its record names, and with NAME_traj if its shape asks for a trajectory."""
    array, record = _array(path, stack), record_of(path)
    arrays, files = {"": array}, [*pair_of(path)]
    for name, ending in ENDINGS.items():
        other = beside(path, ending)
        is_implied = name == "trajectory" and array.shape[0] == 1 and not record
        if (record.get(name) or is_implied) and other.is_file():
            arrays[name] = _array(other, stack)
            files += pair_of(other)
    return Contents(FORMAT, arrays, True, tuple(file for file in files if file != path), record)


def beside(path: Path, ending: str) -> Path:
    """The .cfl whose name is that of this pair with an ending."""
    values = pair_of(path)[0]
    return values.with_stem(values.stem + ending)


def record_of(path: Path) -> dict[str, Any]:
    """What `header_text` was given; empty for another program's pair."""
    try:
        record = json.loads(_sections_of(pair_of(path)[1])[_RECORD])
    except (KeyError, ValueError, RecursionError, ReconError):
        return {}
    return record if isinstance(record, dict) else {}


def header_text(shape: Sequence[int], record: Mapping[str, Any]) -> str:
    return f"# Dimensions\n{' '.join(map(str, shape))} \n# {_RECORD}\n{json.dumps(record)}\n"


def names_of(shape: Sequence[int], is_off_grid: bool) -> tuple[str | None, ...]:
    """Those of BART's dimensions. A plane that has no extent along one of the first two is taken as a slice."""
    names = {place: name for name, place in (OFF_GRID_DIMENSIONS if is_off_grid else DIMENSIONS).items()}
    if not is_off_grid and 1 in shape[:2]:
        names |= dict(zip((axis for axis in range(3) if axis != shape.index(1)), ("kx", "ky"), strict=True))
        del names[shape.index(1)]
    for axis, size in enumerate(shape):
        if size > 1 and axis not in names:
            kind = "along a trajectory" if is_off_grid else "on a grid"
            raise ReconError(
                f"its dimension {axis} has length {size}, which BART's k-space {kind} does not use; "
                f"name the axes of its shape {tuple(shape)} with --axes"
            )
    return tuple(names.get(axis) for axis in range(len(shape)))


def _array(path: Path, stack: contextlib.ExitStack) -> StoredArray:
    values, header = pair_of(path)
    shape = _shape(header)
    with _reading(values):
        file = stack.enter_context(values.open("rb"))
    needed, held = math.prod(shape) * DTYPE.itemsize, values.stat().st_size
    if needed != held:
        state = "is truncated" if held < needed else "is too long"
        raise ReconError(
            f"{values.name} {state}, or {header.name} is not its header: the dimensions "
            f"{' '.join(map(str, shape))} take {needed} bytes, and it has {held}"
        )
    return StoredArray(shape, DTYPE, flat_parts(bytes_of(file), 0, shape, DTYPE, True), bytes_on_disk(file))


def _reading(path: Path) -> contextlib.AbstractContextManager[None]:
    return refusing_unreadable(f"BART's data are a .cfl and a .hdr, and {path.name} cannot be read")


def _shape(header: Path) -> tuple[int, ...]:
    """Without the dimensions of length 1 at its end."""
    words = _sections_of(header).get("dimensions", "").split()
    if not 0 < len(words) <= 2 * RANK or not all(re.fullmatch(r"[0-9]{1,18}", word) for word in words):
        raise ReconError(
            f"{header.name} is no BART header: it needs '# Dimensions', and whole numbers in the next line"
        )
    shape = [*map(int, words)]
    while len(shape) > 1 and shape[-1] == 1:
        shape.pop()
    return tuple(shape)


def _sections_of(header: Path) -> dict[str, str]:
    with _reading(header), header.open("rb") as file:
        return _sections(file.read(_LONGEST_HEADER))


def _sections(content: bytes) -> dict[str, str]:
    """The first line of each, by its title in lower case."""
    text = content.decode("utf-16" if content[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig", "replace")
    sections: dict[str, str] = {}
    title = None
    for line in filter(None, map(str.strip, text.splitlines())):
        if line.startswith("#"):
            title = line.strip("#: \t").lower()
        elif title is not None:
            sections.setdefault(title, line)
    return sections
