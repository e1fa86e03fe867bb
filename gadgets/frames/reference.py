"""Chooses the lines that a frame's coil maps come from."""

from __future__ import annotations

import heapq
import math
from collections import defaultdict
from collections.abc import Container, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from gadgets.frames.completion import Completion
from gadgets.frames.frame import SMALLEST_CENTRE, Frame, has_centre
from gadgets.frames.lines import Counters, Line
from gadgets.mrd.header import EncodingSpace
from recon_core.couplings.echoes import first_strong


@dataclass(eq=False)
class Reference:
    """Lines for coil maps alone. Several frames may share them, and what is assembled from them."""

    description: str
    lines: list[Line]
    frames: list[Frame]  #: that the lines belong to
    is_separate: bool = False  #: a scan of its own, numbered from its own origin
    users: list[Frame] = field(default_factory=list)  #: the frames whose images were made with it and sent
    assembled: dict[Any, Any] = field(default_factory=dict)


class ReferenceNotReady(Exception):
    """Lines that the coil maps need may still come."""


class ReferenceChooser:
    """Remembers each slice's best reference, and which sent images depend on which frame's lines."""

    def __init__(self, space: EncodingSpace, completion: Completion) -> None:
        self._space, self._completion = space, completion
        self._best: dict[tuple[int, int], Reference] = {}  # by slice
        self._searched: set[tuple[int, int]] = set()  # slices with no new line since their frames were searched
        self._merged: dict[tuple[int, int], dict[Frame, Reference | None]] = {}
        self._of_echoes: dict[Counters, Reference] = {}  # the one that they share, until all of them have been sent
        self._dependants: dict[Frame, list[tuple[bool, list[Frame]]]] = defaultdict(list)

    def choose(
        self, frame: Frame, echoes: Sequence[Frame], siblings: Sequence[Frame], waiting: Container[Frame]
    ) -> Reference | None:
        """In order: the frame's reference scan, its own centre (None), another frame's of either, all frames merged.

        Echoes and flow encodings all take what the best of the first `echoes` has, so that their phases can be
        compared. `siblings` are all frames of its slice. Raises ReferenceNotReady if the choice has to wait for more
        lines.
        """
        completion = self._completion
        own, shared = self._consider(frame), self._shared(frame, echoes)
        if shared is not None and shared.is_separate:
            return shared
        if own is not None and own.is_separate:
            return own
        if self._space.calibration_mode in ("separate", "external") and not frame.is_off_grid:
            if completion.awaits_calibration(frame):
                raise ReferenceNotReady
            best = self._best_of(siblings, waiting)
            if best is not None and best.is_separate:
                return best
            if not completion.has_all_calibration(frame):
                raise ReferenceNotReady
        if shared is not None:
            return None if frame in shared.frames else shared
        if own is not None:
            return None
        if completion.awaits_lines(frame):
            raise ReferenceNotReady
        return self._best_of(siblings, waiting) or self._merged_for(frame, siblings)

    def separate(self, siblings: Sequence[Frame], waiting: Container[Frame]) -> Reference | None:
        """The reference scan of a slice, given all its frames."""
        best = self._best_of(siblings, waiting)
        return best if best is not None and best.is_separate else None

    def _shared(self, frame: Frame, echoes: Sequence[Frame]) -> Reference | None:
        """What the best of the frame's echoes offers: a reference scan before a centre, and then by its signal."""
        key = frame.counters.without_echo()
        if key in self._of_echoes or list(echoes) in ([], [frame]):
            return self._of_echoes.get(key)
        offers = [offer for echo in echoes if echo.is_off_grid == frame.is_off_grid and (offer := self._consider(echo))]
        offers = [offer for offer in offers if offer.is_separate] or offers
        if not offers:
            return None
        chosen = self._of_echoes[key] = offers[first_strong([_signal(offer) for offer in offers])]
        if frame.slice_key in self._best and self._best[frame.slice_key].frames[0] in echoes:
            self._best[frame.slice_key] = chosen
        return chosen

    def note_line(self, frame: Frame, line: Line) -> Iterator[Frame]:
        """Forget what a new line of `frame` outdates, and yield the sent frames whose maps it would have changed."""
        key = frame.slice_key
        self._merged.pop(key, None)
        self._searched.discard(key)
        if key in self._best and frame in self._best[key].frames:
            del self._best[key]
        kept = self._of_echoes.get(frame.counters.without_echo())
        if kept is not None and frame in kept.frames:
            del self._of_echoes[frame.counters.without_echo()]
        for is_separate, users in self._dependants.get(frame, ()):
            while users and (line.is_calibration_only or line.is_calibration_and_imaging or not is_separate):
                yield users.pop()

    def note_sent(self, frame: Frame, reference: Reference) -> None:
        """The frame's image was made with this reference, and sent."""
        if not reference.users:
            for source in reference.frames:  # only the list of users is held, so that the lines can be freed
                self._dependants[source].append((reference.is_separate, reference.users))
        reference.users.append(frame)
        key = frame.counters.without_echo()
        if self._of_echoes.get(key) is reference:
            served = {user for user in reference.users if user.counters.without_echo() == key} | {*reference.frames}
            if len(served) >= self._completion.echoes_of(frame):
                del self._of_echoes[key]

    def forget_slice(self, key: tuple[int, int]) -> None:
        self._best.pop(key, None)
        self._merged.pop(key, None)
        self._of_echoes = {other: kept for other, kept in self._of_echoes.items() if other.slice != key[0]}

    def _consider(self, frame: Frame) -> Reference | None:
        """What the frame's own lines offer. A slice's best is its first reference scan, or else its first centre."""
        lines, separate = frame.split(self._space.calibration_mode)
        if frame.is_off_grid:
            description = "the calibration shots" if separate else "the centre of another frame"
            return Reference(description, separate or lines, [frame], bool(separate)) if lines else None
        is_long_enough = len({line.position[1] for line in separate}) >= SMALLEST_CENTRE
        if separate and (is_long_enough or not has_centre(lines, self._space)):
            offer = Reference("a separate reference scan", separate, [frame], is_separate=True)
        elif self._space.calibration_mode != "interleaved" and has_centre(lines, self._space):
            offer = Reference("the centre of another frame", lines, [frame])
        else:
            return None
        best = self._best.get(frame.slice_key, offer)
        if best is offer or _rank(offer) < _rank(best):
            self._best[frame.slice_key] = offer
        return offer

    def _best_of(self, siblings: Sequence[Frame], waiting: Container[Frame]) -> Reference | None:
        key = siblings[0].slice_key
        if key not in self._searched:
            self._searched.add(key)
            for frame in siblings:
                if frame in waiting:  # the others were considered when they were released
                    self._consider(frame)
        return self._best.get(key)

    def _merged_for(self, frame: Frame, siblings: Sequence[Frame]) -> Reference | None:
        if not self._completion.has_every_frame(siblings):
            raise ReferenceNotReady
        if frame.slice_key not in self._merged:
            self._merged[frame.slice_key] = _merge(siblings, self._space)
        merged = self._merged[frame.slice_key][frame]
        if merged is None and not self._completion.has_whole_slice(frame):
            raise ReferenceNotReady
        return merged


