"""Matches the channels of a noise scan, or of a survey of the coils, to the coils of another scan."""

from __future__ import annotations

from collections.abc import Sequence

import ismrmrd

from recon_core.errors import ReconError


def channels_of(names: Sequence[str], in_noise_scan: Sequence[str]) -> list[int] | None:
    """The channel of each named coil, or None where the names cannot tell. Raises ReconError if a coil is missing."""
    if not (any(names) and any(in_noise_scan)):
        return None
    if not set(names) <= set(in_noise_scan):
        raise ReconError("the noise scan was made with other coils")
    if len(set(names)) < len(names) or len(set(in_noise_scan)) < len(in_noise_scan):
        return None
    return [in_noise_scan.index(name) for name in names]


def with_coils(line: ismrmrd.Acquisition, order: list[int]) -> ismrmrd.Acquisition:
    head = line.getHead()
    head.active_channels = len(order)
    return ismrmrd.Acquisition(head, line.data[order], line.traj)
