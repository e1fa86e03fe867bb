"""An array that stays in its file, and is read a part at a time."""

from __future__ import annotations

import math
import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import IO, Any

import numpy as np

from gadgets.mrd.limits import LimitError
from recon_core.errors import ReconError

_STORED_ANYWAY, _COMPRESSION = 2**26, 500  # bytes, and the ratio to the bytes on disk
_READ_BYTES = 2**20  # at once, of which only some may be wanted

#: Gives so many bytes from an offset on.
Bytes = Callable[[int, int], bytes]
#: Gives a part of an array, by a slice with a start and a stop for each axis.
Parts = Callable[[Sequence[slice]], np.ndarray]


@dataclass(frozen=True)
class StoredArray:
    shape: tuple[int, ...]  #: as the program that wrote it shows it
    dtype: np.dtype
    part: Parts
    stored_bytes: int  #: that it takes on disk
    labels: str | None = None  #: the names of its axes, if the file gives them

    @property
    def is_complex(self) -> bool:
        return self.dtype.kind == "c"

    @property
    def is_numeric(self) -> bool:
        return self.dtype.kind in "biufc"

    @property
    def long_axes(self) -> list[int]:
        """Those of more than one element."""
        return [axis for axis, size in enumerate(self.shape) if size > 1]

    def check_stored(self, what: str) -> None:
        check_stored(f"{what} of shape {self.shape}", math.prod(self.shape) * self.dtype.itemsize, self.stored_bytes)

    def whole(self, what: str) -> np.ndarray:
        self.check_stored(what)
        return self.part([slice(0, size) for size in self.shape])


@dataclass(frozen=True)
class Contents:
    """The arrays of a file, by their paths in it. The one array of a .npy or .cfl file has the name ""."""

    format: str
    arrays: Mapping[str, StoredArray]
    is_column_major: bool = False  #: as in MATLAB and BART, where any array has further axes of length 1 at its end
    companions: tuple[Path, ...] = ()
    record: Mapping[str, Any] = field(default_factory=dict)  #: what bayesrecon noted in a file that it wrote


def check_stored(what: str, size: int, stored: int) -> None:
    """Refuse a small file that would take long to read, since it stands for a huge array of nothing."""
    if size > _STORED_ANYWAY + _COMPRESSION * stored:
        raise LimitError(f"{what} is empty: it exceeds the limit of {_COMPRESSION} times what is stored")


def bytes_on_disk(file: IO[bytes]) -> int:
    """Without the holes of a sparse file. Some network disks count no blocks, and they report no holes either."""
    status = os.fstat(file.fileno())
    if not (status.st_size and hasattr(os, "SEEK_HOLE")):
        return status.st_size
    with open(file.name, "rb", buffering=0) as own:  # noqa: PTH123
        return 512 * status.st_blocks if own.seek(0, os.SEEK_HOLE) < status.st_size else status.st_size


def bytes_of(file: IO[bytes], start: int = 0) -> Bytes:
    def read(offset: int, count: int) -> bytes:
        file.seek(start + offset)
        if len(content := file.read(count)) < count:
            raise ReconError("the file is truncated")
        return content

    return read


def flat_parts(read: Bytes, start: int, shape: Sequence[int], dtype: np.dtype, is_column_major: bool) -> Parts:
    """Of elements that lie one after another. They are not mapped, since mapped pages would stay in memory."""
    order = slice(None, None, -1 if is_column_major else 1)

    def fill(part: np.ndarray, offset: int, sizes: Sequence[int], index: Sequence[slice]) -> None:
        stride = math.prod(sizes[1:]) * dtype.itemsize
        offset += index[0].start * stride
        if stride > _READ_BYTES:
            for row in range(len(part)):
                fill(part[row], offset + row * stride, sizes[1:], index[1:])
            return
        step = _READ_BYTES // stride
        for row in range(0, len(part), step):
            rows = part[row : row + step]
            values = np.frombuffer(read(offset + row * stride, len(rows) * stride), dtype)
            rows[:] = values.reshape(len(rows), *sizes[1:])[(slice(None), *index[1:])]

    def part(index: Sequence[slice]) -> np.ndarray:
        values = np.empty([one.stop - one.start for one in index[order]], dtype)
        if values.size:
            fill(values[None], start, (1, *shape[order]), (slice(0, 1), *index[order]))
        return values.T if is_column_major else values

    return part


def as_complex(real: np.ndarray, imaginary: np.ndarray) -> np.ndarray:
    values = np.empty_like(real, np.result_type(real.dtype, np.complex64))
    values.real, values.imag = real, imaginary
    return values
