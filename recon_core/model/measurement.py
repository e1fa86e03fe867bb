"""Checks what a caller hands in, and brings it to a scale that single precision can hold."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from recon_core.errors import ReconError


@dataclass(frozen=True)
class Measurement:
    """Centred k-space whose largest sample is near 1."""

    kspace: np.ndarray  #: complex64, axes (coil, ky, kx), zero where unmeasured
    counts: np.ndarray  #: float32, axes (ky, kx): how often each sample was measured
    unit: float  #: the caller's k-space is `unit` times this one


def _coil_array(values: np.ndarray, name: str) -> np.ndarray:
    array = np.asarray(values)
    if array.dtype.kind not in "iufc":
        raise ReconError(f"{name} must hold numbers, not {array.dtype}")
    if array.ndim not in (2, 3) or array.size == 0:
        raise ReconError(f"{name} must have axes (coil, y, x) or (y, x), not shape {array.shape}")
    return array.reshape(-1, *array.shape[-2:])


def read_measurement(kspace: np.ndarray, mask: np.ndarray | None, name: str = "k-space") -> Measurement:
    """Without a mask, the samples that are zero in every coil count as unmeasured."""
    kspace = _coil_array(kspace, name)
    counts = np.any(kspace != 0, axis=0) if mask is None else np.asarray(mask)
    shaped = (
        counts[:, None]
        if counts.ndim == 1
        else counts.reshape(counts.shape[-2:])
        if counts.shape[:-2] == (1,)
        else counts
    )
    if shaped.ndim != 2 or any(
        size not in (1, wanted) for size, wanted in zip(shaped.shape, kspace.shape[1:], strict=True)
    ):
        raise ReconError(f"a mask of shape {counts.shape} does not fit {name} of shape {kspace.shape}")
    if shaped.dtype.kind not in "biuf" or not np.isfinite(shaped).all() or (shaped < 0).any():
        raise ReconError("the mask must hold booleans, or how often each sample was measured")
    counts = np.broadcast_to(shaped, kspace.shape[1:]).astype(np.float32)
    if not counts.any():
        raise ReconError(f"the mask of {name} is empty: no sample is measured")
    kspace = np.where(counts > 0, kspace, 0)
    peak = float(np.abs(kspace).max())
    if not np.isfinite(peak):
        raise ReconError(f"{name} holds NaN or infinite samples")
    if peak == 0:
        raise ReconError(f"every measured sample of {name} is zero")
    unit = 2.0 ** round(np.log2(peak))  # a power of two rounds nothing
    return Measurement(np.ascontiguousarray(kspace / unit, np.complex64), counts, unit)


def read_sensitivities(sensitivities: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """Coil maps (coil, y, x) for k-space of this shape."""
    maps = _coil_array(sensitivities, "the coil maps")
    if maps.shape != shape:
        raise ReconError(f"coil maps of shape {maps.shape} do not fit k-space of shape {shape}")
    if not np.isfinite(maps).all() or not maps.any():
        raise ReconError("the coil maps are all zero, or hold NaN or infinite values")
    return maps.astype(np.complex64)


def read_covariance(covariance: np.ndarray, measurement: Measurement) -> np.ndarray:
    """A noise covariance (coil, coil) in the units of the measurement."""
    matrix, coils = np.atleast_2d(covariance).astype(complex), len(measurement.kspace)
    if matrix.shape != (coils, coils):
        raise ReconError(f"a noise covariance of shape {matrix.shape} does not fit k-space of {coils} coils")
    return matrix / measurement.unit**2
