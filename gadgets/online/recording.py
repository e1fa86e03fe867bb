"""A copy of an incoming stream on disk, which `bayesrecon recon` and `bayesrecon send` can replay."""

from __future__ import annotations

import contextlib
import logging
import os
import tempfile
import time
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import BinaryIO

from gadgets.mrd.stream import Message, MessageId

log = logging.getLogger(__name__)


def recorded(messages: Iterable[Message], directory: Path) -> Iterator[Message]:
    """Pass `messages` through, saving them once a header shows that the connection carries a scan.

    The file's name holds the time and nothing from the peer, and only its owner can read it. It ends in `.partial`
    until the close message has been written. A full disk costs the copy, never the scan.
    """
    remaining = iter(messages)
    config: list[Message] = []
    for message in remaining:
        if message.id is MessageId.HEADER:
            yield from _saved(config, message, remaining, directory)
            return
        if message.id in (MessageId.CONFIG_NAME, MessageId.CONFIG_TEXT):
            config = [message]
        yield message


def _saved(config: list[Message], header: Message, rest: Iterator[Message], directory: Path) -> Iterator[Message]:
    copy = _Copy(directory)
    try:
        for message in [*config, header]:
            copy.add(message)
        yield header
        for message in rest:
            copy.add(message)
            yield message
    finally:
        copy.close()


class _Copy:
    def __init__(self, directory: Path) -> None:
        self._file: BinaryIO | None = None
        with self._giving_up_on_failure():
            descriptor, name = tempfile.mkstemp(".mrd.partial", time.strftime("%Y%m%d-%H%M%S-"), directory)
            self._path, self._file = Path(name), os.fdopen(descriptor, "wb")

    def add(self, message: Message) -> None:
        if self._file is None:
            return
        with self._giving_up_on_failure():
            self._file.write(bytes(message))
            if message.id is MessageId.CLOSE:
                self._file.close()
                log.info("saved the stream as %s", self._path.rename(self._path.with_suffix("")).name)

    def close(self) -> None:
        if self._file is not None:
            with contextlib.suppress(OSError):
                self._file.close()
        self._file = None

    @contextlib.contextmanager
    def _giving_up_on_failure(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            log.warning("the stream is not being saved: %s", error.strerror)
            self.close()
