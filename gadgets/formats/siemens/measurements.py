"""The measurements in a file, and the lines in each. Nothing is held but the line at hand."""

from __future__ import annotations

import contextlib
import struct
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import BinaryIO, NamedTuple

import numpy as np
from twixtools import hdr_def, mdh_def

from gadgets.formats.siemens.protocol import BUFFERS, Protocol
from gadgets.mrd.limits import LimitError, Limits
from recon_core.errors import ReconError

_VB_HEAD, _VD_HEAD, _VD_CHANNEL = map(np.dtype, (mdh_def.VB17_header, mdh_def.Scan_header, mdh_def.Channel_header))
_PADDING = 512  # a measurement's length is a multiple of this, and the last one's padding may be cut off
_MOST_TEXT = 2**25
_LENGTH_BITS = 2**25 - 1


def mask(*names: str) -> int:
    """The bits of these flags of a line."""
    return sum(1 << mdh_def.mask_dict[name] for name in names)


_END, _SIDE_DATA, _LOW_GAIN, NOISE = mask("ACQEND"), mask("SYNCDATA"), mask("RAWDATACORRECTION"), mask("NOISEADJSCAN")


class Record(NamedTuple):
    """One line, without its samples."""

    head: np.void  #: Siemens' measurement data header, with twixtools' field names
    offset: int
    flags: int
    samples: int
    channels: int


@dataclass(frozen=True)
class Measurement:
    """One scan or adjustment."""

    path: Path
    start: int
    stop: int
    is_vd: bool  #: the layout of VD and all later software, and not of VB
    is_length_stated: bool = False

    @contextlib.contextmanager
    def _opened(self) -> Iterator[BinaryIO]:
        with self.path.open("rb") as file:
            file.seek(self.start)
            yield file

    def _take(self, file: BinaryIO, count: int, what: str) -> bytes:
        if file.tell() + count > self.stop or len(content := file.read(count)) < count:
            raise _truncated(f"it ends within {what}")
        return content

    @cached_property
    def _text_length(self) -> int:
        with self._opened() as file:
            length = int.from_bytes(self._take(file, 4, "its protocol"), "little")
        if length > _MOST_TEXT:
            raise LimitError(f"its protocol of {length} bytes exceeds the limit of {_MOST_TEXT}")
        return length

    @cached_property
    def protocol(self) -> Protocol:
        with self._opened() as file:
            text = self._take(file, self._text_length, "its protocol")
        buffers, place = {}, 8
        for _ in range(min(int.from_bytes(text[4:8], "little"), 32)):
            end = text.find(b"\0", place, place + 64)
            if end < 0 or end + 5 > len(text):
                break
            name, (length,) = text[place:end].decode("latin-1"), struct.unpack_from("<I", text, end + 1)
            place = end + 5 + length
            if name in BUFFERS:
                buffers[name] = text[end + 5 : place].decode("latin-1")
        if not buffers:
            raise ReconError("the Siemens file is damaged: a measurement has no protocol")
        return Protocol(buffers)

    def record(self, file: BinaryIO, offset: int) -> Record:
        layout = _VD_HEAD if self.is_vd else _VB_HEAD
        file.seek(offset)
        head = np.frombuffer(self._take(file, layout.itemsize, "a line"), layout)[0]
        return Record(head, offset, *(int(head[key]) for key in ("EvalInfoMask", "SamplesInScan", "UsedChannels")))

    def stored_samples(self, file: BinaryIO, record: Record) -> np.ndarray:
        before, between = self._gaps
        file.seek(record.offset + before)
        content = self._take(file, self._length(record) - before, "a line")
        return np.frombuffer(content, "<c8").reshape(record.channels, -1)[:, between // 8 :].copy()

    def records(self) -> Iterator[Record]:
        """Every line that holds samples. Physiological and other side data are passed over."""
        shortest, limits = (_VD_HEAD if self.is_vd else _VB_HEAD).itemsize, Limits()
        offset, count = self.start + self._text_length, 0
        with self.path.open("rb", buffering=0) as file:
            while offset + shortest <= self.stop:
                record, count = self.record(file, offset), count + 1
                if record.flags & _END:
                    return
                limits.check_acquisitions(count)
                is_line, length = not record.flags & _SIDE_DATA, self._length(record)
                if length < shortest or (is_line and not record.channels):
                    if self.is_length_stated and self.stop - offset < _PADDING:
                        return
                    raise ReconError(f"the Siemens file is damaged: line {count} has no length")
                limits.check_coils(record.channels * is_line)
                if (offset := offset + length) > self.stop:
                    raise _truncated(f"it ends within line {count}")
                if is_line:
                    yield record
        if not self.is_length_stated:
            raise _truncated(f"it ends after {count} lines, without the mark of a measurement's end")

    def _length(self, record: Record) -> int:
        """The length that a line of samples states for itself is not always right."""
        if record.flags & _SIDE_DATA:
            return int(record.head["FlagsAndDMALength"]) & _LENGTH_BITS
        before, between = self._gaps
        return before + record.channels * (between + 8 * record.samples)

    @property
    def _gaps(self) -> tuple[int, int]:
        """The bytes of header before a line, and before each of its channels."""
        return (_VD_HEAD.itemsize, _VD_CHANNEL.itemsize) if self.is_vd else (0, _VB_HEAD.itemsize)

    @contextlib.contextmanager
    def reader(self) -> Iterator[Reader]:
        with self._opened() as file:
            yield Reader(self, file)


class Reader:
    """Reads the samples of any line."""

    def __init__(self, measurement: Measurement, file: BinaryIO) -> None:
        self._measurement, self._file = measurement, file
        self._gains: dict[int, np.ndarray] = {}

    def record(self, offset: int) -> Record:
        return self._measurement.record(self._file, offset)

    def samples(self, record: Record) -> np.ndarray:
        """Axes (coil, sample), in the order of time, and all at one gain."""
        measurement, channels = self._measurement, record.channels
        samples = measurement.stored_samples(self._file, record)
        if record.flags & _LOW_GAIN:
            if channels not in self._gains:
                self._gains[channels] = measurement.protocol.gain_corrections(channels)[:, None]
            samples *= self._gains[channels]
        return samples


def _truncated(where: str) -> ReconError:
    return ReconError(f"the Siemens file is truncated: {where}")


def measurements_in(path: Path, is_vd: bool) -> list[Measurement]:
    """In the order in which they were made. A length of zero stands for all up to the next."""
    size = path.stat().st_size
    if not is_vd:
        return [Measurement(path, 0, size, is_vd)]
    if size < hdr_def.MultiRaidFileHeader.itemsize:
        raise _truncated("it ends within its table of measurements")
    table = np.fromfile(path, hdr_def.MultiRaidFileHeader, count=1)[0]
    entries = [(int(entry["off_"]), int(entry["len_"])) for entry in table["entry"][: table["hdr"]["count_"]]]
    entries = [(start, length) for start, length in entries if start]
    found = []
    for (start, length), following in zip(entries, [*(start for start, _ in entries[1:]), size], strict=True):
        if start >= size or start + length >= size + _PADDING:
            raise _truncated(f"it has {size} bytes, and its table announces {start + length}")
        stop = min(start + length if length else following, size)
        found.append(Measurement(path, start, stop, is_vd, 0 < length <= size - start))
    return found
