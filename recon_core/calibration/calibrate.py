"""From raw k-space to a white, compressed problem with coil maps."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from recon_core.calibration.block import SMALLEST_BLOCK, calibration_block, surround_with_air
from recon_core.calibration.compression import mix_coils, principal_coils
from recon_core.calibration.espirit import espirit
from recon_core.calibration.fine_grid import interpolate, project, smooth_image
from recon_core.calibration.map_sets import folds_over, two_sets
from recon_core.calibration.noise import whitening
from recon_core.calibration.shading import shading_of
from recon_core.encodings import cartesian_encoding
from recon_core.errors import ReconError
from recon_core.model.encoding import Encoding
from recon_core.model.measurement import Measurement
from recon_core.numerics.fourier import resize

# A pixel is left out as air only if its ESPIRiT eigenvalue is low and the low-resolution image is dark there too.
_LEAST_EIGENVALUE = 0.85
_AIR_BRIGHTNESS, _TISSUE_BRIGHTNESS = 0.05, 0.1  # of the 99th percentile
_LEAST_GUIDE_WIDTH = 8


@dataclass(frozen=True)
class Calibration:
    """A problem whose thermal noise has unit variance in each real part of its most often measured samples."""

    encoding: Encoding
    kspace: np.ndarray  #: axes (virtual coil, ky, kx)
    #: Complex, axes (set, y, x). The first set's magnitude takes the image that the encoding shows to the units and
    #: coil shading of the raw data. Summed over the sets, this times that image has the raw data's phase.
    shading: np.ndarray
    tissue: np.ndarray  #: axes (set, y, x): where the low-resolution image is bright, and the set has maps


def calibrate(
    measurement: Measurement, covariance: np.ndarray, virtual_coils: int | None = None, map_sets: int | None = None
) -> Calibration:
    """Whiten, compress and find the maps. `covariance` is that of a sample measured once."""
    kspace, counts, reference = measurement.kspace, measurement.counts, measurement.reference
    mixing, unmixing = whitening(covariance / counts.max())
    source = measurement if reference is None else _at_the_scans_strength(reference, measurement)
    wide, wide_mask = surround_with_air(source.kspace, source.counts)
    block, spans = calibration_block(wide, wide_mask), np.divide(wide_mask.shape, source.counts.shape).tolist()
    if block.shape[1] >= SMALLEST_BLOCK:
        principal = principal_coils(mix_coils(mixing, block), virtual_coils)
        mixing, unmixing = principal @ mixing, unmixing @ principal.conj().T
    elif measurement.maps is None and len(mixing) > 1:
        raise ReconError(
            f"no calibration region: coil maps need {SMALLEST_BLOCK} or more adjacent, fully sampled lines at the "
            f"centre of k-space, or a reference scan, and there are {block.shape[1]}"
        )
    white = mix_coils(mixing, kspace)

    own_width = calibration_block(kspace, counts).shape[1]
    if own_width < SMALLEST_BLOCK and reference is not None:
        guide = smooth_image(
            resize(mix_coils(mixing, source.kspace), counts.shape), max(block.shape[1], _LEAST_GUIDE_WIDTH)
        )
    else:
        guide = smooth_image(white, max(own_width, _LEAST_GUIDE_WIDTH))
    brightness = np.linalg.norm(guide, axis=0)
    brightness /= max(np.percentile(brightness, 99), 1e-30)

    display = None
    if measurement.maps is not None:
        maps = np.array([mix_coils(mixing, one) for one in measurement.maps])
        scale = np.linalg.norm(maps, axis=1).max()
        maps, shading = maps / scale, np.zeros((len(maps), *counts.shape), complex)
        shading[0] = 1 / scale
    elif len(white) == 1:
        maps = np.exp(1j * np.angle(guide[None])).astype(np.complex64)
        shading, display = shading_of(maps, unmixing)
    else:
        block = mix_coils(mixing, block)
        first, second = espirit(block)
        has_two = folds_over(first, second, block, brightness, spans) if map_sets is None else map_sets == 2
        maps = two_sets(first, second, guide, spans) if has_two else project([first.maps], guide, spans)[None]
        shading, display = shading_of(maps, unmixing)
        maps *= (brightness >= _AIR_BRIGHTNESS) | (interpolate(first.values, counts.shape, spans) > _LEAST_EIGENVALUE)
    encoding = cartesian_encoding(maps, counts / counts.max(), display)
    tissue = np.array([brightness >= min(_TISSUE_BRIGHTNESS, brightness.max())] * len(maps))
    if len(maps) == 2 and (tissue & encoding.support)[1].any():
        tissue[1] &= encoding.support[1]
    return Calibration(encoding, white, shading, tissue)


def _at_the_scans_strength(reference: Measurement, measurement: Measurement) -> Measurement:
    """The reference scaled to the scan's signal level, so that the scan's noise level applies to it."""
    shape = np.minimum(reference.counts.shape, measurement.counts.shape).tolist()
    both = (resize(reference.counts, shape) > 0) & (resize(measurement.counts, shape) > 0)
    wanted, present = (np.linalg.norm(resize(scan.kspace, shape)[:, both]) for scan in (measurement, reference))
    gain = wanted / present if wanted > 0 and present > 0 else 1.0
    return replace(reference, kspace=reference.kspace * np.float32(gain))
