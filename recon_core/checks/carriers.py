"""Finds carriers, the narrow-band interference that paints a zipper across the image, and subtracts them.

A carrier has one frequency and one pattern among the coils, and a new phase in every readout. It is as strong at the
ends of a readout, and in the outer ones, as at the centre of k-space. So it is measured where the object is weak.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

_FEWEST_SAMPLES, _FEWEST_LINES, _FEWEST_IF_KNOWN = 24, 16, 4
_SCREENED, _STUDIED = 24, 256  # lines
_CANDIDATES, _MOST_CARRIERS = 3, 6
_BESIDE = np.array([-4, -3, -2, 2, 3, 4])  # in cycles a readout: where the object and the noise are taken to be alike
_CHANCE = 12.0  # standard errors of a mean power
_STEADY, _LASTING = 2.0, 1.6  # by how much its power may fall in some of the lines, and differ along a readout
_RANDOM = 3.2  # the kurtosis of its image along the phase encoding. Random phases give 2, and points of the object more
_UNEVEN = 0.1  # of its amplitude, from one readout to the next
_MANY_LINES, _PLAIN = 64, 10.0  # with these, and this power over that beside it, the amplitude may vary
_LOST_DETAIL = 1.5  # the variance of what is subtracted with a carrier, over that which the noise alone would give
_STRETCHES = 16  # of a readout, over which the object's power is averaged
_LONE_PEAK = 22.0  # the power of two adjacent frequencies in a long line of noise, over the mean of the others


class Carrier(NamedTuple):
    frequency: float  #: in cycles a sample, from −0.5 to 0.5
    costs_detail: bool  #: the object has fine detail at that frequency, which cannot be told from it


class Circumstances(NamedTuple):
    """What tells a carrier from the object."""

    steps: np.ndarray  #: of the readouts, axes (readout, 2)
    are_parallel: bool  #: if not, a ring in the object has one frequency too, but is not as strong in every readout
    #: The frequencies in a noise scan. Elsewhere a carrier that keeps step with the scan passes for a point.
    known: Sequence[float] = ()


class _Estimate(NamedTuple):
    carrier: Carrier
    pattern: np.ndarray  #: axis (coil,)
    listener: np.ndarray  #: the combination of coils that hears the pattern with gain 1, and least else
    amplitude: float | None  #: as it is heard, if it is steady

    def removed_from(self, samples: np.ndarray) -> np.ndarray:
        """Axes (line, coil, sample). Zeros in every coil are padding, and stay."""
        wave, heard = _waves(self.carrier.frequency, samples), (self.listener @ samples)[:, None]
        is_measured, rest = np.asarray(samples.any(1, keepdims=True)), heard
        for _ in range(3):
            weights = _weights(rest, is_measured)
            sizes = (heard * weights) @ wave.conj()
            rest = heard - sizes[..., None] * wave
        if self.amplitude is not None:  # the mean over the phases that the line allows
            variances = (np.square(weights) * _power(rest)).sum(-1) + 1e-30
            certainties = 2 * self.amplitude * np.abs(sizes) / variances
            sizes = self.amplitude * np.exp(1j * np.angle(sizes)) * certainties / (0.5 + np.hypot(certainties, 1.5))
        return samples - self.pattern[:, None] * sizes[..., None] * wave * is_measured


def find_carriers(
    readouts: Sequence[np.ndarray], order: Sequence[int], scan: Circumstances
) -> tuple[list[Carrier], dict[int, np.ndarray]]:
    """The carriers in readouts (coil, sample) of one shape and, if there are any, each readout without them.

    Their `order` is from the strongest to the weakest.
    """
    if len(readouts) < (_FEWEST_IF_KNOWN if scan.known else _FEWEST_LINES) or readouts[0].shape[1] < _FEWEST_SAMPLES:
        return [], {}
    scale = float(np.abs(readouts[order[0]]).max())
    candidates = _candidates(np.array([readouts[index] for index in order[-_SCREENED:]]) / np.float32(scale))
    if not candidates:
        return [], {}
    chosen = list(order[::-1][: min(max(len(order) * 3 // 4, _FEWEST_LINES), _STUDIED)])
    samples, estimates = np.array([readouts[index] for index in chosen], complex) / scale, list[_Estimate]()
    scan = scan._replace(steps=scan.steps[chosen])
    while len(estimates) < _MOST_CARRIERS:
        each = (_estimate(samples, scan, coil, frequency) for coil, frequency in candidates)
        if (estimate := next(filter(None, each), None)) is None:
            break
        estimates.append(estimate)
        samples = estimate.removed_from(samples)
        candidates = _candidates(samples[:_SCREENED])
    cleaned = {}
    for index, readout in enumerate(readouts if estimates else ()):
        line = readout[None].astype(complex) / scale
        for estimate in estimates:
            line = estimate.removed_from(line)
        cleaned[index] = (scale * line[0]).astype(readout.dtype)
    is_crowded = len(estimates) == _MOST_CARRIERS
    return [Carrier(one.carrier.frequency, one.carrier.costs_detail or is_crowded) for one in estimates], cleaned


def without_carriers(noise: np.ndarray) -> tuple[np.ndarray, list[float]]:
    """One line of noise (coil, sample) less the carriers that stand out in it alone, and their frequencies."""
    frequencies: list[float] = []
    while noise.shape[1] >= _FEWEST_SAMPLES and len(frequencies) < _MOST_CARRIERS:
        power = _power(np.fft.fft(noise))
        pairs = power + np.roll(power, -1, 1)
        others = (power.sum(1) - pairs.max(1)) / (power.shape[1] - 2)
        excess = pairs.max(1) / np.maximum(others, 1e-12 * pairs.max() + 1e-300)
        if excess[coil := int(excess.argmax())] < _LONE_PEAK * (1 + _FEWEST_SAMPLES / power.shape[1]):
            break
        frequencies.append(_refined(noise[coil][None], (pairs[coil].argmax() + 0.5) / power.shape[1]))
        wave = _waves(frequencies[-1], noise)
        noise = noise - np.outer(noise @ wave.conj() / len(wave), wave)
    return noise, frequencies


def _candidates(samples: np.ndarray) -> list[tuple[int, float]]:
    """The coil and the frequency of each of the sharpest peaks in the spectrum of lines (line, coil, sample)."""
    overall = _smoothed(_power(samples).sum((0, 1)))
    weights = overall.min() / np.maximum(overall, 1e-30) if overall.min() > 0 else overall > 0
    power = _power(np.fft.fft(samples * weights.astype(np.float32))).sum(0)
    pairs = power + np.roll(power, -1, 1)  # a carrier may lie between two columns
    excess = pairs / np.maximum(np.maximum(np.roll(pairs, 3, 1), np.roll(pairs, -3, 1)), 1e-9 * pairs.max() + 1e-30)
    best, candidates = excess.max(0), list[tuple[int, float]]()
    while len(candidates) < _CANDIDATES and best.max() > 1 + 9 / np.sqrt(2 * len(samples)):
        place = int(best.argmax())
        candidates.append((int(excess[:, place].argmax()), (place + 0.5) / len(best)))
        best[np.arange(place - 2, place + 3) % len(best)] = 0
    return candidates


def _estimate(samples: np.ndarray, scan: Circumstances, coil: int, frequency: float) -> _Estimate | None:
    """The carrier near this frequency, if the lines (weakest first) behave as one makes them."""
    lines, _, length = samples.shape
    own, is_measured = samples[:, [coil]], np.asarray(samples.any(1, keepdims=True))
    weights = _weights(own, is_measured)
    frequency = _refined((own * weights)[:, 0], frequency)
    wave, beside = _waves(frequency, samples), _waves(frequency + _BESIDE[:, None] / length, samples).conj().T
    sizes = (own * weights)[:, 0] @ wave.conj()
    rest = own - sizes[:, None, None] * wave
    floors = _power((rest * weights)[:, 0] @ beside).mean(1)
    if not _is_carrier(own[:, 0] * wave.conj(), weights[:, 0], floors, scan, _is_known(frequency, length, scan)):
        return None
    for _ in range(2):
        weights = _weights(rest, is_measured)
        frequency = _refined((own * weights)[:, 0], frequency)
        wave = _waves(frequency, samples)
        sizes = (samples * weights) @ wave.conj()
        rest = own - sizes[:, [coil], None] * wave
    others = ((samples - sizes[..., None] * wave) * weights) @ beside
    background = np.einsum("lcf,ldf->cd", others, others.conj()) / (lines * len(_BESIDE))
    background += np.eye(len(background)) * (1e-6 * background.trace().real + 1e-30)
    root = np.linalg.cholesky(background)
    white = np.linalg.solve(root, sizes.T)
    direction = np.linalg.eigh(white @ white.conj().T)[1][:, -1]
    pattern, listener = root @ direction, np.linalg.solve(root.conj().T, direction).conj()  # the background is then 1
    heard = listener @ (samples - sizes[..., None] * wave)
    quiet = heard[np.argsort(_power(heard).sum(1))[: lines // 2]]
    noise = np.quantile(_power(np.fft.fft(quiet, norm="ortho")).mean(0), 0.25) * np.square(weights).sum(-1).mean()
    amplitudes = np.abs(sizes @ listener)
    # A steady amplitude leaves only the phase to find, and so halves the error.
    amplitude = float(np.sqrt(max(np.mean(amplitudes**2) - 1, 0))) if amplitudes.var() < 1 else None
    error = 1.0 if amplitude is None else 0.5
    return _Estimate(Carrier(frequency, bool(error > _LOST_DETAIL * noise)), pattern, listener, amplitude)


def _is_known(frequency: float, length: int, scan: Circumstances) -> bool:
    return any(abs((frequency - other + 0.5) % 1 - 0.5) * length < 1 for other in scan.known)


def _is_carrier(
    turned: np.ndarray, weights: np.ndarray, floors: np.ndarray, scan: Circumstances, is_known: bool
) -> bool:
    """For samples (line, sample) turned back by the frequency. `floors` is each line's power at those beside it."""
    lines, sizes, floor = len(turned), (turned * weights).sum(1), floors.mean()
    excess = _power(sizes) - floors
    quarters = [part.mean() for part in np.array_split(excess, 4)]
    if excess.mean() <= max(_CHANCE / np.sqrt(lines), 1) * floor or min(quarters) * _STEADY < excess.mean():
        return False
    # Each stretch of the readout must show what the other stretches do.
    for stretch in np.array_split(np.arange(turned.shape[1]), 4):
        share = weights[:, stretch].sum(1)
        own = (turned * weights)[:, stretch].sum(1)
        others = (sizes - own) / np.maximum(1 - share, 1e-6)
        if not 1 / _LASTING < np.vdot(others, own).real / max(share.sum() * excess.mean(), 1e-300) < _LASTING:
            return False
    if is_known:
        return True
    is_even = np.abs(sizes).var() < floor / 2 * (1 + 4 / np.sqrt(lines)) + _UNEVEN**2 * excess.mean()
    may_vary = scan.are_parallel and lines >= _MANY_LINES and excess.mean() > _PLAIN * floor
    return lines >= _FEWEST_LINES and bool(is_even or may_vary) and _kurtosis(sizes, scan.steps) < _RANDOM


