"""Faults of real scans, added to a copy of centred k-space (coil, ky, kx)."""

from collections.abc import Sequence

import numpy as np

from recon_core.simulation.kspace import complex_noise


def with_spike(kspace: np.ndarray, line: int, column: int, strength: float = 1.0, seed: int = 0) -> np.ndarray:
    """One sample of every coil is off by `strength` times the largest sample, each with a phase of its own."""
    spoiled = kspace.copy()
    phases = np.exp(2j * np.pi * np.random.default_rng(seed).random(len(kspace)))
    spoiled[:, line, column] += strength * np.abs(kspace).max() * phases
    return spoiled


def with_lost_line(kspace: np.ndarray, line: int, noise_std: float, seed: int = 0) -> np.ndarray:
    """One line holds only noise."""
    spoiled = kspace.copy()
    spoiled[:, line] = complex_noise(spoiled[:, line].shape, noise_std, np.random.default_rng(seed))
    return spoiled


def with_motion(kspace: np.ndarray, lines: Sequence[int] | np.ndarray, shift: tuple[float, float]) -> np.ndarray:
    """The coil images lay `shift` pixels (y, x) aside while these lines were measured."""
    ky, kx = np.ix_(*[np.fft.fftshift(np.fft.fftfreq(size)) for size in kspace.shape[1:]])
    spoiled = kspace.copy()
    spoiled[:, lines] *= np.exp(-2j * np.pi * (ky * shift[0] + kx * shift[1]))[lines]
    return spoiled


def with_clipping(kspace: np.ndarray, share: float, each_coil: bool = False) -> np.ndarray:
    """Both parts of a sample stop at this share of the largest, of all coils or of its own."""
    parts = np.ascontiguousarray(kspace, np.complex64).view(np.float32)
    limit = np.float32(share) * np.abs(parts).max((1, 2) if each_coil else None, keepdims=True)
    return np.clip(parts, -limit, limit).view(np.complex64)


def with_carrier(kspace: np.ndarray, amplitudes: Sequence[complex], cycles: float, seed: int = 0) -> np.ndarray:
    """Each coil picks up a tone of these `cycles` a line, with a new phase in every line."""
    _, lines, length = kspace.shape
    turns = cycles * np.arange(length) / length + np.random.default_rng(seed).random((lines, 1))
    return (kspace + np.multiply.outer(amplitudes, np.exp(2j * np.pi * turns))).astype(np.complex64)
