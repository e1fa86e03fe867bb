"""Matches the channels of a noise scan to the coils of another scan."""

from __future__ import annotations

from collections.abc import Sequence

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
