"""One connection, from its config to its close message: the same for the gadget, the listener and the server."""

from __future__ import annotations

import contextlib
import itertools
import logging
import math
import time
import traceback
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import ClassVar

import ismrmrd

from gadgets.frames.lines import Line, is_noise
from gadgets.frames.noise_scan import NoiseScan
from gadgets.frames.refusals import check_sizes
from gadgets.images.numbering import COUNTER_RANGE
from gadgets.mrd.acquisitions import acquisitions_in
from gadgets.mrd.header import ScanHeader, parse_header
from gadgets.mrd.limits import Limits
from gadgets.mrd.stream import (
    RAW_DATA,
    Message,
    MessageId,
    StreamEnded,
    StreamError,
    data_message,
    read_messages,
)
from gadgets.online.console import Console
from gadgets.online.link import Link
from gadgets.online.noise_memory import NoiseMemory
from gadgets.online.recording import recorded
from gadgets.online.request import Request
from gadgets.pipeline import Notice, SliceImages, reconstruct_scan
from gadgets.pipeline.workers import Workers
from recon_core.errors import ReconError
from recon_core.settings import Settings
from recon_core.version import VERSION

log = logging.getLogger(__name__)

_LEADING_NOISE_BYTES = 2**26
_LONGEST_TEXT = 1000
_MOST_WARNINGS = 20
_HEARTBEAT_SECONDS = 5.0
_SET_UP = frozenset({MessageId.CONFIG_NAME, MessageId.CONFIG_TEXT, MessageId.HEADER})


@dataclass(frozen=True)
class Service:
    """What all connections of one entrance share."""

    settings: Settings = field(default_factory=Settings)
    limits: Limits = field(default_factory=Limits)
    workers: Workers | None = None
    noise_memory: NoiseMemory = field(default_factory=NoiseMemory)
    save_directory: Path | None = None
    noise_adjust: bool = False  #: the default of the option of that name
    may_name_files: bool = False  #: the peer is the Gadgetron that started this process


