"""Gadgetron's bundles of raw data, AcquisitionBucket and ReconData, taken apart into the lines they were made from."""

from __future__ import annotations

import ctypes
import io
import struct
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import ismrmrd
import numpy as np
from gadgetron.types import acquisition_bucket, recon_data

from gadgets.mrd.stream import Message, MessageId, StreamError


def lines_of_bucket(body: bytes) -> list[ismrmrd.Acquisition]:
    """The image and reference lines of a bucket message."""
    source = io.BytesIO(body)
    with _malformed("bucket"):
        sizes = acquisition_bucket.bucket_meta.from_buffer_copy(body)
        source.seek(ctypes.sizeof(sizes))
        imaging = acquisition_bucket.read_acquisitions(source, sizes.data)
        source.seek(sizes.data_stats.nbytes, io.SEEK_CUR)
        return _merged(imaging, acquisition_bucket.read_acquisitions(source, sizes.reference))


def waveforms_of_bucket(body: bytes) -> list[Message]:
    """The waveforms that end a bucket, all headers and then all samples, each as a message of its own."""
    sizes = acquisition_bucket.bucket_meta.from_buffer_copy(body).waveforms
    samples = io.BytesIO(body[len(body) - sizes.data_bytes :])
    start, step = len(body) - sizes.data_bytes - sizes.header_bytes, ctypes.sizeof(ismrmrd.WaveformHeader)
    with _malformed("bucket"):
        heads = [ismrmrd.WaveformHeader.from_buffer_copy(body, start + step * index) for index in range(sizes.count)]
        if 4 * sum(head.channels * head.number_of_samples for head in heads) != sizes.data_bytes:
            raise ValueError
    return [
        Message(MessageId.WAVEFORM, bytes(head) + samples.read(4 * head.channels * head.number_of_samples))
        for head in heads
    ]


def lines_of_recon_data(body: bytes) -> list[ismrmrd.Acquisition]:
    """The lines of a ReconData message that were really acquired, over all of its encoding spaces."""
    with _malformed("ReconData"), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "A builtin ctypes object")  # NumPy's remark on the package's header arrays
        bits = recon_data.read_recon_data(io.BytesIO(body)).bits
    return [line for bit in bits for line in _merged(_lines_of_buffer(bit.data), _lines_of_buffer(bit.ref))]


@contextmanager
def _malformed(name: str) -> Iterator[None]:
    try:
        yield
    except (ValueError, TypeError, OverflowError, struct.error) as error:
        raise StreamError(f"a {name} message is malformed: its contents do not match its sizes") from error


def _merged(imaging: list[ismrmrd.Acquisition], reference: list[ismrmrd.Acquisition]) -> list[ismrmrd.Acquisition]:
    """Both groups in the order of acquisition. A line that is in both was measured once, and must count once."""

    def identity(line: ismrmrd.Acquisition) -> tuple[int, int, bytes]:
        return line.scan_counter, line.flags, bytes(line.idx)

    shared = {identity(line) for line in imaging}
    reference_only = [line for line in reference if identity(line) not in shared]
    return sorted(reference_only + imaging, key=lambda line: line.scan_counter)


def _lines_of_buffer(buffer: Any) -> list[ismrmrd.Acquisition]:
    """The filled rows of a buffer, whose samples have axes (readout, line, partition, coil, N, S, slice)."""
    if buffer is None or buffer.data.size == 0:
        return []
    samples = buffer.data.reshape(buffer.data.shape + (1,) * (7 - buffer.data.ndim))
    heads = buffer.headers.reshape(buffer.headers.shape + (1,) * (5 - buffer.headers.ndim))
    if heads.shape != samples.shape[1:3] + samples.shape[4:]:
        raise StreamError(
            "a ReconData buffer no longer matches its line headers; put this gadget before the one that reshapes it"
        )
    return [
        _line(head, samples[:, row, partition, :, *outer].T)
        for (row, partition, *outer), head in np.ndenumerate(heads)
        if head.number_of_samples
    ]


def _line(head: ismrmrd.AcquisitionHeader, row: np.ndarray) -> ismrmrd.Acquisition:
    """Undo BucketToBuffer, which copies a line's kept samples into `row`, axes (coil, readout), at an offset."""
    coils, width = row.shape
    length = head.number_of_samples
    kept = length - head.discard_pre - head.discard_post
    centred = length == width and (head.center_sample == length // 2 or head.center_sample >= length)
    offset = head.discard_pre if centred else length // 2 - head.center_sample
    if kept <= 0 or offset < 0 or offset + kept > width:
        raise StreamError(f"a ReconData buffer of {width} samples a row cannot hold the line that its header describes")
    samples = np.zeros((coils, length), np.complex64)
    samples[:, head.discard_pre : head.discard_pre + kept] = row[:, offset : offset + kept]
    head.active_channels = coils  # coil compression upstream leaves the header stale
    head.trajectory_dimensions = 0
    return ismrmrd.Acquisition(head, samples)
