"""Whether lines without a sequence or counters can only be one slice, fully sampled from one edge to the other."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterator

import numpy as np

from gadgets.formats.pulseq.signal import Signal
from gadgets.mrd.fields import SECONDS_A_DAY
from recon_core.checks.mirroring import mismatches
from recon_core.numerics.fourier import centred, to_image, to_kspace

_FEWEST_LINES = 16
_OFF_MIDDLE = 2  # lines or samples
_SHORTEST_REPETITION = 1.5e-3  # s between lines; less is an echo train
_UNEVEN_TIME = 0.006  # s, a little over two ticks of the scanner's clock
_OUTSIDE = 0.03  # of a line's energy, in what is taken for oversampling
#: The variance between the phases of a period over that within them, and what a period of two needs beyond that.
_PERIODIC, _FOR_TWO = 7.0, 10.0
_CLEARLY_BETTER = 2.0


def oversampling_of(lines: int, samples: int, view: tuple[float, ...]) -> float:
    """Of the readout, if the pixels are square."""
    return samples / lines * (view[1] / view[0] if view[0] and view[1] else 1.0)


def doubts(
    line: Callable[[int], np.ndarray], lengths: np.ndarray, stamps: np.ndarray, view: tuple[float, ...]
) -> Iterator[str]:
    """What speaks against it, the cheapest first. `line` gives samples (coil, sample), and `stamps` are in s."""
    count, samples = len(lengths), int(lengths[0])
    if np.ptp(lengths):
        yield "its lines differ in length"
    factor = oversampling_of(count, samples, view)
    if count < _FEWEST_LINES or min(abs(factor - 1), abs(factor / 2 - 1)) > 0.02:
        yield f"{count} lines of {samples} samples are not one slice with square pixels"
    gaps = np.diff(stamps) % SECONDS_A_DAY
    if gaps.any() and (gaps.mean() < _SHORTEST_REPETITION or np.ptp(gaps) > _UNEVEN_TIME + 0.05 * gaps.mean()):
        yield "its lines come in trains, as echoes or segments do"
    signal = Signal.of(map(line, range(count)))
    if not signal.is_clear or signal.is_in_every_line:
        yield "no line stands out as the centre of k-space"
    best, strongest = int(np.argmax(signal.energy)), signal.strongest(max(count // 20, 4))
    if abs(best - count // 2) > _OFF_MIDDLE or np.mean(np.abs(strongest - best) > count / 6) > 0.2:
        yield "its strongest lines are not those in the middle"
    if abs(signal.echo[best] - samples // 2) > max(_OFF_MIDDLE, 0.03 * samples):
        yield "the echo is not in the middle of the readout"
    profile = np.square(np.abs(to_image(line(best).astype(complex), (-1,)))).sum(0)
    if factor > 1.5 and profile[centred(samples // 2, samples)].sum() < (1 - _OUTSIDE) * profile.sum():
        yield f"{count} lines of {samples} samples may be half of k-space"
    around = [np.stack([line(index) for index in range(best + side - 4, best + 5 + side, 2)]) for side in (0, 1)]
    as_it_is, mirrored = mismatches(*(_pooled(lines) for lines in around))
    if as_it_is > _CLEARLY_BETTER * mirrored:
        yield "its lines run in both directions"
    profiles = (np.abs(to_image(np.nan_to_num(line(index)).astype(complex), (-1,))).ravel() for index in range(count))
    likeness = np.array([_correlation(*pair) for pair in itertools.pairwise(profiles)])
    if _is_periodic(likeness, count) or _is_periodic(
        np.diff(np.log(signal.energy + 1e-9 * signal.energy.max())), count
    ):
        yield "its lines repeat a pattern, as those of several echoes, slices or averages do"


def _pooled(lines: np.ndarray) -> np.ndarray:
    """One line for each coil whose profile is the root sum of squares of theirs."""
    return to_kspace(np.linalg.norm(to_image(lines, (-1,)), axis=0), (-1,))


def _correlation(one: np.ndarray, other: np.ndarray) -> float:
    return float(one @ other / (np.linalg.norm(one) * np.linalg.norm(other) or 1))


def _is_periodic(values: np.ndarray, lines: int) -> bool:
    """By an analysis of variance of their ranks, for each period that divides the lines."""
    ranks = np.argsort(np.argsort(values)).astype(float)
    for period in (period for period in range(2, lines // 4 + 1) if not lines % period):
        phases = np.arange(len(ranks)) % period
        means = (np.bincount(phases, ranks) / np.bincount(phases))[phases]
        between, within = np.var(means) / (period - 1), np.var(ranks - means) / (len(ranks) - period)
        if between > (_PERIODIC + _FOR_TWO / (period - 1)) * within:
            return True
    return False
