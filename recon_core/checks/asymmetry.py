"""Judges an asymmetric echo that is zero-filled, as a volume's is."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from recon_core.findings import Finding

_TOLERATED = 0.25  # the variance of what the image lacks, over that of its noise
_NOISE_ERROR = 1.5  # by which an estimate of the noise may be too low


def doubts_about_echo(values: np.ndarray, counts: np.ndarray, covariance: Callable[[], np.ndarray]) -> list[Finding]:
    """For the measured lines (coil, line, kx) of centred k-space, the counts (kx,) of its columns, and its noise.

    The samples that are missing hold about as much signal as those at −k.
    """
    length, is_measured = len(counts), counts > 0
    mirrors = np.clip(2 * (length // 2) - np.arange(length), 0, length - 1)
    lone = is_measured & ~is_measured[mirrors]
    if not 2 <= lone.sum() < is_measured.sum():
        return []
    power, inner = (
        np.sum([np.square(np.abs(coil[:, columns]), dtype=float).mean(1) for coil in values], axis=0)
        for columns in (lone, is_measured & ~lone)
    )
    # The weakest lines show the noise most precisely, unless signal reaches them. Other samples choose them.
    weakest = power[np.argsort(inner)[: max(len(power) // 4, 1)]]
    noise = min(float(weakest.mean()), _NOISE_ERROR * float(np.trace(covariance()).real))
    chance = 4 * noise / np.sqrt(len(weakest) * lone.sum() * len(values))
    lacking = max(float(power.mean()) - noise - chance, 0) * lone.sum()
    ratio = lacking / max(noise / len(values) * is_measured.sum(), 1e-300)
    text = (
        "The asymmetric echo is zero-filled, which blurs the volume along the readout by about "
        f"{ratio**0.5:.1f} times its noise. The uncertainty map does not show that."
    )
    return [Finding.of("echo-zero-filled", text)] * bool(ratio > _TOLERATED)
