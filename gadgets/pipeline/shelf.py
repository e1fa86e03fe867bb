"""Arrays that wait on disk, so that memory does not grow with their number."""

from __future__ import annotations

import contextlib
import tempfile
from collections import defaultdict
from typing import NamedTuple

import numpy as np

from recon_core.errors import ReconError

_IN_MEMORY = 2**25  # bytes, from which they go to a nameless temporary file


class Shelved(NamedTuple):
    offset: int
    shape: tuple[int, ...]
    dtype: np.dtype

    @property
    def size(self) -> int:
        """In bytes."""
        return int(np.prod(self.shape)) * self.dtype.itemsize


class Shelf:
    """The room of an array that was taken off is used again."""

    def __init__(self) -> None:
        self._file = tempfile.SpooledTemporaryFile(_IN_MEMORY)  # noqa: SIM115
        self._free: dict[int, list[int]] = defaultdict(list)  # offsets by size

    def put(self, array: np.ndarray) -> Shelved:
        free = self._free[array.nbytes]
        try:
            offset = self._file.seek(free.pop()) if free else self._file.seek(0, 2)
            self._file.write(np.ascontiguousarray(array).reshape(-1).view(np.uint8).data)
            self._file.flush()
        except OSError as error:
            raise ReconError(
                f"the samples of a map cannot wait in the temporary folder, which TMPDIR names: {error.strerror}"
            ) from error
        return Shelved(offset, array.shape, array.dtype)

    def read(self, item: Shelved) -> np.ndarray:
        self._file.seek(item.offset)
        return np.frombuffer(self._file.read(item.size), item.dtype).reshape(item.shape)

    def take_off(self, item: Shelved) -> None:
        self._free[item.size].append(item.offset)

    def close(self) -> None:
        with contextlib.suppress(OSError):  # what could not be written has been reported
            self._file.close()
