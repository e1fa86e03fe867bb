"""Holds a sequence against the samples that it is said to have made."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from gadgets.formats.pulseq.plan import Plan
from gadgets.formats.pulseq.signal import Signal
from gadgets.mrd.fields import SECONDS_A_DAY
from recon_core.checks.mirroring import mismatches
from recon_core.errors import ReconError

_VOTERS = 5
_NEAR_CYCLES, _NEAR_SHARE = 5.0, 0.12  # of the centre: in cycles per field of view, or as a share of the reach
_OUTER_SHARE = 0.25  # of the strongest tenth of the lines, that may lie in the outer half of k-space
_FAINT, _STRONG = 0.02, 0.2  # of the highest peak: too little for a line through the centre, and too much for others
_THROUGH_CENTRE = 0.02  # of the reach
_COMPARED = 16  # lines of each contrast
_CLEARLY_BETTER = 2.0
_CLOCK_TOLERANCE, _CLOCK_SHARE = 0.01, 0.015  # s, and of the duration


class Misfit(ReconError):
    """The sequence cannot be the one that made the data."""


def joined_lines(lengths: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """The first line of each readout, and the count of lines at the end.

    The scanner cuts a long readout into several lines, and can run the whole sequence several times.
    """
    ends, runs = np.cumsum(lengths, dtype=np.int64), int(lengths.sum(dtype=np.int64) // wanted.sum(dtype=np.int64))
    if runs * len(wanted) <= len(lengths):
        wanted_ends = np.cumsum(np.tile(wanted, runs), dtype=np.int64)
        lines = np.searchsorted(ends, wanted_ends)
        if runs and wanted_ends[-1] == ends[-1] and (ends[lines] == wanted_ends).all():
            return np.r_[0, lines + 1]
    raise Misfit(f"it has {counted(wanted)}, and the scan {counted(lengths)}")


def counted(lengths: np.ndarray) -> str:
    lowest, highest = lengths.min(), lengths.max()
    return f"{len(lengths)} readouts of {lowest}{f' to {highest}' * bool(highest > lowest)} samples"


def keeps_time(stamps: np.ndarray, starts: np.ndarray) -> bool | None:
    """Whether the lines of the first run came when the sequence has them, both in s. None if the scan has no clock."""
    stamps = stamps[: len(starts)]
    if not np.ptp(stamps):
        return None
    error = np.abs((stamps - stamps[0]) % SECONDS_A_DAY - (starts - starts[0])).max()
    return bool(error < _CLOCK_TOLERANCE + _CLOCK_SHARE * np.ptp(starts))


def check_samples(plan: Plan, samples: Callable[[int], np.ndarray], is_confirmed: bool) -> None:
    """Raises `Misfit`. `samples` gives those (coil, sample) of a readout by its index.

    A sequence that `is_confirmed` by its signature did run, however odd its signal.
    """
    signal = Signal.of(map(samples, plan.used.tolist()))
    reach = np.maximum(plan.readouts["reach"].max(0) * plan.view, 1)
    distances = (plan.readouts["closest"] * plan.view / reach).max(1)
    if signal.is_clear:
        _check_encoding(signal, distances, plan.images)
    if signal.is_clear and not is_confirmed:
        _check_centre(signal, plan, reach)
        _check_spread(signal, distances, plan.images)
        if plan.places.kind == "cartesian":
            _check_polarities(signal, plan, samples)


def _check_centre(signal: Signal, plan: Plan, reach: np.ndarray) -> None:
    points = np.array([plan.points(row)[int(signal.echo[row])] for row in signal.strongest(_VOTERS)])
    if np.mean((np.abs(points) > np.maximum(_NEAR_CYCLES, _NEAR_SHARE * reach)).any(1)) > 0.5:
        raise Misfit("the signal does not peak where it has the centre of k-space")


def _check_encoding(signal: Signal, distances: np.ndarray, images: np.ndarray) -> None:
    """In the strongest image, lines far from the centre must be weak. They are not if a gradient was switched off.

    `distances` are those of each line's nearest sample from the centre, as a share of the reach.
    """
    outer = (images == images[np.argmax(signal.peak)]) & (distances > 0.5)
    if outer.any() and np.median(signal.peak[outer]) > _STRONG * signal.peak.max():
        raise Misfit("its readouts at the edge of k-space have as much signal as those at the centre")


def _check_spread(signal: Signal, distances: np.ndarray, images: np.ndarray) -> None:
    """Lines through the centre must be strong, and few of the strongest may lie far from it."""
    own = images == images[np.argmax(signal.peak)]
    peak, energy, distances = signal.peak[own], signal.energy[own], distances[own]
    if np.median(distances) < _THROUGH_CENTRE and np.median(peak) < _FAINT * peak.max():
        raise Misfit("most of its readouts cross the centre of k-space, and few of the scan's do")
    strongest = np.argsort(-energy)[: max(len(energy) // 10, _VOTERS)]
    strongest = strongest[energy[strongest] > 3 * np.quantile(energy, 0.1)]
    if len(strongest) >= _VOTERS and np.mean(distances[strongest] > 0.5) > _OUTER_SHARE:
        raise Misfit("many of the scan's strongest lines would lie at the edge of k-space")


def _check_polarities(signal: Signal, plan: Plan, samples: Callable[[int], np.ndarray]) -> None:
    """The echoes of the strongest slice must show the object the same way round."""

    def forward(rows: list[int]) -> list[np.ndarray]:
        kept = ((plan.kept(row, samples(plan.used[row])), plan.places.is_reversed[row]) for row in rows)
        return [line[:, ::-1] if is_reversed else line for line, is_reversed in kept]

    (contrasts, repetitions, places), best = plan.frames, np.argmax(signal.peak)
    own = np.flatnonzero((plan.groups == plan.groups[best]) & (repetitions == repetitions[best]))
    rows = {(contrasts[row], places[row]): row for row in own[np.argsort(-signal.peak[own])]}
    leading = [place for contrast, place in rows if contrast == contrasts[best]][:_COMPARED]
    for contrast in set(contrasts[own]) - {contrasts[best]}:
        shared = [place for place in leading if (contrast, place) in rows]
        lines, lead = (forward([rows[echo, place] for place in shared]) for echo in (contrast, contrasts[best]))
        if len({line.shape for line in lines}) == len({line.shape for line in lead}) == 1:
            as_it_is, mirrored = mismatches(np.stack(lines), np.stack(lead))
            if as_it_is > _CLEARLY_BETTER * mirrored:
                first, second = sorted((contrast + 1, contrasts[best] + 1))
                raise Misfit(f"with it, echo {second} would be the mirror image of echo {first}")