def _rank(offer: Reference) -> tuple[bool, Counters]:
    """Among the echoes of one time, `_shared` decides."""
    return not offer.is_separate, offer.frames[0].counters.without_echo()


def _signal(offer: Reference) -> float:
    """The energy of its strongest lines, whatever its averages. Lines that are not finite make it the last choice."""
    energies = {line.position: line.energy for line in sorted(offer.lines, key=lambda line: line.energy)}
    paths = (line.points for line in offer.lines if line.points is not None)
    if not (all(math.isfinite(line.energy) for line in offer.lines) and all(np.isfinite(one).all() for one in paths)):
        return 0.0
    return sum(heapq.nlargest(SMALLEST_CENTRE, energies.values()))


def _merge(siblings: Sequence[Frame], space: EncodingSpace) -> dict[Frame, Reference | None]:
    """For each frame of a slice, those of its contrast and set merged or, if their centre has gaps, all of them."""

    def merged(frames: Sequence[Frame]) -> Reference | None:
        lines = [line for frame in frames for line in frame.imaging + frame.calibration]
        return Reference("the merged frames", lines, list(frames)) if has_centre(lines, space) else None

    kinds = defaultdict(list)
    for frame in siblings:
        kinds[frame.counters.contrast, frame.counters.set].append(frame)
    everything = merged(siblings)
    references: dict[Frame, Reference | None] = {}
    for alike in kinds.values():
        references.update(dict.fromkeys(alike, merged(alike) or everything))
    return references
