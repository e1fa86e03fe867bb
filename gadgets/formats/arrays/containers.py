"""The kinds of file that hold arrays."""

from __future__ import annotations

import contextlib
from pathlib import Path

from gadgets.formats.arrays import bart, hdf5_arrays, matlab, numpy_files
from gadgets.formats.arrays.stored import Contents
from recon_core.errors import ReconError

_START_BYTES = 2**14

#: Each has `recognises(path, start)`, and `contents_of(path, stack)`, whose arrays can be read until the stack closes.
WITHOUT_HDF5 = (bart, numpy_files, matlab)


def contents_of(path: Path, stack: contextlib.ExitStack) -> Contents | None:
    """None if the file is of another kind."""
    try:
        with bart.file_named(path).open("rb") as file:
            start = file.read(_START_BYTES)
    except OSError as error:
        raise ReconError(f"cannot be read: {(error.strerror or str(error)).lower()}") from None
    container = next((one for one in (*WITHOUT_HDF5, hdf5_arrays) if one.recognises(path, start)), None)
    return None if container is None else container.contents_of(path, stack)
