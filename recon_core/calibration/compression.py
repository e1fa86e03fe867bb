"""Coil compression that drops only what lies near the noise floor."""

import numpy as np


def principal_coils(block: np.ndarray, at_least: int = 1, slices: int = 1) -> np.ndarray:
    """Orthonormal rows (virtual coil, coil), strongest first, from a whitened calibration block (coil, ky, kx).

    Beyond the first `at_least`, a virtual coil is dropped only if, even at the centre of k-space, it holds less
    signal than noise. A fixed count would cost a scan of high SNR much of its power to unfold.
    The block may hold the samples of several `slices` side by side, whose signals add up in the scan.
    """
    samples = block.reshape(len(block), -1).astype(complex)
    power, directions = np.linalg.eigh(samples @ samples.conj().T / (2 * samples.shape[1]))
    noise_edge = (1 + np.sqrt(len(block) / samples.shape[1])) ** 2  # the largest eigenvalue of pure noise
    count = max(at_least, int(np.sum(power > 1 / slices + noise_edge)))
    return directions[:, ::-1][:, :count].conj().T


def mix_coils(matrix: np.ndarray, coils: np.ndarray) -> np.ndarray:
    """The matrix (new coil, coil) applied to an array (coil, ...), in single precision."""
    return np.tensordot(matrix.astype(np.complex64), coils, 1)
