"""NumPy's .npy and .npz. Only their headers and numbers are read, so nothing is ever unpickled."""

from __future__ import annotations

import contextlib
import functools
import math
import struct
import tokenize
import warnings
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import IO

from numpy.lib import format as npy

from gadgets.formats.arrays.stored import Bytes, Contents, StoredArray, bytes_of, bytes_on_disk, flat_parts
from gadgets.formats.arrays.unpacking import CHUNK_BYTES, unpacked
from recon_core.errors import ReconError

_ZIP = (b"PK\x03\x04", b"PK\x05\x06")
_MEMBER_HEADER = struct.Struct("<26xHH")  # ends in the lengths of the name and of the extra field that follow it
_BAD_HEADER = (ValueError, TypeError, SyntaxError, RecursionError, tokenize.TokenError)
_BAD_ARCHIVE = (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, OSError, UnicodeDecodeError)


def recognises(path: Path, start: bytes) -> bool:
    return start.startswith((npy.MAGIC_PREFIX, *_ZIP))


def contents_of(path: Path, stack: contextlib.ExitStack) -> Contents:
    file = stack.enter_context(path.open("rb"))
    if not file.peek().startswith(_ZIP):
        return Contents("NumPy array", {"": _array(file, bytes_of(file), path.stat().st_size, bytes_on_disk(file))})
    arrays = {}
    with _unzipping():
        archive = stack.enter_context(zipfile.ZipFile(file))
        for member in archive.infolist():
            if member.filename.endswith(".npy") and not member.filename.startswith("__MACOSX"):
                with archive.open(member) as start:
                    read, stored = (
                        _bytes_in(archive, member, file, stack),
                        min(member.compress_size, path.stat().st_size),
                    )
                    arrays[member.filename.removesuffix(".npy")] = _array(start, read, member.file_size, stored)
    if not arrays:
        raise ReconError("it is a zip archive that holds no NumPy arrays")
    return Contents("NumPy archive", arrays)


def _array(start: IO[bytes], read: Bytes, size: int, stored: int) -> StoredArray:
    """Of a .npy file of this `size`, which is open at its `start`."""
    try:
        with warnings.catch_warnings(action="ignore"):  # about headers that Python 2 wrote
            read_header = npy.read_array_header_1_0 if npy.read_magic(start) == (1, 0) else npy.read_array_header_2_0
            shape, is_column_major, dtype = read_header(start)
    except _BAD_HEADER:
        raise ReconError("the NumPy file is truncated or damaged: its header cannot be read") from None
    needed, held = math.prod(shape) * dtype.itemsize, size - start.tell()
    if not dtype.hasobject and (needed != held or min(shape, default=0) < 0):
        state = "is truncated" if needed > held else "is damaged, or holds several arrays in a row"
        raise ReconError(f"the NumPy file {state}: {dtype} of shape {shape} takes {needed} bytes, and it has {held}")
    return StoredArray(shape, dtype, flat_parts(read, start.tell(), shape, dtype, is_column_major), stored)


def _bytes_in(archive: zipfile.ZipFile, member: zipfile.ZipInfo, file: IO[bytes], stack: contextlib.ExitStack) -> Bytes:
    """A member that is not compressed is read where it lies, once its checksum has been tested."""

    def chunks() -> Iterator[bytes]:
        with _unzipping(), archive.open(member) as content:
            yield from iter(lambda: content.read(CHUNK_BYTES), b"")

    @functools.cache
    def in_place() -> Bytes:
        for _ in chunks():
            pass
        lengths = _MEMBER_HEADER.unpack(bytes_of(file)(member.header_offset, _MEMBER_HEADER.size))
        return bytes_of(file, member.header_offset + _MEMBER_HEADER.size + sum(lengths))

    if member.compress_type != zipfile.ZIP_STORED:
        return unpacked(chunks(), stack)
    return lambda offset, count: in_place()(offset, count)


@contextlib.contextmanager
def _unzipping() -> Iterator[None]:
    try:
        yield
    except ReconError:
        raise
    except _BAD_ARCHIVE as error:
        raise ReconError(f"the NumPy archive is truncated or damaged: {error}") from None
