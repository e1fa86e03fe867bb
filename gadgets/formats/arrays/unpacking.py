"""Compressed bytes, which can only be read from their start, in any order."""

from __future__ import annotations

import contextlib
import os
import tempfile
from collections.abc import Iterator

from gadgets.formats.arrays.stored import Bytes, bytes_of

CHUNK_BYTES = 2**16
_PADDING = 8  # bytes that may follow the last value. The checksum is only tested once they have been read too


def unpacked(chunks: Iterator[bytes], stack: contextlib.ExitStack) -> Bytes:
    """They go to a temporary file as far as they are asked for. It lasts as long as the `stack`."""
    spool = stack.enter_context(tempfile.SpooledTemporaryFile(2 * CHUNK_BYTES, prefix="bayesrecon-"))  # noqa: SIM115

    def read(offset: int, count: int) -> bytes:
        size = spool.seek(0, os.SEEK_END)
        while size <= offset + count + _PADDING and (chunk := next(chunks, None)) is not None:
            size += spool.write(chunk)
        return bytes_of(spool)(offset, count)

    return read
