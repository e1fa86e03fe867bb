"""Finds the samples at which a receiver saturated, and restores them.

What a sample lacks is a wave across the whole field of view of its readout. So the air beside the object shows it, even
where a filter or a mixing of the coils has left no common limit, and gives its size.
"""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from recon_core.checks.rails import has_rail, parts_of, steps_of

_SCREENED, _QUIET_LINES = 12, 8
#: Of the peak: the samples that a gentle saturation may have weakened. The fewest that explain the air are taken.
_LEVELS = (0.7, 0.4, 0.2)
_MOST_LINES, _MOST_SAMPLES = 256, 24  # to restore; and in each line
_FLAT = 0.1  # the deviation of the weakest line's magnitudes, over their mean
_RAMP = 0.15  # of the readout, at each end: tapered, so that the object does not ring into the air
_OVER_QUIETEST, _OF_BRIGHTEST = 2.5, (1e-4, 0.15)  # the power of air; at least and at most
_DIMMED = 2.0  # the power of air over the least, where a filter dims the ends of the readout
_FEWEST_AIR_POINTS = 6
_BRIGHTEST_AIR = 0.7  # in the strongest lines, over their mean power; more is an object without fine detail
_OVER_FLOOR, _UNEXPLAINED = 2.0, 0.02  # what may remain in the air: of its power in quiet lines, and of what was there
_SIGNIFICANCE = 10.0  # the power that each restored number explains, over that of the noise
_LEAST_LOSS = 0.01  # of the peak
_OUTWARDS = 0.69  # the cosine between the samples and what they lack; clipping gives 0.71 at least
_ADDED_NOISE = 0.015  # the share by which restoring may raise the image's variance
_RIDGE = 1e-9


class Clipping(NamedTuple):
    lines: list[int]  #: the readouts with clipped samples
    restored: dict[int, np.ndarray]  #: by readout; empty if the air does not determine them
    is_mended: bool = False  #: they were cut off at a limit. A gentle saturation also weakens samples that seem whole


class _Fit(NamedTuple):
    losses: np.ndarray  #: what the samples lack, axes (line, coil, sample)
    remaining: float  #: energy in the air
    unknowns: int
    gain: float  #: the variance of all the losses of one coil, over that of one real part of a sample
    is_at_rails: bool = False


def find_clipping(readouts: Sequence[np.ndarray], order: Sequence[int], are_parallel: bool) -> Clipping | None:
    """Of readouts (coil, sample) of one shape, whose `order` is from the strongest to the weakest.

    Only parallel ones share their air. Among others, clipping is known by its limit alone.
    """
    strongest = np.array([readouts[index] for index in order[:_SCREENED]])
    parts = parts_of(strongest).swapaxes(0, 1)
    steps, tops = steps_of(parts), parts.max((1, 2, 3))
    sizes = np.abs(readouts[order[-1]][tops.argmax()] / tops.max())
    if sizes.std() < _FLAT * sizes.mean() and sizes.mean() > 0.5:  # a point, which has no peak
        return None
    is_certain, rails = has_rail(parts, steps), np.where(tops > 0, tops - 1.01 * steps, np.inf)[:, None, None]
    lines = [index for index in order if (parts_of(readouts[index]) >= rails).any()] if is_certain else []
    failure = Clipping(lines, {}) if is_certain else None
    if not are_parallel or len(lines) > _MOST_LINES:
        return failure
    peak = float(np.linalg.norm(strongest, axis=1).max())

    def is_loud(index: int) -> bool:
        return index in lines or np.linalg.norm(readouts[index], axis=0).max() >= _LEVELS[-1] * peak

    loud = list(dict.fromkeys([*lines, *itertools.takewhile(is_loud, order[:_MOST_LINES])]))
    quiet = list(itertools.islice((index for index in order[len(loud) :] if index not in loud), _QUIET_LINES))
    scaled = np.array([readouts[index] for index in loud + quiet], complex) / peak
    samples, air = scaled[: len(loud)], _Air.of(scaled[len(loud) :]) if loud and quiet else None
    if air is None:
        return failure
    at_rails = parts_of(np.array([readouts[index] for index in loud])) >= rails
    fit = air.explanation(samples, at_rails, is_certain)
    if fit is None:
        return failure
    changed = np.flatnonzero(fit.losses.any((1, 2))).tolist()
    added = fit.gain * max(fit.remaining / (len(loud) * air.floor), 1) / (2 * len(readouts) * samples.shape[-1])
    restored = {loud[index]: peak * (samples[index] + fit.losses[index]) for index in changed}
    return Clipping(list(restored), restored, fit.is_at_rails) if added <= _ADDED_NOISE else Clipping([*restored], {})


