"""Fully sampled multi-coil k-space of any image."""

import math
from dataclasses import dataclass

import numpy as np

from recon_core.numerics.fourier import resize, to_kspace
from recon_core.simulation.coils import coil_sensitivities
from recon_core.simulation.phantoms import grid


@dataclass(frozen=True)
class SimulatedSlice:
    """Simulated k-space and the truth behind it, all complex64."""

    kspace: np.ndarray  #: centred and fully sampled, axes (coil, ky, kx); multiply by a mask to undersample
    sensitivities: np.ndarray  #: axes (coil, y, x), with unit root sum of squares
    image: np.ndarray  #: the object with its phase and without noise, axes (y, x)


def smooth_phase(shape: tuple[int, int], radians: float, generator: np.random.Generator) -> np.ndarray:
    """A random quadratic surface, axes (y, x), whose largest absolute value is `radians`."""
    y, x = grid(shape)
    terms = np.stack(np.broadcast_arrays(x, y, x * y, x**2, y**2))
    surface = np.tensordot(generator.normal(size=len(terms)), terms, 1)
    return radians * surface / np.abs(surface).max()


def complex_noise(shape: tuple[int, ...], std: float, generator: np.random.Generator) -> np.ndarray:
    """White complex64 noise with standard deviation `std` in each real part."""
    return np.float32(std) * generator.standard_normal((*shape, 2), np.float32).view(np.complex64)[..., 0]


def simulate_kspace(
    image: np.ndarray, coils: int = 8, noise_std: float = 0.0, *, phase: float = 2.0, seed: int = 0
) -> SimulatedSlice:
    """Measure `image`, axes (y, x), through a ring of coils.

    `noise_std` is σ of each real part of a sample; the transform is orthonormal, so it is in the image's units.
    `phase` is the peak, in radians, of a smooth phase given to the object; 0 leaves the image as it is.
    """
    generator = np.random.default_rng(seed)
    rows, columns = image.shape
    truth = (image * np.exp(1j * smooth_phase((rows, columns), phase, generator))).astype(np.complex64)
    sensitivities = coil_sensitivities((rows, columns), coils)
    kspace = to_kspace(sensitivities * truth) + complex_noise(sensitivities.shape, noise_std, generator)
    return SimulatedSlice(kspace.astype(np.complex64), sensitivities, truth)


def fold_over(images: np.ndarray, rows: int) -> np.ndarray:
    """Coil images (..., y, x) in a field of view of only `rows`: what lies outside wraps round."""
    layers = math.ceil(images.shape[-2] / rows) | 1  # an odd number of them keeps the centre in place
    padded = resize(images, (layers * rows, images.shape[-1]))
    return padded.reshape(*images.shape[:-2], layers, rows, -1).sum(-3)
