"""From the image of the whitened problem to the intensity and phase that the raw coils see."""

from __future__ import annotations

import numpy as np

from recon_core.calibration.compression import mix_coils
from recon_core.numerics.power import energy


def strongest_coil(block: np.ndarray) -> np.ndarray:
    """The unit combination of raw coils with most signal in the block (coil, ky, kx), in phase with the first coil.

    It depends on the block alone, so images that share their calibration data have comparable phases.
    """
    samples = block.reshape(len(block), -1).astype(complex)
    strongest = np.linalg.eigh(samples @ samples.conj().T)[1][:, -1]
    return strongest * np.exp(-1j * np.angle(strongest[0]))


def shading_of(maps: np.ndarray, unmixing: np.ndarray, strongest: np.ndarray) -> tuple[np.ndarray, np.ndarray | None]:
    """`Coils.shading` and `CoilEncoding.display` for unit maps (set, virtual coil, y, x).

    They make the image the root sum of squares of the raw coils' images, so it does not depend on how the coils were
    whitened. Its phase is the one that the `strongest` combination of raw coils sees.
    """
    seen = [mix_coils(strongest.conj() @ unmixing, one) for one in maps]
    raw = [mix_coils(np.linalg.qr(unmixing).R, one) for one in maps]  # as long and as parallel as among the raw coils
    gain = np.sqrt(energy(raw[0]))
    shading = gain * np.exp(1j * np.angle(seen[0]))
    if len(maps) == 1:
        return shading[None], None
    along = ratio((raw[0].conj() * raw[1]).sum(0), gain**2)
    across = ratio(np.linalg.norm(raw[1] - along * raw[0], axis=0), gain)
    second = shading * ratio(seen[1] - along * seen[0], across * seen[0])
    return np.array([shading, second]), np.array([along, across])


def ratio(above: np.ndarray, below: np.ndarray) -> np.ndarray:
    """The quotient, and 0 where there is none."""
    return np.divide(above, below, out=np.zeros(above.shape, np.result_type(above, below)), where=below != 0)