@dataclass(frozen=True)
class _Air:
    """The points of a readout's profile that hold no object."""

    points: np.ndarray  #: boolean
    taper: np.ndarray
    floor: float  #: their energy in a quiet line, over all coils

    @classmethod
    def of(cls, quiet: np.ndarray) -> _Air | None:
        """From lines (line, coil, sample) that show the object, and are too weak to saturate."""
        length = quiet.shape[-1]
        from_end = np.minimum(np.arange(length), np.arange(length)[::-1]) + 1
        taper = np.sin(np.pi / 2 * np.minimum(from_end / (_RAMP * length), 1)) ** 2
        power = np.square(np.abs(np.fft.ifft(quiet * taper, norm="ortho"))).sum(1).mean(0)
        smooth = (np.roll(power, 1) + power + np.roll(power, -1)) / 3
        darkest, quarter, brightest = np.quantile(smooth, [0.03, 0.25, 1])
        level = _OVER_QUIETEST * min(quarter, _DIMMED * darkest) + _OF_BRIGHTEST[0] * brightest
        is_dark = smooth <= min(level, _OF_BRIGHTEST[1] * brightest)
        points = is_dark & np.roll(is_dark, 1) & np.roll(is_dark, -1)
        floor = float(power[points].sum())
        return cls(points, taper, floor) if points.sum() >= _FEWEST_AIR_POINTS and floor > 0 else None

    def explanation(self, samples: np.ndarray, at_rails: np.ndarray, is_certain: bool) -> _Fit | None:
        """The fewest losses that empty the air of lines (line, coil, sample), if saturation can account for them."""
        profiles = np.fft.ifft(samples * self.taper, norm="ortho") * self.points
        energy, floor = float(np.vdot(profiles, profiles).real), len(samples) * self.floor
        noise = self.floor / (2 * samples.shape[1] * self.points.sum())
        even = self.points.mean() * np.linalg.norm(samples * self.taper) ** 2  # if the air were as bright as the rest
        if not (is_certain or _LEAST_LOSS**2 * self.points.mean() + floor < energy < _BRIGHTEST_AIR * even):
            return None
        slopes, sizes = np.fft.fft(profiles, norm="ortho") * self.taper, np.linalg.norm(samples, axis=1)
        suspects = [np.broadcast_to((sizes >= level)[:, None, :, None], at_rails.shape) for level in _LEVELS]
        allowed, fits = _OVER_FLOOR * floor + _UNEXPLAINED * energy, []
        for chosen in [at_rails] if is_certain else [*suspects[::-1], at_rails]:
            if (fit := self._fit(slopes, chosen, energy)) is not None:
                if fit.remaining > allowed:
                    break
                fits.append(fit._replace(is_at_rails=chosen is at_rails))
        if not fits or is_certain:
            return fits[0] if fits else None
        fit = min(fits, key=lambda one: one.remaining + _SIGNIFICANCE * noise * one.unknowns)
        lacking = np.linalg.norm(fit.losses)
        outwards = np.vdot(samples, fit.losses).real / max(np.sum(np.abs(samples) * np.abs(fit.losses)), 1e-300)
        level = max(noise, noise * fit.remaining / floor)
        is_real = energy - fit.remaining > _SIGNIFICANCE * level * (fit.unknowns + 4)
        is_real &= sizes.flat[np.linalg.norm(fit.losses, axis=1).argmax()] >= _LEVELS[0]
        return fit if is_real and lacking > _LEAST_LOSS and outwards > _OUTWARDS else None

    def _fit(self, slopes: np.ndarray, suspects: np.ndarray, energy: float) -> _Fit | None:
        """Least squares for the `suspects` (line, coil, sample, part). None if they are too many."""
        losses, gain, overlaps = np.zeros_like(slopes), 0.0, np.fft.fft(self.points) / len(self.points)
        for line, own in enumerate(suspects):
            places = np.flatnonzero(own.any((0, 2)))
            if len(places) > min(_MOST_SAMPLES, self.points.sum() // 2):
                return None
            is_free = own[:, places].reshape(len(own), -1)
            at, units = np.repeat(places, 2), np.outer(self.taper[places], [1, 1j]).ravel()
            gram = (units.conj()[:, None] * units * overlaps[at[:, None] - at]).real
            ridge = np.where(is_free, _RIDGE, 1)[:, None] * np.eye(len(at))
            inverse = np.linalg.inv(gram * is_free[:, None] * is_free[..., None] + ridge)
            slope = np.ascontiguousarray(slopes[line][:, places]).view(float) * is_free
            step = -(inverse @ slope[..., None])[..., 0]
            losses[line][:, places] = step.view(complex)
            energy += float(np.vdot(step, slope))
            gain += float((inverse.diagonal(0, 1, 2) * is_free).sum()) / len(own)
        return _Fit(losses, energy, int(suspects.sum()), gain)
