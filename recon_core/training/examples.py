"""Complex images as the prior meets them, made from magnitude images and from fully sampled scans.

A magnitude image gets what a scan would give it: coil shading, a phase, and the ringing of a finite k-space. Then its
smooth phase is taken out, as the coil maps do.
"""

from __future__ import annotations

import numpy as np
from scipy import ndimage

from recon_core.calibration.fine_grid import smooth_image
from recon_core.numerics.fourier import resize, to_image, to_kspace
from recon_core.simulation.kspace import smooth_phase
from recon_core.simulation.phantoms import grid

SMALLEST = 64  #: pixels along each side of an example
Random = np.random.Generator


def log_uniform(random: Random, low: float, high: float) -> float:
    return float(np.exp(random.uniform(np.log(low), np.log(high))))


def _field(shape: tuple[int, ...], cycles: float, random: Random) -> np.ndarray:
    """A smooth random image of unit deviation, with about this many cycles across it."""
    side = int(6 * cycles) + 2
    offsets = np.arange(side) - side // 2
    spectrum = random.normal(size=(side, side)) * np.exp(
        2j * np.pi * random.random((side, side)) - (offsets[:, None] ** 2 + offsets**2) / (2 * cycles**2)
    )
    values = to_image(resize(spectrum.astype(np.complex64), shape)).real
    return values / values.std()


def tissue_mean(image: np.ndarray) -> float:
    values = np.abs(image)
    return float(values[values >= 0.1 * np.percentile(values, 99)].mean())


def phantom(random: Random, side: int = 320) -> np.ndarray:
    """A vessel with inserts of even brightness: ellipses and boxes."""
    y, x = grid((side, side))
    image = np.zeros((side, side), np.float32)
    for index in range(random.integers(6, 50)):
        size = 0.85 if index == 0 else log_uniform(random, 0.015, 0.45)
        centre = 0 if index == 0 else complex(*random.uniform(-0.55, 0.55, 2))
        turn = np.exp(1j * random.choice([0, random.uniform(0, np.pi)]))
        place = (x + 1j * y - centre) * turn / size
        along, across = np.abs(place.real), np.abs(place.imag) * log_uniform(random, 1, 6 if index else 1.3)
        distance = np.maximum(along, across) if index and random.random() < 0.4 else np.hypot(along, across)
        image[distance < 1] = 1 if index == 0 else random.choice([0, random.uniform(0, 2), random.uniform(0.8, 1.2)])
    return image


def _without_noise_floor(image: np.ndarray) -> np.ndarray:
    """A magnitude image's air is not zero, as a complex image's is."""
    air = image[ndimage.maximum_filter(image, 9) < 0.1 * np.percentile(image, 99)]
    floor = 1.5 * np.median(air[air > 0]) if air.any() else 0.0
    return np.sqrt(np.maximum(image**2 - floor**2, 0))


def _with_spots(image: np.ndarray, zoom: float, random: Random) -> np.ndarray:
    """Small lesions, bright and dark, so that the prior does not learn that there are none."""
    change = np.zeros_like(image)
    change.flat[random.integers(image.size, size=25)] = random.normal(0, 0.25, 25)
    radius = zoom * random.uniform(0.7, 2.5)
    offsets = np.arange(-int(radius), int(radius) + 1)
    disc = np.hypot(offsets[:, None], offsets) <= radius
    return image * np.exp(ndimage.grey_dilation(change, footprint=disc) + ndimage.grey_erosion(change, footprint=disc))


def _with_phase(image: np.ndarray, zoom: float, random: Random) -> np.ndarray:
    """The phase of an echo off centre and, as in a gradient echo, of fat, of air and bone, and of the tissue."""
    shape = image.shape
    y, x = grid(shape)
    phase = smooth_phase(shape, random.uniform(0, 3), random)
    phase += log_uniform(random, 0.1, 6) * (random.normal() * x + random.normal() * y)
    if random.random() < 0.3:
        return image * np.exp(1j * phase)
    strength, level = log_uniform(random, 0.15, 1.5), image / tissue_mean(image)
    cycles = log_uniform(random, 2, 12)
    phase += 0.5 / cycles * strength * random.random() * _field(shape, cycles, random)
    ky, kx = np.fft.fftfreq(shape[0])[:, None], np.fft.fftfreq(shape[1])
    dipole = np.cos(2 * np.arctan2(ky, kx) + random.uniform(0, 2 * np.pi)) * random.random() + random.normal(0, 0.4)
    sources = np.exp(-4 * level) * (1 + _field(shape, 8, random)) + random.normal(0, 0.3) * level
    phase += strength * np.fft.ifft2(np.fft.fft2(sources) * dipole * np.exp(-20 * (ky**2 + kx**2))).real
    body = ndimage.binary_fill_holes(ndimage.maximum_filter(level, 7) > 0.25)
    depth = ndimage.distance_transform_edt(body) / random.uniform(0.03, 0.07) / min(shape)
    fat = np.clip(4 * (1 - depth), 0, 1) * np.clip(level * (1 + 0.4 * _field(shape, 20, random)), 0, 1)
    shifted = np.roll(image * fat, round(zoom * random.normal(0, 0.7)), random.integers(2))
    return (image * (1 - fat) + shifted * np.exp(1j * random.normal(0, 1.5 * strength))) * np.exp(1j * phase)


def from_magnitude(image: np.ndarray, random: Random) -> np.ndarray:
    """One example (y, x) of a magnitude image, at a random, coarser resolution."""
    image = _without_noise_floor(image.astype(np.float32) / np.float32(image.max()))
    image = image ** log_uniform(random, 0.7, 1.3) * np.exp(random.uniform(0, 0.4) * _field(image.shape, 1, random))
    zoom = min(log_uniform(random, 1.15, 3.6), min(image.shape) / SMALLEST)
    if random.random() < 0.3:
        image = _with_spots(image, zoom, random)
    shape = [max(round(size / zoom), SMALLEST) for size in image.shape]
    kspace = resize(to_kspace(_with_phase(image, zoom, random).astype(np.complex64)), shape)
    if random.random() < 0.25:  # the signal decays along an echo train, or the scanner filters it
        y, x = grid(kspace.shape)
        kspace *= np.exp(-random.uniform(0, 1.5) * (y**2 + random.random() * x**2))
    if random.random() < 0.06:  # maps that a user gives leave the phase in the image
        return to_image(kspace * np.exp(2j * np.pi * random.random())).astype(np.complex64)
    guide = smooth_image(kspace[None], random.choice([12, 16, 24, 24, 24]))[0]
    return (to_image(kspace) * np.exp(-1j * np.angle(guide))).astype(np.complex64)


def patch(example: np.ndarray, side: int, random: Random) -> np.ndarray:
    """A square of an example about a point of its tissue, turned at random, with the tissue's mean at 1."""
    level = tissue_mean(example[::2, ::2])
    for _ in range(20):
        centre = random.integers(example.shape)
        if abs(example[tuple(centre)]) > 0.2 * level:
            break
    y, x = np.clip(centre - side // 2, 0, np.subtract(example.shape, side))
    square = np.rot90(example[y : y + side, x : x + side], int(random.integers(4))) / np.float32(level)
    square = square.T if random.random() < 0.5 else square
    return square.conj() if random.random() < 0.5 else square
