"""Gadgetron's AcquisitionBucket, taken apart into the lines and waveforms that it was made from."""

from __future__ import annotations

import ctypes
import io
import struct
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import ismrmrd
from gadgetron.types import acquisition_bucket

from gadgets.mrd.stream import RESIZED_UPSTREAM, Message, MessageId, StreamError


def lines_of_bucket(body: bytes) -> list[ismrmrd.Acquisition]:
    """The image and reference lines of a bucket message."""
    source = io.BytesIO(body)
    with malformed("bucket"):
        sizes = acquisition_bucket.bucket_meta.from_buffer_copy(body)
        source.seek(ctypes.sizeof(sizes))
        imaging = _lines(source, sizes.data)
        source.seek(sizes.data_stats.nbytes, io.SEEK_CUR)
        return _merged(imaging, _lines(source, sizes.reference))


def _lines(source: io.BytesIO, sizes: Any) -> list[ismrmrd.Acquisition]:
    """All headers, then all trajectories, then all samples. A trajectory of the wrong length would shift the rest."""
    start, step = source.tell(), ctypes.sizeof(ismrmrd.AcquisitionHeader)
    heads = (ismrmrd.AcquisitionHeader.from_buffer_copy(source.read(step)) for _ in range(sizes.count))
    if 4 * sum(head.number_of_samples * head.trajectory_dimensions for head in heads) != sizes.trajectory_bytes:
        raise StreamError(f"the trajectories in a bucket do not match its samples: {RESIZED_UPSTREAM}")
    source.seek(start)
    return acquisition_bucket.read_acquisitions(source, sizes)


def waveforms_of_bucket(body: bytes) -> list[Message]:
    """The waveforms that end a bucket, all headers and then all samples, each as a message of its own."""
    sizes = acquisition_bucket.bucket_meta.from_buffer_copy(body).waveforms
    samples = io.BytesIO(body[len(body) - sizes.data_bytes :])
    start, step = len(body) - sizes.data_bytes - sizes.header_bytes, ctypes.sizeof(ismrmrd.WaveformHeader)
    with malformed("bucket"):
        heads = [ismrmrd.WaveformHeader.from_buffer_copy(body, start + step * index) for index in range(sizes.count)]
        if 4 * sum(head.channels * head.number_of_samples for head in heads) != sizes.data_bytes:
            raise ValueError
    return [
        Message(MessageId.WAVEFORM, bytes(head) + samples.read(4 * head.channels * head.number_of_samples))
        for head in heads
    ]


@contextmanager
def malformed(name: str) -> Iterator[None]:
    try:
        yield
    except StreamError:
        raise
    except (ValueError, TypeError, OverflowError, struct.error) as error:
        raise StreamError(f"a {name} message is malformed: its contents do not match its sizes") from error


def line_identity(line: Any) -> tuple[int, int, bytes]:
    return line.scan_counter, line.flags, bytes(line.idx)


def _merged(imaging: list[ismrmrd.Acquisition], reference: list[ismrmrd.Acquisition]) -> list[ismrmrd.Acquisition]:
    """Both groups in the order of acquisition. A line that is in both was measured once, and must count once."""

    shared = {line_identity(line) for line in imaging}
    reference_only = [line for line in reference if line_identity(line) not in shared]
    return sorted(reference_only + imaging, key=lambda line: line.scan_counter)
