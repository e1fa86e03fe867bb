"""From raw k-space to a white, compressed problem with coil maps."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from recon_core.calibration.compression import principal_coils
from recon_core.calibration.espirit import SMALLEST_BLOCK, calibration_block, espirit, interpolate, refine_grid, smooth_image
from recon_core.calibration.noise import whitening
from recon_core.encoding import Encoding
from recon_core.errors import ReconError
from recon_core.fourier import resize

C = dict(crop=0.9, bright=0.1)


@dataclass(frozen=True)
class Calibration:
    """A problem whose thermal noise has unit variance in each real part of its best-measured samples."""

    encoding: Encoding
    kspace: np.ndarray  #: axes (virtual coil, ky, kx)
    shading: np.ndarray  #: (y, x): takes an image of this problem to the units, and the coil shading, of the raw data
    tissue: np.ndarray  #: (y, x): where the low-resolution image is bright
    phase: np.ndarray | None = None  #: (y, x): the image phase that the maps took up, if it is known


def _mix(matrix: np.ndarray, coils: np.ndarray) -> np.ndarray:
    return np.tensordot(matrix.astype(np.complex64), coils, 1)


def calibrate(
    kspace: np.ndarray,
    counts: np.ndarray,
    covariance: np.ndarray,
    *,
    sensitivities: np.ndarray | None = None,
    reference: tuple[np.ndarray, np.ndarray] | None = None,
    virtual_coils: int | None = None,
) -> Calibration:
    """Whiten, compress and find the maps. `covariance` is that of the samples with the largest of `counts`."""
    whiten, colour = whitening(covariance)
    weights = (counts / counts.max()).astype(np.float32)
    own_block = calibration_block(kspace, counts)
    block = own_block if reference is None else calibration_block(*reference)
    if sensitivities is None and len(kspace) > 1 and block.shape[1] < SMALLEST_BLOCK:
        raise ReconError(
            f"no calibration region: coil maps need {SMALLEST_BLOCK} or more adjacent, fully sampled lines at the "
            f"centre of k-space, or a reference scan, and there are {block.shape[1]}"
        )
    mixing = whiten
    if block.shape[1] >= SMALLEST_BLOCK:
        principal = principal_coils(_mix(whiten, block), virtual_coils)
        mixing, colour = principal @ whiten, colour @ principal.conj().T
    white = _mix(mixing, kspace)

    width = max(own_block.shape[1], 8) if own_block.shape[1] >= SMALLEST_BLOCK or reference is None else 0
    guide = smooth_image(white, width) if width else smooth_image(resize(_mix(mixing, block), counts.shape), block.shape[1])
    brightness = np.linalg.norm(guide, axis=0)
    tissue = brightness >= C["bright"] * np.percentile(brightness, 99)

    if sensitivities is not None:
        maps = _mix(mixing, sensitivities)
        scale = np.linalg.norm(maps, axis=0).max()
        return Calibration(Encoding(maps / scale, weights), white, np.full(counts.shape, 1 / scale), tissue)
    if len(white) == 1:
        maps = np.exp(1j * np.angle(guide)).astype(np.complex64)
    else:
        coarse, eigenvalues = espirit(_mix(mixing, block))
        maps = refine_grid(coarse, guide)
    shading = np.linalg.norm(_mix(np.linalg.qr(colour, mode="r"), maps), axis=0)
    phase = np.angle(maps[0])
    if len(white) > 1:
        maps *= tissue | (interpolate(eigenvalues, counts.shape) > C["crop"])
    return Calibration(Encoding(maps, weights), white, shading, tissue, phase)
