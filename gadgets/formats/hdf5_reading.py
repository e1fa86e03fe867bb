"""What every reader of an HDF5 file needs."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from pathlib import Path

import h5py
import numpy as np

from recon_core.errors import ReconError

_SIGNATURE = b"\x89HDF\r\n\x1a\n"


def is_hdf5(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(len(_SIGNATURE)) == _SIGNATURE or h5py.is_hdf5(path)


@contextlib.contextmanager
def reading() -> Iterator[None]:
    """Turn the library's errors about a damaged file into one line."""
    try:
        yield
    except ReconError:
        raise
    except (OSError, RuntimeError, KeyError, ValueError, TypeError, IndexError) as error:
        state = "truncated" if "truncated" in str(error) else "damaged or unreadable"
        raise ReconError(f"the HDF5 file is {state}: {' '.join(str(error).split())}") from None


def text_of(dataset: h5py.Dataset) -> bytes:
    """The one string of a dataset, whether scalar or an array, of fixed or variable length."""
    value = np.ravel(dataset[()])
    return value.tobytes() if value.dtype.kind in "iu" else bytes(value[0])
