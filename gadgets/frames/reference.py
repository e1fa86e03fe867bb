"""Chooses the lines that a frame's coil maps come from."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Container, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

from gadgets.frames.completion import Completion
from gadgets.frames.frame import SMALLEST_CENTRE, Frame, has_centre
from gadgets.frames.lines import Counters, Line
from gadgets.mrd.header import EncodingSpace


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
        self._first_echoes: dict[Counters, Reference] = {}  # kept until the other echoes have been sent
        self._dependants: dict[Frame, list[tuple[bool, list[Frame]]]] = defaultdict(list)

    def choose(self, frame: Frame, siblings: Sequence[Frame], waiting: Container[Frame]) -> Reference | None:
        """In order: the frame's reference scan, its own centre (None), another frame's of either, all frames merged.

        Later echoes and flow encodings take what the first one has, so that their phases can be compared.
        `siblings` are all frames of its slice. Raises ReferenceNotReady if the choice has to wait for more lines.
        """
        if frame.is_off_grid:
            return (
                Reference("the calibration shots", list(frame.calibration), [frame], True)
                if frame.calibration
                else None
            )
        completion = self._completion
        own = self._consider(frame)
        first = self._first_echo(frame, own, siblings)
        if first is not None and first.is_separate:
            return first
        if own is not None and own.is_separate:
            return own
        if self._space.calibration_mode in ("separate", "external"):
            if completion.awaits_calibration(frame):
                raise ReferenceNotReady
            best = self._best_of(siblings, waiting)
            if best is not None and best.is_separate:
                return best
            if not completion.has_all_calibration(frame):
                raise ReferenceNotReady
        if own is not None:
            return first
        if completion.awaits_lines(frame):
            raise ReferenceNotReady
        return self._best_of(siblings, waiting) or self._merged_for(frame, siblings)

    def _first_echo(self, frame: Frame, own: Reference | None, siblings: Sequence[Frame]) -> Reference | None:
        """What an earlier echo of the frame offers, or None if the frame is the first or has nothing of its own."""
        if own is None:
            return None
        key, limits = frame.counters.without_echo(), self._space.limits
        announced = key._replace(**{name: limits[name].minimum for name in ("contrast", "set") if name in limits})
        first = frame
        if frame.counters != announced:
            echoes = (other for other in siblings if other.counters.without_echo() == key and other.has_imaging)
            first = min(echoes, key=lambda other: other.counters)
            if first.counters != announced and not self._completion.has_whole_slice(frame):
                raise ReferenceNotReady
        if first is frame:
            if self._completion.echoes_of(frame) > 1:
                self._first_echoes[key] = own
            return None
        if not self._completion.is_complete(first):
            raise ReferenceNotReady
        offer = self._first_echoes.get(key) or self._consider(first)
        if offer is not None:
            self._first_echoes[key] = offer
        return offer

    def note_line(self, frame: Frame, line: Line) -> Iterator[Frame]:
        """Forget what a new line of `frame` outdates, and yield the sent frames whose maps it would have changed."""
        key = frame.slice_key
        self._merged.pop(key, None)
        self._searched.discard(key)
        if key in self._best and frame in self._best[key].frames:
            del self._best[key]
        kept = self._first_echoes.get(frame.counters.without_echo())
        if kept is not None and frame in kept.frames:
            del self._first_echoes[frame.counters.without_echo()]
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
        if self._first_echoes.get(key) is reference:
            served = {user for user in reference.users if user.counters.without_echo() == key} | {*reference.frames}
            if len(served) >= self._completion.echoes_of(frame):
                del self._first_echoes[key]

    def forget_slice(self, key: tuple[int, int]) -> None:
        self._best.pop(key, None)
        self._merged.pop(key, None)
        self._first_echoes = {other: kept for other, kept in self._first_echoes.items() if other.slice != key[0]}

    def _consider(self, frame: Frame) -> Reference | None:
        """What the frame's own lines offer. A slice's best is its first reference scan, or else its first centre."""
        lines, separate = frame.split(self._space.calibration_mode)
        is_long_enough = len({line.position[1] for line in separate}) >= SMALLEST_CENTRE
        if separate and (is_long_enough or not has_centre(lines, self._space)):
            offer = Reference("a separate reference scan", separate, [frame], is_separate=True)
        elif self._space.calibration_mode != "interleaved" and has_centre(lines, self._space):
            offer = Reference("the centre of another frame", lines, [frame])
        else:
            return None
        best = self._best.get(frame.slice_key, offer)
        if (not offer.is_separate, frame.counters) <= (not best.is_separate, best.frames[0].counters):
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
