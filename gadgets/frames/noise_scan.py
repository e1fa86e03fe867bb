"""The receiver noise, from a scan's noise lines."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from gadgets.mrd.coils import channels_of
from recon_core.checks.carriers import without_carriers
from recon_core.errors import ReconError

if TYPE_CHECKING:
    import ismrmrd

FEWEST_SAMPLES = 16
_OFFSET_SIGNIFICANCE = 20.0  # the squared mean over its variance
_STEPS, _NEAR_ZERO = 4096, 0.01  # to which a carrier's frequency is rounded, and below which it may be an offset


@dataclass
class _Sums:
    """Running sums over the lines of one channel count and dwell time. Only the raw ones hold the carriers."""

    products: np.ndarray  #: of n n^H, axes (coil, coil)
    total: np.ndarray  #: of n, axis (coil,)
    raw_total: np.ndarray
    raw_power: np.ndarray  #: of |n|², axis (coil,)
    carriers: set[float] = field(default_factory=set)  #: in cycles a sample
    samples: int = 0
    passband_power: float = 0.0  #: the power in the central half of the band, scaled to the whole band

    @classmethod
    def empty(cls, coils: int) -> _Sums:
        return cls(
            np.zeros((coils, coils), complex), np.zeros(coils, complex), np.zeros(coils, complex), np.zeros(coils)
        )

    @property
    def has_offset(self) -> bool:
        return bool(np.any(np.abs(self.raw_total) ** 2 > _OFFSET_SIGNIFICANCE * self.raw_power))

    @property
    def offset(self) -> np.ndarray:
        """The mean of each coil's samples if any is beyond chance, and otherwise zeros."""
        is_real = np.abs(self.total) ** 2 > _OFFSET_SIGNIFICANCE * self.products.diagonal().real
        return self.total / self.samples * is_real.any()


@dataclass
class NoiseScan:
    """Noise lines as running sums. It is false until it holds some."""

    coil_names: tuple[str, ...] = ()
    lines: int = 0
    _sums: dict[tuple[int, float], _Sums] = field(default_factory=dict, repr=False)

    def __bool__(self) -> bool:
        return self.lines > 0

    def add(self, acquisition: ismrmrd.Acquisition) -> None:
        """Take in one noise line. A line that is empty, all zero or not finite is ignored."""
        end = max(acquisition.data.shape[1] - acquisition.discard_post, 0)
        samples = acquisition.data[:, acquisition.discard_pre : end].astype(np.complex128)
        if not samples.any() or not np.isfinite(samples).all():
            return
        coils, count = samples.shape
        dwell_time = float(acquisition.sample_time_us)
        key = (coils, dwell_time if 0 < dwell_time < np.inf else 0.0)
        if key not in self._sums and len(self._sums) >= 16:
            raise ReconError("the noise lines exceed the limit of 16 different channel counts and dwell times")
        sums = self._sums.setdefault(key, _Sums.empty(coils))
        sums.raw_total += samples.sum(1)
        sums.raw_power += np.square(np.abs(samples)).sum(1)
        samples, carriers = without_carriers(samples)
        sums.carriers.update(round(one * _STEPS) / _STEPS for one in carriers)
        sums.products += samples @ samples.conj().T
        sums.total += samples.sum(1)
        sums.samples += count
        passband = np.fft.fft(samples, norm="ortho")[:, np.abs(np.fft.fftfreq(count)) <= 0.25]
        sums.passband_power += float(np.mean(np.abs(passband) ** 2)) * samples.size
        self.lines += 1

    @property
    def dwell_times(self) -> list[float]:
        """In µs; 0 where the lines do not say."""
        return sorted({dwell_time for _, dwell_time in self._sums})

    @property
    def has_offset(self) -> bool:
        """Whether the receiver adds a constant to its samples."""
        return any(sums.has_offset for sums in self._sums.values())

    def carriers(self, dwell_time: float) -> list[float]:
        """The narrow-band interference in the lines, in cycles a sample of this dwell time (µs). An offset is none."""
        return [
            frequency * (dwell_time / own if own > 0 and dwell_time > 0 else 1.0)
            for (_, own), sums in self._sums.items()
            for frequency in sums.carriers
            if abs(frequency) > _NEAR_ZERO
        ]

    def covariance(self, coils: int, dwell_time: float, coil_names: Sequence[str] = ()) -> np.ndarray:
        """E[n n^H] of one sample of a line with these coils and this dwell time (µs), axes (coil, coil).

        Variance goes as 1 / dwell time; where either time is unknown, they are taken as equal.
        Raises ReconError if these noise lines do not cover those coils.
        """
        channels, order = self._match(coils, coil_names)
        products, samples, passband_power = np.zeros((channels, channels), np.complex128), 0, 0.0
        for (count, own_dwell_time), sums in sorted(self._sums.items()):
            if count == channels:
                scale = own_dwell_time / dwell_time if own_dwell_time > 0 and dwell_time > 0 else 1.0
                products += scale * (sums.products - sums.samples * np.outer(sums.offset, sums.offset.conj()))
                passband_power += scale * (sums.passband_power - 2 * sums.samples * np.sum(np.abs(sums.offset) ** 2))
                samples += sums.samples
        if samples < FEWEST_SAMPLES:
            raise ReconError(f"the noise scan has only {samples} samples")
        # The receiver's filter falls off towards the edges of the band, which oversampling cuts away. The image
        # sees the flat centre, so the covariance is scaled up to that level if the excess is beyond chance.
        gain = passband_power / products.trace().real
        if gain < 1 + max(0.05, 4 / np.sqrt(samples * channels)):
            gain = 1.0
        return _shrink(gain * products[np.ix_(order, order)] / samples, samples)

    def _match(self, coils: int, names: Sequence[str]) -> tuple[int, list[int]]:
        """The channel count of the lines to use, and the channel in them of each coil."""
        counts = {count for count, _ in self._sums}
        if len(names) == coils and len(self.coil_names) in counts and (order := channels_of(names, self.coil_names)):
            return len(self.coil_names), order
        if coils not in counts:
            raise ReconError(f"the noise scan has {max(counts, default=0)} channels and the data {coils}")
        return coils, list(range(coils))


def _shrink(covariance: np.ndarray, samples: int) -> np.ndarray:
    """Pull correlations towards zero by the share that chance explains, so that a short scan whitens safely.

    The weight is that of Schäfer and Strimmer (2005), for Gaussian noise.
    """
    live = np.flatnonzero(covariance.diagonal().real > 0)
    deviations = np.sqrt(covariance.diagonal().real[live])
    squared = np.abs(covariance[np.ix_(live, live)] / np.outer(deviations, deviations)) ** 2
    squared = squared[~np.eye(len(live), dtype=bool)]
    weight = min(1.0, np.sum(1 - squared) / samples / squared.sum()) if squared.any() else 0.0
    return (1 - weight) * covariance + weight * np.diag(covariance.diagonal())
