"""Signs that the object moved during a slice. docs/method/motion.md says what each test sees.

Sound scans misfit too, by far more than noise would at high SNR. So a sign must be both beyond chance and a real
share of the signal.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from recon_core.checks.lines import is_inner, phase_jumps
from recon_core.findings import Finding
from recon_core.model.labels import Labels
from recon_core.model.residuals import Prediction, Residuals
from recon_core.model.sampling import Sampling
from recon_core.model.trains import Trains
from recon_core.numerics.filters import running_median
from recon_core.numerics.fourier import resize, to_kspace

#: What the trains' poses would explain, as an RMS share of the signal or as a share of the residual's energy. Sound
#: scans reach 0.003 and 0.01.
_OF_THE_SIGNAL, _OF_THE_RESIDUAL = 0.004, 0.02
#: The same for this many runs of a trajectory's shots, where both must be reached. Sound scans reach 0.02 and 0.03.
_RUNS, _OF_SPOKES_SIGNAL, _OF_SPOKES_RESIDUAL = 8, 0.01, 0.1
_TRAIN_SIGNIFICANCE = 3.0  # standard deviations of χ², with a margin; the image absorbs some of it besides
#: For a change of pose between two lines and the next two: χ² with three degrees of freedom, and its share of their
#: signal. Sound scans reach 0.036.
_STEP_SIGNIFICANCE, _LEAST_STEP = 30.0, 0.06
#: For the excess residual of two neighbouring lines: standard deviations, and its share. Sound scans reach 0.09.
_BUMP_SIGNIFICANCE, _LEAST_BUMP, _BUMP_NEIGHBOURS = 5.0, 0.2, 6
_PEAK = 6.0  # over the median residual power of one coil's samples; noise passes it in one of 64
#: The halves of k-space are compared out to this many cycles, at shifts of up to this many pixels.
_MIRROR_REACH, _MIRROR_SHIFT, _FEWEST_MIRRORED = 32, 8, 10
#: Their best coherence must reach the first, and that without a shift fall below this share of it. Sound scans that
#: reach the first keep 0.96.
_LEAST_COHERENCE, _COHERENCE_KEPT = 0.65, 0.87
_ODD = "do not fit the pose of the others"


def motion_along_trajectory(sampling: Sampling, points: np.ndarray, prediction: Prediction) -> list[Finding]:
    """The finding, if runs of consecutive shots ask for poses of their own. `points` has axes (shot, sample, 2)."""
    shots = np.arange(len(points))
    runs = np.array_split(shots, min(_RUNS, len(shots)))
    trains = Trains(
        np.repeat(range(len(runs)), [len(run) for run in runs]), [range(run[0], run[-1] + 1) for run in runs]
    )
    scores = _Scores.of(prediction, (points[..., 1], points[..., 0]), sampling.spacing)
    least = max(_OF_SPOKES_SIGNAL**2 * scores.signal.sum(), _OF_SPOKES_RESIDUAL * scores.power.sum())
    odd = shots[np.isin(trains.of_rows, _odd_trains(scores, trains, least))]
    labels = sampling.rows._replace(noun="shot")
    return [_finding(f"{labels.name(odd)} {_ODD}", labels.places(odd))] if len(odd) else []


def motion_between_lines(sampling: Sampling, prediction: Prediction) -> list[Finding]:
    """The finding, if a Cartesian slice shows any sign."""
    image, residuals = prediction.image, prediction.residuals
    rows = np.flatnonzero(residuals.signal.any(1))
    if len(rows) <= 2 * _BUMP_NEIGHBOURS:
        return []
    places = np.ix_(*(np.arange(size) - size // 2 for size in residuals.signal.shape))
    scores, trains = _Scores.of(prediction, places, sampling.spacing), Trains.of(sampling)
    least = min(_OF_THE_SIGNAL**2 * scores.signal.sum(), _OF_THE_RESIDUAL * scores.power.sum())
    if trains and (odd := _odd_trains(scores, trains, least * (residuals.coils > 1))):  # one has no maps to misfit
        shots = [shot for train in odd for shot in trains.shots[train]]
        lines = np.flatnonzero(np.isin(trains.of_rows, odd)).tolist()
        seen = _ODD
    else:
        own = _Scores(*(values[rows] for values in scores))
        changes = (
            (_steps(own) | _bumps(residuals, rows)) & is_inner(residuals, rows[:-1]) & is_inner(residuals, rows[1:])
        )
        lines = sorted({*rows[:-1][changes], *rows[1:][changes], *np.ravel(phase_jumps(residuals))})
        seen = "do not fit their neighbours in k-space"
        if not lines and (shift := _shift_between_halves(image[0], residuals.measured)):
            lines = rows[np.argsort(np.abs(rows - len(residuals.measured) // 2 - 0.25))[:3]].tolist()
            seen = f"part two halves of k-space that show the object {shift:.1f} pixels apart"
        shots = sampling.shots[lines, 0].tolist()
    if not lines:
        return []
    where = sampling.rows.name(lines)
    if sampling.timing.shots is not None:
        where = Labels("shot").name(shots) + f" ({where})" * (len(lines) == len(shots))
    return [_finding(f"{where} {seen}", sampling.rows.places(lines))]


def _finding(seen: str, places: dict[str, tuple[int, ...]]) -> Finding:
    text = (
        f"motion is suspected: the samples of {seen}. The image may have ghosts or blur that the uncertainty map does "
        "not show"
    )
    return Finding.of("motion-suspected", text, **places)


class _Scores(NamedTuple):
    """For each row: the least-squares problem of its residual in the three parameters of a pose."""

    pulls: np.ndarray  #: axes (row, 3)
    curvatures: np.ndarray  #: axes (row, 3, 3)
    signal: np.ndarray  #: this and the next are energies
    power: np.ndarray
    numbers: np.ndarray  #: the real numbers that were measured

    @classmethod
    def of(cls, prediction: Prediction, places: Sequence[np.ndarray], spacing: tuple[float, float]) -> _Scores:
        """A shift is a ramp of phase along the `places` (ky, kx). A turn takes one more pass through the encoding."""
        likelihood, image, predicted, residuals = prediction
        encoding, (rows, columns) = likelihood.encoding, residuals.signal.shape
        used = np.flatnonzero(encoding.weights.any(1))
        ramps = np.broadcast_arrays(*(axis.astype(np.float32) for axis in places))

        def by_shifts(values: np.ndarray, chosen: np.ndarray | slice = slice(None)) -> np.ndarray:
            return np.stack([np.vecdot(values, ramp[chosen]) for ramp in ramps], axis=1)

        sums = np.zeros((3, len(used), columns), np.complex64)
        for coil in zip(predicted, likelihood.samples, encoding.forward(_turning(image, spacing)), strict=True):
            own = np.array([values[used] for values in coil])
            sums += own[2].conj() * own
        along, towards, energy = sums * encoding.weights[used]
        pulls, curvatures = np.zeros((rows, 3)), np.zeros((rows, 3, 3))
        pulls[:, :2] = by_shifts(residuals.turn)
        pulls[used, 2] = (towards - along).real.sum(1)
        curvatures[:, :2, :2] = np.stack([by_shifts(residuals.signal * ramp) for ramp in ramps], axis=1)
        curvatures[used, 2, :2] = curvatures[used, :2, 2] = -by_shifts(along.imag, used)
        curvatures[used, 2, 2] = energy.real.sum(1)
        numbers = 2 * residuals.coils * residuals.measured.sum(1)
        return cls(pulls, curvatures, residuals.signal.sum(1), residuals.power.sum(1), numbers)


def _turning(image: np.ndarray, spacing: tuple[float, float]) -> np.ndarray:
    """The derivative of an image by its angle, from central differences."""
    y, x = np.ix_(*(np.arange(size, dtype=np.float32) - size // 2 for size in image.shape[1:]))
    down, right = (np.roll(image, -1, axis) - np.roll(image, 1, axis) for axis in (1, 2))
    aspect = np.float32(spacing[0] / spacing[1])
    return y * aspect * right - x / aspect * down


def _inverse(curvatures: np.ndarray) -> np.ndarray:
    """The central line says nothing of a shift along y, nor a round object of a turn."""
    diagonal = np.einsum("...ii->...i", curvatures)
    floor = 1e-6 * diagonal + 1e-12 * diagonal.mean(0) + 1e-30
    return np.linalg.inv(curvatures + floor[..., None] * np.eye(3))


def _odd_trains(scores: _Scores, trains: Trains, least: float) -> list[int]:
    """If poses of their own would explain this much energy, and more than by chance: the trains that hold most."""
    pulls, curvatures, _, power, numbers = map(trains.sums, scores)
    explained = np.einsum("ti,tij,tj->t", pulls, _inverse(curvatures), pulls)
    total, chance = explained.sum(), pulls.size + _TRAIN_SIGNIFICANCE * (math.sqrt(2 * pulls.size) + 2)
    if not total > max(least, chance * power.sum() / numbers.sum()):
        return []
    return np.flatnonzero(explained >= explained.mean()).tolist()


def _in_pairs(values: np.ndarray) -> np.ndarray:
    return values[:-1] + values[1:]


def _steps(scores: _Scores) -> np.ndarray:
    """Between each line and the next: whether the two lines before ask for another pose than the two after.

    The image absorbs a pose that many adjacent lines share, except at both ends of their run.
    """
    pulls, curvatures, signal, power, numbers = map(_in_pairs, scores)
    spreads = _inverse(curvatures)
    poses = np.einsum("rij,rj->ri", spreads, pulls)
    change = poses[2:] - poses[:-2]
    energy = np.vecdot(change, np.linalg.solve(spreads[2:] + spreads[:-2], change[..., None])[..., 0])
    is_beyond_chance = energy > _STEP_SIGNIFICANCE * (power[2:] + power[:-2]) / (numbers[2:] + numbers[:-2])
    return np.pad(is_beyond_chance & (energy * (1 / signal[2:] + 1 / signal[:-2]) > _LEAST_STEP**2), 1)


def _bumps(residuals: Residuals, rows: np.ndarray) -> np.ndarray:
    """The same for a change of any kind: whether the two lines leave more residual than those around them.

    The residual of one coil is the prior's pull alone, which also acts on a faint spike, and on the peaks that sharp
    edges make in k-space. Motion spreads along the line, so single samples count only up to a limit.
    """
    powers, measured = residuals.power[rows], residuals.measured[rows]
    if residuals.coils == 1:
        powers = np.minimum(powers, _PEAK * np.median(powers[measured]))
    power, signal, numbers = powers.sum(1), residuals.signal[rows].sum(1), 2 * residuals.coils * measured.sum(1)
    usual = running_median(power / numbers, _BUMP_NEIGHBOURS) * numbers
    excess, chance = _in_pairs(power - usual), _in_pairs(usual) * np.sqrt(2 / _in_pairs(numbers))
    return (excess > _BUMP_SIGNIFICANCE * chance) & (excess > _LEAST_BUMP**2 * _in_pairs(signal))


def _shift_between_halves(image: np.ndarray, measured: np.ndarray) -> float:
    """In pixels, between the object that the upper half of k-space shows and that of the lower; 0 if it is unclear.

    The coil maps hold the smooth phase, so each sample of the image's spectrum is nearly the conjugate of that at −k.
    A move at the centre of k-space hardly shows in the residual, but puts a ramp of phase on their product.
    """
    places = [np.flatnonzero(measured.any(1 - axis)) - size // 2 for axis, size in enumerate(measured.shape)]
    down, across = (int(min(-own[0], own[-1], _MIRROR_REACH)) for own in places)
    if min(down, across) < _FEWEST_MIRRORED:
        return 0.0
    spectrum = resize(to_kspace(image), (2 * down + 1, 2 * across + 1))
    products = (spectrum * spectrum[::-1, ::-1])[down + 2 :]
    products /= np.sqrt(np.abs(products)) + 1e-30
    shifts, steps = np.arange(-4 * _MIRROR_SHIFT, 4 * _MIRROR_SHIFT + 1) / 4, map(np.arange, products.shape)
    by_y, by_x = (np.exp(2j * np.pi * np.outer(shifts, own) / n) for own, n in zip(steps, image.shape, strict=True))
    coherence = np.abs(by_y @ products @ by_x.T) / (np.abs(products).sum() + 1e-30)
    best, unshifted = coherence.max(), coherence[len(shifts) // 2, len(shifts) // 2]
    if best < _LEAST_COHERENCE or unshifted > _COHERENCE_KEPT * best:
        return 0.0
    return math.hypot(*shifts[[*np.unravel_index(coherence.argmax(), coherence.shape)]])
