"""The MRD wire format, for sockets and stream files: a little-endian uint16 id, then a body whose layout the id fixes.

Messages are cut out of the stream without being decoded. So one that is not ours can be passed on byte for byte, and
every length is checked before the bytes that it announces are read.
"""

from __future__ import annotations

import ctypes
import math
import struct
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from enum import IntEnum
from xml.etree.ElementTree import ParseError

import ismrmrd
import numpy as np

from gadgets.mrd.limits import Limits
from recon_core.errors import ReconError

MAX_MESSAGE_BYTES = 2**32
MAX_TEXT_BYTES = 2**24

#: How an acquisition comes to have a trajectory that is longer or shorter than its header says.
RESIZED_UPSTREAM = (
    "in Gadgetron, RemoveROOversampling and AsymmetricEchoAdjustRO resize the samples but not the trajectory, so take "
    "them out of the chain"
)

_CONFIG_NAME_BYTES = 1024
_SAMPLING_DESCRIPTION_BYTES = 56
_READ_BYTES = 2**20
_MAX_RANK = 16
_PIXEL_TYPES = {1: "<u2", 2: "<i2", 3: "<u4", 4: "<i4", 5: "<f4", 6: "<f8", 7: "<c8", 8: "<c16"}


class StreamError(ReconError):
    """The bytes are not a valid MRD stream."""


class StreamEnded(StreamError):
    """The stream stopped before its close message."""


class MessageId(IntEnum):
    CONFIG_NAME = 1
    CONFIG_TEXT = 2
    HEADER = 3
    CLOSE = 4
    TEXT = 5
    QUERY = 6
    RESPONSE = 7
    ERROR = 8
    ACQUISITION = 1008
    DICOM = 1018
    IMAGE = 1022
    RECON_DATA = 1023
    IMAGE_ARRAY = 1024
    WAVEFORM = 1026
    ARRAY = 1030
    BUCKET = 1050


RAW_DATA = frozenset({MessageId.ACQUISITION, MessageId.BUCKET, MessageId.RECON_DATA})

#: Messages that end in a text, and the bytes that come before it.
_TEXT_OFFSETS = {
    MessageId.CONFIG_NAME: 0,
    MessageId.CONFIG_TEXT: 4,
    MessageId.HEADER: 4,
    MessageId.TEXT: 4,
    MessageId.QUERY: 24,
    MessageId.RESPONSE: 16,
    MessageId.ERROR: 8,
}


@dataclass(frozen=True)
class Message:
    """One message as it travels; `bytes(message)` is its id and body."""

    id: MessageId
    body: bytes = b""

    def __bytes__(self) -> bytes:
        return struct.pack("<H", self.id) + self.body

    @property
    def content(self) -> bytes:
        """The text of a config, header, text, query, response or error message, up to its first NUL."""
        return self.body[_TEXT_OFFSETS[self.id] :].partition(b"\0")[0]

    @property
    def text(self) -> str:
        """`content`, decoded."""
        return self.content.decode("utf-8-sig", errors="replace")

    def image(self) -> ismrmrd.Image:
        """The image of an image message."""
        head = ismrmrd.ImageHeader.from_buffer_copy(self.body)
        (length,) = struct.unpack_from("<Q", self.body, ctypes.sizeof(head))
        start = ctypes.sizeof(head) + 8
        meta = self.body[start : start + length].partition(b"\0")[0].decode(errors="replace")
        pixels = np.frombuffer(self.body, _PIXEL_TYPES[head.data_type], offset=start + length)
        try:
            image = ismrmrd.Image(head, meta)
        except (ParseError, AssertionError) as error:
            raise StreamError("an image's meta attributes are not valid ISMRMRD meta XML") from error
        image.data.ravel()[:] = pixels
        return image


CLOSE = Message(MessageId.CLOSE)


