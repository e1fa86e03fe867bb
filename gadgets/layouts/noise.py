"""The noise covariance of a frame, from a noise scan or from what Gadgetron's NoiseAdjust leaves."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from gadgets.frames.noise_scan import NoiseScan
from gadgets.layouts.base import ScanContext
from recon_core.errors import ReconError
from recon_core.findings import Finding

_WHITENED = (0.6, 2.5)  # the least and the typical variance estimated from whitened data, over the known one


def from_noise_scan(
    coils: int, dwell_time: float, scan: ScanContext, findings: list[Finding]
) -> tuple[np.ndarray | None, NoiseScan | None]:
    """From the first noise scan that fits the frame's coils, with that scan. If none fits, the frame gets a warning."""
    reasons, header = [], scan.header
    for noise_scan in filter(None, scan.noise_scans):
        try:
            covariance = noise_scan.covariance(coils, dwell_time, header.coil_names)
        except ReconError as error:
            reasons.append(Finding.of("noise-scan-unused", f"The noise is estimated from the data, because {error}."))
        else:
            # Single precision drops the last bits, in which sums of lines in different orders differ.
            return (covariance.conj() if header.conjugate else covariance).astype(np.complex64), noise_scan
    findings += reasons[:1]
    return None, None


def after_noise_adjust(estimate: Callable[[], np.ndarray], scan: ScanContext) -> np.ndarray | None:
    """The covariance that NoiseAdjust leaves, if the lines have passed it and an `estimate` from them bears it out.

    Without a noise scan it passes the data on unchanged, and says nothing. With one, σ² is the receiver's relative
    noise bandwidth over the whole band, and up to 1 in the passband.
    """
    if not scan.noise_adjust:
        return None
    known = 2 * scan.header.noise_bandwidth
    ratios = np.linalg.eigvalsh(estimate()) / known
    return known * np.eye(len(ratios)) if _WHITENED[0] < ratios[0] and np.median(ratios) < _WHITENED[1] else None


def noise_fact(noise_scan: NoiseScan | None, dwell_time: float) -> tuple[str, str]:
    if noise_scan is None:
        return "Noise", "estimated from the data"
    dwell_times = f"{' and '.join(f'{time:.4g}' for time in noise_scan.dwell_times)} µs"
    return "Noise", f"from the noise scan; dwell time {dwell_times}, against {dwell_time:.4g} µs"
