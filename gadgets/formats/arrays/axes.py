"""The names of an array's axes, as people type them."""

from __future__ import annotations

import difflib
import re
from collections.abc import Sequence

from gadgets.formats.arrays.stored import StoredArray
from recon_core.errors import ReconError

#: One for each axis. None stands for an axis of length 1 that has no name.
Names = tuple[str | None, ...]

_ALIASES = {
    "coil": "c ch cha chan channel receiver rx",
    "kx": "x read readout ro fe freq frequency frequencyencode frequencyencoding col column sample e0",
    "ky": "y pe pe1 phaseencode phaseencoding phase1 phs1 lin line row e1",
    "kz": "z pe2 phase2 phs2 par partition e2",
    "shot": "spoke arm interleave interleaf interleaves projection view",
    "slice": "sl sli slc slab",
    "contrast": "echo echoes eco te e",
    "repetition": "rep t time frame dyn dynamic measurement",
    "phase": "phs cardiac cardiacphase",
    "set": "",
    "average": "avg ave nex nsa",
    "ri": "reim realimag realimaginary complex cplx iq",
}
_NAMES = {word: name for name, words in _ALIASES.items() for word in (name, *words.split())}
_NAMELESS = ("1", "_", "-", "none", "singleton")
_LISTED = "coil, kx, ky, kz, shot, sample, slice, echo, repetition, phase, set, average, and ri for real and imaginary"
_SHORTEST_PLANE = 16  # a shorter axis of a 2-D array may count coils


def parse_axes(text: str) -> Names:
    """A sample's number along a shot is called kx, as it is along a line."""
    words = [word for piece in re.split(r"[,;×*|，]", text.lower()) for word in _words(piece)]
    if len(words) > 2 and set(words[1::2]) == {"x"} and (len(words) > 3 or "kx" in words):  # coil x ky x kx
        words = words[::2]
    if len(words) == 1 and not _name_of(words[0]) and set(words[0]) <= set(_NAMES):  # cyx
        words = [*words[0]]
    names = tuple(None if word in _NAMELESS else _name_of(word) or _unknown(word) for word in words)
    for name in filter(None, names):
        if names.count(name) > 1:
            same = " and ".join(repr(word) for word, other in zip(words, names, strict=True) if other == name)
            raise ReconError(f"--axes names one axis twice, as {same}")
    return names


def _words(piece: str) -> list[str]:
    piece = piece.strip(" \t\r\n\u00a0()[]{}<>'\"‘’“”")
    words = [piece] if _name_of(piece) or piece in _NAMELESS else re.split(r"[\s/:.'\"()\[\]-]+", piece)
    return [word for word in words if word]


def _name_of(word: str) -> str | None:
    """Also of a plural or a count, such as coils, Nc or num_slices."""
    word = re.sub(r"[\W_]", "", word)
    stems = (word, word.removeprefix("num"), word.removeprefix("n"))
    forms = (form for stem in stems for form in (stem, stem.removesuffix("s") if len(stem) > 3 else stem))
    return next((_NAMES[form] for form in forms if form in _NAMES), None)


def _unknown(word: str) -> str:
    nearest = difflib.get_close_matches(word, _ALIASES, 1) or difflib.get_close_matches(word, _NAMES, 1)
    hint = f"; the nearest is {nearest[0]!r}" if nearest else ""
    raise ReconError(f"--axes has the unknown name {word!r}{hint}. The names are {_LISTED}")


def fitted(names: Names, array: StoredArray, is_column_major: bool) -> Names:
    """A name for each of the array's axes. Those of length 1 may all be left out."""
    shape, long = array.shape, array.long_axes
    if len(names) == len(long):
        names = tuple(names[long.index(axis)] if axis in long else None for axis in range(len(shape)))
    if len(names) < len(shape) or (len(names) > len(shape) and not is_column_major):
        raise ReconError(f"--axes names {len(names)} axes, and the array has {len(shape)}: its shape is {shape}")
    for name, size in zip(names, shape, strict=False):
        if (name is None and size > 1) or (name == "ri" and (size != 2 or array.is_complex)):
            what = "no name" if name is None else "the real and imaginary parts"
            raise ReconError(f"--axes gives {what} to an axis of length {size}, in {array.dtype} of shape {shape}")
    return names[: len(shape)]


def evident_axes(array: StoredArray, is_off_grid: bool) -> Names | None:
    """Those that the file states, or the rows and columns of a single plane."""
    if array.labels is not None:
        try:
            return fitted(parse_axes(array.labels), array, is_column_major=False)
        except ReconError:
            return None
    sizes = [array.shape[axis] for axis in array.long_axes]
    is_a_plane = len(sizes) == 2 and min(sizes) >= _SHORTEST_PLANE and not is_off_grid
    return fitted(("ky", "kx"), array, is_column_major=False) if is_a_plane else None


def suggestion(array: StoredArray, points: Sequence[int] | None) -> str:
    """A likely value of --axes. `points` is the shape of the trajectory, if there is one."""
    shape, names = array.shape, dict[int, str]()
    if not array.is_complex and 2 in shape:
        names[max(axis for axis, size in enumerate(shape) if size == 2)] = "ri"
    free = [axis for axis in range(len(shape)) if axis not in names]
    plane = sorted(free, key=lambda axis: (shape[axis] in (points or ()), shape[axis], axis))[-2:]
    if points is None:
        names |= zip(sorted(plane, reverse=True), ("kx", "ky"), strict=False)
    else:
        names |= zip(plane[::-1], ("sample", "shot"), strict=False)
    rest = sorted((axis for axis in free if axis not in plane), key=lambda axis: min(abs(axis - k) for k in plane))
    names |= zip(rest, ("coil", "slice", "echo", "repetition", "phase", "set", "average"), strict=False)
    return ",".join(names.get(axis, "1") for axis in range(len(shape)))