class Session(ABC):
    """`name` marks its lines in the log, which never quotes the header. A subclass knows the kind of peer."""

    default_pixels: ClassVar[str]
    largest_message: ClassVar[int]  #: in bytes

    @abstractmethod
    def _last_message(self, failure: str | None) -> Message | None:
        """What to send just before the close message."""

    @abstractmethod
    def _send_log(self, level: str, text: str) -> None:
        """Give the peer a log line, if it takes them."""

    @abstractmethod
    def _take_other(self, message: Message) -> None:
        """Deal with a message that is not part of the scan or its options."""

    @abstractmethod
    def _earlier_noise(self, header: ScanHeader) -> NoiseScan | None:
        """The noise scan of an earlier connection, if it may be used."""

    def __init__(self, link: Link, service: Service, name: str) -> None:
        self._link, self._service, self._name = link, service, name
        self._request = Request(self.default_pixels, service.noise_adjust, service.may_name_files)
        self._header: ScanHeader | None = None
        self._noise_scan = NoiseScan()
        self._started = False
        self._warnings: list[str] = []
        self._errors: list[str] = []
        self._next_heartbeat = math.inf

    def run(self, already_read: Iterable[Message] = ()) -> bool:
        """Serve the connection and close it, whatever happens. Returns whether everything was reconstructed."""
        service = self._service
        messages: Iterable[Message] = itertools.chain(
            already_read, read_messages(self._link.read, self.largest_message, service.limits)
        )
        if service.save_directory is not None:
            messages = recorded(messages, service.save_directory)
        try:
            self._reconstruct(self._lines(messages))
        except ReconError as error:
            log.debug("%s was refused", self._name, exc_info=True)
            self.end(str(error))
        except MemoryError:
            self.end("out of memory")
        except Exception as error:  # its text could quote the header, so only its type and place are told
            log.error("%s: internal error at\n%s", self._name, "".join(traceback.format_tb(error.__traceback__)))
            self.end(f"internal error ({type(error).__name__}); the log has the place")
        else:
            self.end()
        return not self._errors

    def end(self, failure: str | None = None, *, wait: bool = True) -> None:
        """Close the connection, telling the peer of `failure`. Without `wait`, its further input is not awaited."""
        if self._link.is_closing:
            return
        if failure is not None:
            self._errors.append(failure := _one_line(failure))
            log.error("%s: %s", self._name, failure)
        self._link.close(self._last_message(failure), wait=wait)
        if self._link.failure and self._header is not None and failure is None:
            self._errors.append(self._link.failure)
            log.error("%s: the reply was not delivered: %s", self._name, self._link.failure)

    def _reconstruct(self, lines: Iterator[ismrmrd.Acquisition]) -> None:
        """Read past the noise lines before settling the options: a scanner sends its noise scan without parameters."""
        leading, size = [], 0
        for line in lines:
            leading.append(line)
            size += Line(line).size
            if not is_noise(line) or size > _LEADING_NOISE_BYTES:
                break
        else:
            return self._finish_without_images(leading)
        assert self._header is not None
        self._started = True
        header, service = self._header, self._service
        settings = self._request.settings(service.settings)
        self._tell("info", f"bayesrecon {VERSION}: sampler {settings.sampler}, prior {settings.chosen_prior}")
        console = Console(header) if self._request.pixels == "integer" else None
        lines = itertools.chain(leading, lines)
        results = reconstruct_scan(
            header,
            console.watch(lines) if console else lines,
            settings,
            noise=self._earlier_noise(header),
            own_noise=self._noise_scan,
            workers=service.workers,
            limits=service.limits,
            progress=self._check_peer,
            noise_adjust=self._request.noise_adjust,
        )
        try:
            with contextlib.closing(results):
                self._reply(console.convert(results) if console else _images_of(results))
        finally:
            service.noise_memory.remember(header, self._noise_scan)

    def _reply(self, results: Iterable[ismrmrd.Image | Notice]) -> None:
        images = 0
        for result in results:
            if isinstance(result, Notice):
                self._tell(result.level, result.text)
            else:
                if self._request.dicom_finish:  # which adds 1 to make the InstanceNumber
                    result.image_index = (result.image_index - 1) % COUNTER_RANGE
                self._link.send(data_message(result))
                images += 1
        if images or self._errors:
            self._tell("info", f"sent {images} images")
        else:
            self._tell("warning", "the scan has no imaging lines, so there are no images")

    def _finish_without_images(self, noise_lines: list[ismrmrd.Acquisition]) -> None:
        if self._header is None:
            return
        for line in noise_lines:
            self._noise_scan.add(line)
        if self._noise_scan:
            self._service.noise_memory.remember(self._header, self._noise_scan)
            self._tell("info", f"took {self._noise_scan.lines} noise lines; the scan has no others")
        else:
            self._request.settings(self._service.settings)  # reports a wrong config

    def _lines(self, messages: Iterable[Message]) -> Iterator[ismrmrd.Acquisition]:
        """The raw lines of the connection. Every other message is dealt with on the way."""
        for message in messages:
            if message.id is MessageId.CLOSE:
                self._next_heartbeat = time.monotonic() + _HEARTBEAT_SECONDS
                return
            if message.id not in RAW_DATA:
                self._take(message)
                continue
            if self._header is None:
                raise StreamError("raw data came before the ISMRMRD header")
            if message.id is MessageId.BUCKET:
                from gadgets.mrd.buckets import waveforms_of_bucket

                for waveform in waveforms_of_bucket(message.body):
                    self._take(waveform)
            yield from acquisitions_in(message, self._header)
        if self._header is not None:
            raise StreamEnded("the connection was lost before the end of the scan")

    def _take(self, message: Message) -> None:
        if message.id in _SET_UP and (self._started or (self._header and message.id is MessageId.HEADER)):
            raise StreamError("a second config or header came; a connection carries one scan")
        warnings: list[str] = []
        if message.id is MessageId.CONFIG_NAME:
            self._request.preset = message.text
        elif message.id is MessageId.CONFIG_TEXT:
            warnings = self._request.read_config_text(message.text)
        elif message.id is MessageId.HEADER:
            self._take_header(parse_header(message.content))
        elif message.id is MessageId.TEXT:
            if self._started or not message.text.lstrip().startswith(("{", "[")):
                warnings = ["ignored a text message: parameters must be JSON, and come before the data"]
            else:
                warnings = self._request.read_parameters(message.text)
        else:
            self._take_other(message)
        self._warnings = [*self._warnings, *warnings][:_MOST_WARNINGS]
        # Gadgetron's client asks about noise on a connection without a header, where a log line would crash it.
        while self._warnings and self._header is not None:
            self._tell("warning", self._warnings.pop(0))

    def _take_header(self, header: ScanHeader) -> None:
        check_sizes(header, self._service.limits)
        self._header, self._noise_scan = header, NoiseScan(header.coil_names)

    def _tell(self, level: str, text: str) -> None:
        text = _one_line(text)
        log.log(logging.getLevelNamesMapping()[level.upper()], "%s: %s", self._name, text)
        if level == "error":
            self._errors.append(text)
        self._send_log(level, text)

    def _check_peer(self, done: float) -> None:
        """Stop sampling for a peer that has gone. Once a client has sent everything, only a write can show that."""
        self._link.check()
        if time.monotonic() > self._next_heartbeat:
            self._next_heartbeat = time.monotonic() + _HEARTBEAT_SECONDS
            self._send_log("info", f"sampling: {done:.1f} slices done")


def _images_of(results: Iterable[SliceImages | Notice]) -> Iterator[ismrmrd.Image | Notice]:
    for result in results:
        yield from [result] if isinstance(result, Notice) else result.images


def _one_line(text: str) -> str:
    return "".join(character if character.isprintable() else " " for character in text[:_LONGEST_TEXT])
