"""The two kinds of peer: a scanner or other MRD client, and the Gadgetron chain around the gadget."""

from __future__ import annotations

import struct

import ismrmrd

from gadgets.frames.noise_scan import NoiseScan
from gadgets.mrd.header import ScanHeader
from gadgets.mrd.stream import MAX_MESSAGE_BYTES, Message, MessageId, text_message
from gadgets.online.health import HEALTH_QUERY, health
from gadgets.online.session import Session
from recon_core.errors import ReconError
from recon_core.version import VERSION

_IMAGES = frozenset({MessageId.IMAGE, MessageId.IMAGE_ARRAY})


class ClientSession(Session):
    """A client takes log lines and integer pixels, and may have sent its noise scan on an earlier connection."""

    default_pixels, largest_message = "integer", 2**28
    _has_sent_images = False

    def _last_message(self, failure: str | None) -> Message | None:
        return None if failure is None else _log_message("error", failure)

    def _send_log(self, level: str, text: str) -> None:
        self._link.send(_log_message(level, text))

    def _take_other(self, message: Message) -> None:
        self._has_sent_images |= message.id in _IMAGES
        if message.id is MessageId.QUERY:
            answer = (
                health(self._service.workers) if message.text == HEALTH_QUERY else f"bayesrecon {VERSION}"
            ).encode()
            self._link.send(Message(MessageId.RESPONSE, message.body[8:16] + struct.pack("<Q", len(answer)) + answer))

    def _earlier_noise(self, header: ScanHeader) -> NoiseScan | None:
        return self._service.noise_memory.recall(header)

    def _finish_without_images(self, noise_lines: list[ismrmrd.Acquisition]) -> None:
        if self._has_sent_images and self._header is not None and not noise_lines:
            raise ReconError("the client sent images, but raw data is needed")
        super()._finish_without_images(noise_lines)


class ChainSession(Session):
    """Gadgetron takes floats, no log lines, and errors only as the last message. Its bundles hold whole scans."""

    default_pixels, largest_message = "float", MAX_MESSAGE_BYTES

    def _last_message(self, failure: str | None) -> Message | None:
        return text_message(MessageId.ERROR, "bayesrecon: " + "\n".join(self._errors)) if self._errors else None

    def _send_log(self, level: str, text: str) -> None:
        pass

    def _take_other(self, message: Message) -> None:
        if message.id in (*_IMAGES, MessageId.WAVEFORM):  # these are meant for later gadgets
            self._link.send(message)

    def _earlier_noise(self, header: ScanHeader) -> NoiseScan | None:
        """None, since a gadget upstream may have whitened this scan."""
        return None


def _log_message(level: str, text: str) -> Message:
    """As scanners expect it: the level in eight columns, and a NUL at the end. Gadgetron's client adds no newline."""
    return text_message(MessageId.TEXT, f"{level.upper():<8} {text}\n\0")
