"""Raw data in a file or on standard input, recognised by its content."""

from __future__ import annotations

import contextlib
import shutil
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Protocol

import ismrmrd

from gadgets.mrd.acquisitions import acquisitions_in
from gadgets.mrd.header import ScanHeader, parse_header
from gadgets.mrd.stream import RAW_DATA, MessageId, read_messages
from recon_core.errors import ReconError

STANDARD_INPUT = "-"
MRD_2 = b"yardl"  #: how such a file begins

_STREAM_STARTS = (MessageId.CONFIG_NAME, MessageId.CONFIG_TEXT, MessageId.HEADER, MessageId.TEXT, *RAW_DATA)


class Source(Protocol):
    """A scan that can be read more than once."""

    format: str
    header: ScanHeader

    def acquisitions(self) -> Iterator[ismrmrd.Acquisition]: ...


@contextlib.contextmanager
def open_source(path: Path | str, group: str | None = None, *, for_noise: bool = False) -> Iterator[Source]:
    """ISMRMRD HDF5, an MRD stream, or fastMRI-style HDF5.

    `group` picks one of several scans in an HDF5 file. Without it, `for_noise` prefers a noise measurement.
    """
    from gadgets.mrd.hdf5 import is_hdf5, open_hdf5

    with contextlib.ExitStack() as stack:
        try:
            file = stack.enter_context(_rereadable(path))
            with file.open("rb") as content:
                start = content.read(len(MRD_2))
        except OSError as error:
            raise ReconError(f"cannot be read: {(error.strerror or str(error)).lower()}") from None
        if not start:
            raise ReconError("it is empty")
        if is_hdf5(file):
            yield stack.enter_context(open_hdf5(file, group, for_noise))
        elif int.from_bytes(start[:2], "little") in _STREAM_STARTS:
            yield _StreamFile(file)
        elif start == MRD_2:
            raise ReconError(
                "it is in the MRD 2 format, and only ISMRMRD (MRD 1) is read; convert it with mrd_to_ismrmrd, a tool "
                "of the ismrmrd/mrd project"
            )
        else:
            raise ReconError("it is not ISMRMRD raw data: neither HDF5 nor an MRD stream")


def name_of(path: Path | str) -> str:
    return "standard input" if str(path) == STANDARD_INPUT else str(path)


@contextlib.contextmanager
def naming(path: Path | str) -> Iterator[None]:
    """Put the input's name before the cause of a refusal."""
    try:
        yield
    except ReconError as error:
        raise ReconError(f"{name_of(path)}: {error}") from error


@contextlib.contextmanager
def _rereadable(path: Path | str) -> Iterator[Path]:
    """The file itself, or a temporary copy of what a pipe gives."""
    is_standard_input = str(path) == STANDARD_INPUT
    if not is_standard_input and not Path(path).is_fifo():
        yield Path(path)
        return
    if is_standard_input and (sys.stdin is None or sys.stdin.isatty()):
        raise ReconError("nothing is piped in")
    with tempfile.NamedTemporaryFile(prefix="bayesrecon-") as copy:
        with contextlib.nullcontext(sys.stdin.buffer) if is_standard_input else Path(path).open("rb") as pipe:
            shutil.copyfileobj(pipe, copy)
        copy.flush()
        yield Path(copy.name)


class _StreamFile:
    format = "MRD stream"

    def __init__(self, path: Path) -> None:
        self._path = path
        with path.open("rb") as file:
            for message in read_messages(file.read):
                if message.id is MessageId.HEADER:
                    self.header = parse_header(message.content)
                    return
                if message.id in RAW_DATA:
                    break
        raise ReconError("the MRD stream has no header before its data")

    def acquisitions(self) -> Iterator[ismrmrd.Acquisition]:
        seen: set[MessageId] = set()
        with self._path.open("rb") as file:
            for message in read_messages(file.read):
                if message.id is MessageId.HEADER and message.id in seen:
                    raise ReconError("the MRD stream holds more than one scan; give each a file of its own")
                seen.add(message.id)
                yield from acquisitions_in(message, self.header)
            if MessageId.CLOSE not in seen:
                raise ReconError("the MRD stream is truncated: it ends without a close message")
            if int.from_bytes(file.read(2), "little") in _STREAM_STARTS:
                raise ReconError("the MRD stream holds more than one scan; give each a file of its own")
        if MessageId.IMAGE in seen and not seen & RAW_DATA:
            raise ReconError("it holds images, and no raw data")
