"""An MRD stream that was saved to a file."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from pathlib import Path

import ismrmrd

from gadgets.formats.base import Request, Source
from gadgets.mrd.acquisitions import acquisitions_in
from gadgets.mrd.header import parse_header
from gadgets.mrd.stream import RAW_DATA, MessageId, read_messages
from recon_core.errors import ReconError

_STARTS = (MessageId.CONFIG_NAME, MessageId.CONFIG_TEXT, MessageId.HEADER, MessageId.TEXT, *RAW_DATA)


def recognises(path: Path, start: bytes) -> bool:
    return int.from_bytes(start[:2], "little") in _STARTS


@contextlib.contextmanager
def opened(request: Request) -> Iterator[Source]:
    request.description.allow_only(of="an MRD stream")
    yield StreamFile(request.path)


class StreamFile:
    format = "MRD stream"
    companions: tuple[Path, ...] = ()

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
            if int.from_bytes(file.read(2), "little") in _STARTS:
                raise ReconError("the MRD stream holds more than one scan; give each a file of its own")
        if MessageId.IMAGE in seen and not seen & RAW_DATA:
            raise ReconError("it holds images, and no raw data")
