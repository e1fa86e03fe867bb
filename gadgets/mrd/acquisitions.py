"""The acquisitions that a message carries."""

from __future__ import annotations

import ctypes

import ismrmrd
import numpy as np

from gadgets.mrd.header import ScanHeader
from gadgets.mrd.stream import RAW_DATA, Message, MessageId


def acquisitions_in(message: Message, header: ScanHeader | None = None) -> list[ismrmrd.Acquisition]:
    """One for an acquisition message, many for Gadgetron's buckets and buffers, and none for any other."""
    if message.id is MessageId.ACQUISITION:
        head = ismrmrd.AcquisitionHeader.from_buffer_copy(message.body)
        values = np.frombuffer(message.body, "<f4", offset=ctypes.sizeof(head)).copy()
        trajectory, samples = np.split(values, [head.number_of_samples * head.trajectory_dimensions])
        samples = samples.view(np.complex64).reshape(head.active_channels, head.number_of_samples)
        trajectory = trajectory.reshape(head.number_of_samples, head.trajectory_dimensions)
        return [ismrmrd.Acquisition(head, samples, trajectory)]
    if message.id not in RAW_DATA:
        return []
    from gadgets.mrd import buckets, recon_data  # they load the gadgetron package, which is slow

    if message.id is MessageId.BUCKET:
        return buckets.lines_of_bucket(message.body)
    return recon_data.lines_of_recon_data(message.body, header)
