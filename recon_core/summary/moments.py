"""What is kept of a chain after burn-in. None of it grows with the chain's length."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from recon_core.model.image import from_parts, magnitude, to_parts
from recon_core.numerics.compiled import kernel
from recon_core.numerics.fourier import resize, to_image, to_kspace
from recon_core.samplers.base import Flight

_TRACE_POINTS = 1024
_ROUGH_STRIDE = 10
_HEAT_POWER = 0.85  # of the control variate; any value from 0.7 to 1 does about as well


@kernel
def _accumulate(channels: np.ndarray, origin: np.ndarray, squares: np.ndarray, sums: np.ndarray) -> None:
    """sums (2 + channel, x, y) += the magnitude less `origin`, the square of that, and the channels themselves."""
    for x in range(channels.shape[1]):
        squares[:] = 0
        for channel in range(len(channels)):
            values, total = channels[channel, x], sums[2 + channel, x]
            for y in range(len(values)):
                total[y] += values[y]
                squares[y] += values[y] * values[y]
        signed, start, first, second = channels[0, x], origin[x], sums[0, x], sums[1, x]
        for y in range(len(squares)):
            deviation = (np.sqrt(squares[y]) if len(channels) > 1 else signed[y]) - start[y]
            first[y] += deviation
            second[y] += deviation * deviation


@kernel
def _accumulate_heat(
    channels: np.ndarray, velocity: np.ndarray, half_step: np.float32, scratch: np.ndarray, heat: np.ndarray
) -> None:
    """heat (x, y) += the squared velocity of the magnitude, taken at mid-step, where it is a unit normal."""
    along, squares = scratch[0], scratch[1]
    for x in range(channels.shape[1]):
        along[:], squares[:] = 0, np.float32(1e-20)
        for channel in range(len(channels)):
            values, speeds = channels[channel, x], velocity[channel, x]
            for y in range(len(values)):
                position = values[y] - half_step * speeds[y]
                along[y] += position * speeds[y]
                squares[y] += position * position
        total = heat[x]
        for y in range(len(total)):
            total[y] += along[y] * along[y] / squares[y]


def _channels(parts: np.ndarray) -> np.ndarray:
    """Components and parts along one axis: all count alike towards the magnitude."""
    return parts.reshape(-1, *parts.shape[2:])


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
    """Running sums of one chain on the output grid (x, y), and traces of some `probes` pixels.

    `show` is the encoding's `shown`, for an image of several components.
    """

    def __init__(
        self,
        start: np.ndarray,
        output_shape: tuple[int, int],
        probes: np.ndarray,
        show: Callable[[np.ndarray], np.ndarray] = np.asarray,
    ) -> None:
        self._output_shape, self._probes, self._show = output_shape, probes, show
        self._is_interpolated = start.shape[:1:-1] != output_shape
        first = self._on_output_grid(show(start))
        self._shape, self._origin = first.shape, magnitude(first)
        self._sums = np.zeros((2 + len(_channels(first)), *self._origin.shape))
        self._heat = np.zeros(self._origin.shape)
        self._scratch = np.zeros((2, output_shape[0]), np.float32)
        self._rough_sum = np.zeros_like(start)
        self.count = 0
        self.traces = Thinned(_TRACE_POINTS)

    def _on_output_grid(self, image: np.ndarray) -> np.ndarray:
        if not self._is_interpolated:
            return image
        gain = math.sqrt(math.prod(self._output_shape) / image[0, 0].size)
        return to_parts(gain * to_image(resize(to_kspace(from_parts(image)), self._output_shape)), image.shape[1])

    def shown(self, image: np.ndarray) -> np.ndarray:
        """A sample as the chain holds it, in parts on the output grid."""
        return self._on_output_grid(self._show(image))

    def magnitude(self, image: np.ndarray) -> np.ndarray:
        """Of the same, axes (x, y)."""
        return magnitude(self.shown(image))

    def add(self, image: np.ndarray, flight: Flight | None = None) -> None:
        if flight is not None and not self._is_interpolated:
            half_step = np.float32(flight.step / 2)
            _accumulate_heat(_channels(image), _channels(flight.velocity), half_step, self._scratch, self._heat)
        shown = self._show(image)
        output = self._on_output_grid(shown)
        _accumulate(_channels(output), self._origin, self._scratch[0], self._sums)
        if self.count % _ROUGH_STRIDE == 0:
            self._rough_sum += image
        self.count += 1
        self.traces.offer(lambda: magnitude(shown.reshape(*shown.shape[:2], -1).take(self._probes, -1)))

    def mean(self) -> np.ndarray:
        """Of the image that is shown, axes (component, y, x)."""
        return from_parts(self._sums[2:].reshape(self._shape)) / self.count

    def rough_mean(self) -> np.ndarray:
        """Of every tenth sample as the chain holds it, in parts (component, part, x, y)."""
        return self._rough_sum / math.ceil(self.count / _ROUGH_STRIDE)

    def temperature(self, where: np.ndarray | None = None) -> np.ndarray:
        """Each pixel's mean squared velocity. Its expectation is 1, which is also the value without velocities."""
        heat = self._heat if where is None else self._heat[where]
        return np.where(heat > 0, heat / self.count, 1)

    def magnitude_moments(self, where: np.ndarray | None = None) -> tuple[np.ndarray, np.ndarray]:
        """The mean and the variance of the magnitude."""
        origin, first, second = (one if where is None else one[where] for one in (self._origin, *self._sums[:2]))
        first = first / self.count
        return origin + first, np.maximum(second / self.count - first**2, 0)


def chain_variances(chains: list[Moments], where: np.ndarray | None = None) -> np.ndarray:
    """Each chain's estimate of the variance of the magnitude about the mean of all, axes (chain, x, y).

    With `where` (x, y), of those pixels alone.

    A pixel whose temperature was high by chance also strayed further. The temperature is known to average 1, so it
    serves as a control variate, and about halves the steps that a given precision takes.
    """
    means, variances = map(np.array, zip(*(chain.magnitude_moments(where) for chain in chains), strict=True))
    temperatures = np.array([chain.temperature(where) for chain in chains], np.float32)
    return (variances + (means - means.mean(0)) ** 2) / temperatures**_HEAT_POWER


def probe_traces(*members: list[Moments]) -> np.ndarray:
    """Magnitudes of the probed pixels of each member's chains, axes (chain, draw, pixel)."""
    return np.concatenate([[chain.traces.items for chain in chains] for chains in members], axis=2)
