"""What is kept of a chain after burn-in. None of it grows with the chain's length."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from recon_core.encodings.cartesian import from_planes, to_planes
from recon_core.model.posterior import Motion
from recon_core.numerics.compiled import kernel
from recon_core.numerics.fourier import resize, to_image, to_kspace

_TRACE_POINTS = 1024
_HEAT_POWER = 0.85  # of the control variate; any value from 0.7 to 1 does about as well


@kernel
def _accumulate(image: np.ndarray, origin: np.ndarray, sums: np.ndarray) -> None:
    """sums (4, x, y) += the real and imaginary parts, the magnitude less `origin`, and the square of that."""
    has_imag = len(image) == 2
    for x in range(image.shape[1]):
        real, imag, start = image[0, x], image[len(image) - 1, x], origin[x]
        sum_real, sum_imag, first, second = sums[0, x], sums[1, x], sums[2, x], sums[3, x]
        for y in range(len(real)):
            a, b = real[y], imag[y] if has_imag else np.float32(0)
            deviation = (np.sqrt(a * a + b * b) if has_imag else a) - start[y]
            sum_real[y] += a
            sum_imag[y] += b
            first[y] += deviation
            second[y] += deviation * deviation


@kernel
def _accumulate_heat(image: np.ndarray, velocity: np.ndarray, half_step: np.float32, heat: np.ndarray) -> None:
    """heat (x, y) += the squared velocity of the magnitude, taken at mid-step, where it is a unit normal."""
    for x in range(image.shape[1]):
        real, imag, total = image[0, x], image[len(image) - 1, x], heat[x]
        real_speed, imag_speed = velocity[0, x], velocity[len(image) - 1, x]
        if len(image) == 1:
            for y in range(len(real)):
                total[y] += real_speed[y] * real_speed[y]
            continue
        for y in range(len(real)):
            a, b = real[y] - half_step * real_speed[y], imag[y] - half_step * imag_speed[y]
            total[y] += (a * real_speed[y] + b * imag_speed[y]) ** 2 / (a * a + b * b + np.float32(1e-20))


def magnitude(planes: np.ndarray) -> np.ndarray:
    """The magnitude of complex planes (part, ...); a real image is its own."""
    return np.hypot(planes[0], planes[1]) if len(planes) == 2 else planes[0].copy()


class Thinned:
    """At most `capacity` evenly spaced items of a series of any length."""

    def __init__(self, capacity: int) -> None:
        self.items: list[np.ndarray] = []
        self.stride = 1
        self._capacity, self._seen = capacity, 0

    def offer(self, make: Callable[[], np.ndarray]) -> None:
        """Count one more item of the series, and keep `make()` if it is due."""
        self._seen += 1
        if self._capacity and self._seen % self.stride == 0:
            self.items.append(make())
            if len(self.items) == self._capacity:
                self.items, self.stride = self.items[1::2], 2 * self.stride


class Moments:
    """Running sums of one chain on the output grid (x, y), traces of some `probes` pixels, and a few `samples`."""

    def __init__(self, start: np.ndarray, output_shape: tuple[int, int], probes: np.ndarray, samples: int = 0) -> None:
        self._output_shape, self._probes = output_shape, probes
        self._origin = magnitude(self._on_output_grid(start))
        self._sums = np.zeros((4, *self._origin.shape))
        self._heat = np.zeros(self._origin.shape)
        self.count = 0
        self.traces = Thinned(_TRACE_POINTS)
        self.samples = Thinned(2 * samples)

    def _on_output_grid(self, image: np.ndarray) -> np.ndarray:
        if image.shape[:0:-1] == self._output_shape:
            return image
        gain = math.sqrt(math.prod(self._output_shape) / image[0].size)
        return to_planes(gain * to_image(resize(to_kspace(from_planes(image)), self._output_shape)), len(image))

    def add(self, image: np.ndarray, motion: Motion | None = None) -> None:
        shown = self._on_output_grid(image)
        if motion is not None and shown is image:
            _accumulate_heat(image, motion.velocity, np.float32(motion.step / 2), self._heat)
        _accumulate(shown, self._origin, self._sums)
        self.count += 1
        self.traces.offer(lambda: magnitude(image.reshape(len(image), -1)[:, self._probes]))
        self.samples.offer(lambda: magnitude(shown))

    def mean(self) -> np.ndarray:
        """Of the complex image."""
        return (self._sums[0] + 1j * self._sums[1]) / self.count

    def temperature(self) -> np.ndarray:
        """How hot each pixel happened to run; the expectation is 1, which is also the value without velocities."""
        return np.where(self._heat > 0, self._heat / self.count, 1)

    def magnitude_moments(self) -> tuple[np.ndarray, np.ndarray]:
        """The mean and the variance of the magnitude."""
        first, second = self._sums[2:] / self.count
        return self._origin + first, np.maximum(second - first**2, 0)


def chain_variances(chains: list[Moments]) -> np.ndarray:
    """Each chain's estimate of the variance of the magnitude about the mean of all, axes (chain, x, y).

    A pixel that ran hot by chance also strayed further. Its temperature is known to average 1, so it serves as a
    control variate, and about halves the steps that a given precision takes.
    """
    means, variances = map(np.array, zip(*(chain.magnitude_moments() for chain in chains), strict=True))
    temperatures = np.array([chain.temperature() for chain in chains], np.float32)
    return (variances + (means - means.mean(0)) ** 2) / temperatures**_HEAT_POWER


def probe_traces(chains: list[Moments]) -> np.ndarray:
    """Magnitudes of the probed pixels, axes (chain, draw, pixel)."""
    return np.array([chain.traces.items for chain in chains])
