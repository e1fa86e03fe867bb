"""The kinds of file that hold arrays."""

from __future__ import annotations

import contextlib
from pathlib import Path

from gadgets.formats.arrays import bart, hdf5_arrays, matlab, numpy_files
from gadgets.formats.arrays.stored import Contents
from gadgets.formats.base import START_BYTES, refusing_unreadable

#: Each has `recognises(path, start)`, and `contents_of(path, stack)`, whose arrays can be read until the stack closes.
WITHOUT_HDF5 = (bart, numpy_files, matlab)


def contents_of(path: Path, stack: contextlib.ExitStack) -> Contents | None:
    """None if the file is of another kind."""
    with refusing_unreadable(), bart.file_named(path).open("rb") as file:
        start = file.read(START_BYTES)
    container = next((one for one in (*WITHOUT_HDF5, hdf5_arrays) if one.recognises(path, start)), None)
    return None if container is None else container.contents_of(path, stack)