def _weights(rest: np.ndarray, is_measured: np.ndarray) -> np.ndarray:
    """For the samples (line, 1, sample), from what they hold beside the carrier. Each line's add up to 1."""
    power = _smoothed(_power(rest) * is_measured) / np.maximum(_smoothed(is_measured.astype(float)), 1e-6)
    weights = is_measured / (power + np.quantile(power, 0.5, axis=-1, keepdims=True) + 1e-30)
    return weights / np.maximum(weights.sum(-1, keepdims=True), 1e-300)


def _refined(weighted: np.ndarray, frequency: float) -> float:
    """The frequency within a cycle of this one at which the lines (line, sample) have most power."""
    reach = 1 / weighted.shape[1]
    for _ in range(4):
        trials = frequency + reach * np.linspace(-1, 1, 9)
        power = _power(weighted @ _waves(trials[:, None], weighted).conj().T).sum(0)
        best = int(np.clip(power.argmax(), 1, len(trials) - 2))
        before, at, after = power[best - 1 : best + 2]
        shift = np.clip((after - before) / max(2 * (2 * at - before - after), 1e-300), -1, 1)
        frequency, reach = trials[best] + shift * reach / 4, reach / 8
    return float((frequency + 0.5) % 1 - 0.5)


def _kurtosis(sizes: np.ndarray, steps: np.ndarray) -> float:
    """Of the image that these values at their steps make along the phase encodings. Repeats of a step count once."""
    cells = steps - steps.min(0)
    grid = np.zeros(np.minimum(2 * cells.max(0) + 1, 1024), complex)
    grid[tuple((cells % grid.shape).T)] = sizes
    power = _power(np.fft.fft2(grid))
    return float(np.mean(power**2) / np.mean(power) ** 2)


def _waves(frequency: float | np.ndarray, like: np.ndarray) -> np.ndarray:
    return np.exp(2j * np.pi * frequency * np.arange(like.shape[-1]))


def _power(values: np.ndarray) -> np.ndarray:
    return np.square(values.real) + np.square(values.imag)


def _smoothed(power: np.ndarray) -> np.ndarray:
    """The mean over a stretch about each sample of the last axis."""
    length = power.shape[-1]
    places, reach = np.arange(length), max(length // _STRETCHES, 2)
    first, last = np.maximum(places - reach, 0), np.minimum(places + reach + 1, length)
    sums = np.concatenate([np.zeros((*power.shape[:-1], 1)), np.cumsum(power, -1, dtype=float)], -1)
    return np.maximum(sums[..., last] - sums[..., first], 0) / (last - first)
