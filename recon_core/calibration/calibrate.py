"""From raw k-space to a white, compressed problem with coil maps."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from recon_core.calibration.block import SMALLEST_BLOCK, calibration_block, surround_with_air
from recon_core.calibration.compression import principal_coils
from recon_core.calibration.espirit import espirit
from recon_core.calibration.fine_grid import interpolate, refine_grid, smooth_image
from recon_core.calibration.noise import whitening
from recon_core.encodings.cartesian import Encoding
from recon_core.errors import ReconError
from recon_core.model.measurement import Measurement
from recon_core.numerics.fourier import resize

# A pixel is left out as air only if ESPIRiT does not vouch for it and the low-resolution image is dark there too.
_LEAST_EIGENVALUE = 0.85
_AIR_BRIGHTNESS, _TISSUE_BRIGHTNESS = 0.05, 0.1  # of the 99th percentile
_LEAST_GUIDE_WIDTH = 8


@dataclass(frozen=True)
class Calibration:
    """A problem whose thermal noise has unit variance in each real part of its most often measured samples."""

    encoding: Encoding
    kspace: np.ndarray  #: axes (virtual coil, ky, kx)
    #: Complex, axes (y, x): takes an image of this problem to the units, coil shading and phase of the raw data.
    shading: np.ndarray
    tissue: np.ndarray  #: axes (y, x): where the low-resolution image is bright


def _mix(matrix: np.ndarray, coils: np.ndarray) -> np.ndarray:
    return np.tensordot(matrix.astype(np.complex64), coils, 1)


def calibrate(
    measurement: Measurement,
    covariance: np.ndarray,
    *,
    sensitivities: np.ndarray | None = None,
    reference: Measurement | None = None,
    virtual_coils: int | None = None,
) -> Calibration:
    """Whiten, compress and find the maps. `covariance` is that of a sample measured once."""
    kspace, counts = measurement.kspace, measurement.counts
    mixing, unmixing = whitening(covariance / counts.max())
    source = measurement if reference is None else _at_the_scans_strength(reference, measurement)
    wide, wide_mask = surround_with_air(source.kspace, source.counts)
    block, spans = calibration_block(wide, wide_mask), np.divide(wide_mask.shape, source.counts.shape).tolist()
    if block.shape[1] >= SMALLEST_BLOCK:
        principal = principal_coils(_mix(mixing, block), virtual_coils)
        mixing, unmixing = principal @ mixing, unmixing @ principal.conj().T
    elif sensitivities is None and len(mixing) > 1:
        raise ReconError(
            f"no calibration region: coil maps need {SMALLEST_BLOCK} or more adjacent, fully sampled lines at the "
            f"centre of k-space, or a reference scan, and there are {block.shape[1]}"
        )
    white = _mix(mixing, kspace)

    own_width = calibration_block(kspace, counts).shape[1]
    if own_width < SMALLEST_BLOCK and reference is not None:
        guide = smooth_image(resize(_mix(mixing, source.kspace), counts.shape), max(block.shape[1], _LEAST_GUIDE_WIDTH))
    else:
        guide = smooth_image(white, max(own_width, _LEAST_GUIDE_WIDTH))
    brightness = np.linalg.norm(guide, axis=0)
    brightness /= max(np.percentile(brightness, 99), 1e-30)

    if sensitivities is not None:
        maps = _mix(mixing, sensitivities)
        scale = np.linalg.norm(maps, axis=0).max()
        maps, shading = maps / scale, np.full(counts.shape, 1 / scale, complex)
    elif len(white) == 1:
        maps = np.exp(1j * np.angle(guide)).astype(np.complex64)
        shading = _shading(maps, unmixing)
    else:
        coarse, eigenvalues = espirit(_mix(mixing, block))
        maps = refine_grid(coarse, guide, spans)
        shading = _shading(maps, unmixing)
        maps *= (brightness >= _AIR_BRIGHTNESS) | (interpolate(eigenvalues, counts.shape, spans) > _LEAST_EIGENVALUE)
    tissue = brightness >= min(_TISSUE_BRIGHTNESS, brightness.max())
    return Calibration(Encoding(maps, counts / counts.max()), white, shading, tissue)


def _at_the_scans_strength(reference: Measurement, measurement: Measurement) -> Measurement:
    """The reference at the strength of the scan itself, since its own gain says nothing about the noise."""
    if len(reference.kspace) != len(measurement.kspace):
        raise ReconError(f"the reference has {len(reference.kspace)} coils and the scan {len(measurement.kspace)}")
    shape = np.minimum(reference.counts.shape, measurement.counts.shape).tolist()
    both = (resize(reference.counts, shape) > 0) & (resize(measurement.counts, shape) > 0)
    wanted, present = (np.linalg.norm(resize(scan.kspace, shape)[:, both]) for scan in (measurement, reference))
    gain = wanted / present if wanted > 0 and present > 0 else 1.0
    return replace(reference, kspace=reference.kspace * np.float32(gain))


def _shading(maps: np.ndarray, unmixing: np.ndarray) -> np.ndarray:
    """The root sum of squares of the maps among the raw coils, with their phase in the strongest virtual coil.

    So the result does not depend on how the coils were whitened. That virtual coil takes the phase of the first raw
    one, which keeps phases comparable between the echoes of a slice.
    """
    strongest = unmixing[:, 0] * np.exp(-1j * np.angle(unmixing[0, 0]))
    seen = _mix((strongest.conj() / np.linalg.norm(strongest)) @ unmixing, maps)
    return np.linalg.norm(_mix(np.linalg.qr(unmixing).R, maps), axis=0) * np.exp(1j * np.angle(seen))