def text_message(kind: MessageId, text: str | bytes) -> Message:
    """A config name, config text, header, text or error message."""
    content = text.encode(errors="replace") if isinstance(text, str) else text
    if kind is MessageId.CONFIG_NAME:
        if len(content) >= _CONFIG_NAME_BYTES:
            raise StreamError(f"a config name must be shorter than {_CONFIG_NAME_BYTES} bytes")
        return Message(kind, content.ljust(_CONFIG_NAME_BYTES, b"\0"))
    return Message(kind, len(content).to_bytes(_TEXT_OFFSETS[kind], "little") + content)


def data_message(item: ismrmrd.Acquisition | ismrmrd.Image | ismrmrd.Waveform) -> Message:
    """The message that carries an acquisition, an image or a waveform."""
    kinds = {
        ismrmrd.Acquisition: MessageId.ACQUISITION,
        ismrmrd.Image: MessageId.IMAGE,
        ismrmrd.Waveform: MessageId.WAVEFORM,
    }
    return Message(kinds[type(item)], item.to_bytes())


def read_messages(
    read: Callable[[int], bytes], max_bytes: int = MAX_MESSAGE_BYTES, limits: Limits | None = None
) -> Iterator[Message]:
    """The messages of a stream, up to and including its close message.

    `read(n)` gives at most n bytes, and none at the end. A stream that ends between two messages just stops, so a
    caller that needs the close message must look for it; one that ends inside a message raises `StreamEnded`.
    With `limits`, a line of too many coils is refused from its header.
    """
    follows_trajectory = False
    while start := read(2):
        if len(start) < 2:
            start += read(1)
        if len(start) < 2:
            raise StreamEnded("the stream is truncated: it ends in the middle of a message")
        number = int.from_bytes(start, "little")
        if number not in _LAYOUTS:
            cause = f", after an acquisition whose trajectory may not match its samples: {RESIZED_UPSTREAM}"
            raise StreamError(f"unknown message id {number} in the MRD stream{cause if follows_trajectory else ''}")
        kind = MessageId(number)
        body = _Body(read, kind, min(max_bytes, MAX_TEXT_BYTES) if kind in _TEXT_OFFSETS else max_bytes, limits)
        _LAYOUTS[kind](body)
        follows_trajectory = body.has_trajectory
        yield Message(kind, body.finish())
        if kind is MessageId.CLOSE:
            return


