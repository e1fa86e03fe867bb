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