class _Body:
    """Gathers one message's body. Each method takes one of the format's building blocks from the stream."""

    def __init__(self, read: Callable[[int], bytes], kind: MessageId, max_bytes: int, limits: Limits | None) -> None:
        self._read, self._max_bytes, self._limits = read, max_bytes, limits
        self._name = kind.name.lower().replace("_", " ")
        self._bytes = bytearray()
        self.has_trajectory = False

    def finish(self) -> bytes:
        content, self._bytes = bytes(self._bytes), bytearray()
        return content

    def take(self, count: int) -> None:
        end = len(self._bytes) + count
        if end > self._max_bytes:
            raise StreamError(f"{self._name} message of {end} bytes or more is over the limit of {self._max_bytes}")
        while (missing := end - len(self._bytes)) > 0:
            piece = self._read(min(missing, _READ_BYTES))
            if not piece:
                raise StreamEnded(f"the stream is truncated: it ends in the middle of a message ({self._name})")
            self._bytes += piece

    def _field(self, size: int) -> bytearray:
        self.take(size)
        return self._bytes[-size:]

    def number(self, size: int = 8) -> int:
        return int.from_bytes(self._field(size), "little")

    def string(self, length_bytes: int = 8) -> None:
        self.take(self.number(length_bytes))

    def array(self, item_bytes: int, rank_bytes: int = 8) -> None:
        rank = self.number(rank_bytes)
        if rank > _MAX_RANK:
            raise StreamError(f"{self._name} message holds an array of {rank} dimensions")
        if rank:
            self.take(item_bytes * math.prod(self.number() for _ in range(rank)))

    def acquisition(self) -> None:
        head = ismrmrd.AcquisitionHeader.from_buffer(self._field(ctypes.sizeof(ismrmrd.AcquisitionHeader)))
        if head.is_flag_set(ismrmrd.ACQ_COMPRESSION1) or head.is_flag_set(ismrmrd.ACQ_COMPRESSION2):
            raise StreamError("the acquisitions are compressed; send them without compression")
        if self._limits:
            self._limits.check_coils(head.active_channels)
        self.has_trajectory = head.trajectory_dimensions > 0
        self.take(head.number_of_samples * (4 * head.trajectory_dimensions + 8 * head.active_channels))

    def waveform(self) -> None:
        head = ismrmrd.WaveformHeader.from_buffer(self._field(ctypes.sizeof(ismrmrd.WaveformHeader)))
        self.take(4 * head.channels * head.number_of_samples)

    def image(self) -> None:
        head = ismrmrd.ImageHeader.from_buffer(self._field(ctypes.sizeof(ismrmrd.ImageHeader)))
        self.string()
        self.take(self._pixel_bytes(head.data_type) * head.channels * math.prod(head.matrix_size))

    def typed_array(self) -> None:
        item_bytes = self._pixel_bytes(self.number(2))
        self.take(2)  # version
        self.array(item_bytes, rank_bytes=2)

    def _pixel_bytes(self, data_type: int) -> int:
        if data_type not in _PIXEL_TYPES:
            raise StreamError(f"{self._name} message has unknown data type {data_type}")
        return np.dtype(_PIXEL_TYPES[data_type]).itemsize

    def query(self, reserved_bytes: int = 8) -> None:
        self.take(reserved_bytes + 8)  # the correlation id comes last
        self.string()

    def dicom(self) -> None:
        for length_bytes in (4, 8, 8):  # the file, its name, its meta attributes
            self.string(length_bytes)

    def bucket(self) -> None:
        sizes = [self.number() for _ in range(13)]
        self.take(sum(sizes) - sizes[0] - sizes[4] - sizes[10])  # those three are counts, the rest are bytes

    def recon_data(self) -> None:
        for _ in range(self.number()):
            self._buffer()
            if self.number(1):
                self._buffer()

    def _buffer(self) -> None:
        self.array(8)
        for _ in ("trajectory", "density"):
            if self.number(1):
                self.array(4)
        self.array(ctypes.sizeof(ismrmrd.AcquisitionHeader))
        self.take(_SAMPLING_DESCRIPTION_BYTES)

    def image_array(self) -> None:
        self.array(8)
        self.array(ctypes.sizeof(ismrmrd.ImageHeader))
        for _ in range(self.number()):
            self.string()
        for _ in range(self.number() if self.number(1) else 0):
            self.waveform()
        if self.number(1):
            self.array(ctypes.sizeof(ismrmrd.AcquisitionHeader))


_LAYOUTS: dict[int, Callable[[_Body], None]] = {
    MessageId.CONFIG_NAME: lambda body: body.take(_CONFIG_NAME_BYTES),
    MessageId.CONFIG_TEXT: lambda body: body.string(4),
    MessageId.HEADER: lambda body: body.string(4),
    MessageId.CLOSE: lambda body: None,
    MessageId.TEXT: lambda body: body.string(4),
    MessageId.QUERY: _Body.query,
    MessageId.RESPONSE: lambda body: body.query(reserved_bytes=0),
    MessageId.ERROR: _Body.string,
    MessageId.ACQUISITION: _Body.acquisition,
    MessageId.DICOM: _Body.dicom,
    MessageId.IMAGE: _Body.image,
    MessageId.RECON_DATA: _Body.recon_data,
    MessageId.IMAGE_ARRAY: _Body.image_array,
    MessageId.WAVEFORM: _Body.waveform,
    MessageId.ARRAY: _Body.typed_array,
    MessageId.BUCKET: _Body.bucket,
}
