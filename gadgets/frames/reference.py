"""Chooses the lines that a frame's coil maps come from."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Container, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

from gadgets.frames.completion import Completion
from gadgets.frames.frame import Frame, has_centre
from gadgets.frames.lines import Line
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
        self._dependants: dict[Frame, list[tuple[bool, list[Frame]]]] = defaultdict(list)

    def choose(self, frame: Frame, siblings: Sequence[Frame], waiting: Container[Frame]) -> Reference | None:
        """In order: the frame's reference scan, its own centre (None), another frame's of either, all frames merged.

        `siblings` are all frames of its slice. Raises ReferenceNotReady if the choice has to wait for more lines.
        """
        completion = self._completion
        own = self._consider(frame)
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
            return None
        if completion.awaits_lines(frame):
            raise ReferenceNotReady
        return self._best_of(siblings, waiting) or self._merged_for(frame, siblings)

    def note_line(self, frame: Frame, line: Line) -> Iterator[Frame]:
        """Forget what a new line of `frame` outdates, and yield the sent frames whose maps it would have changed."""
        key = frame.slice_key
        self._merged.pop(key, None)
        self._searched.discard(key)
        if key in self._best and frame in self._best[key].frames:
            del self._best[key]
        for is_separate, users in self._dependants.get(frame, ()):
            while users and (line.is_calibration_only or line.is_calibration_and_imaging or not is_separate):
                yield users.pop()

    def note_sent(self, frame: Frame, reference: Reference) -> None:
        """The frame's image was made with this reference, and sent."""
        if not reference.users:
            for source in reference.frames:  # only the list of users is held, so that the lines can be freed
                self._dependants[source].append((reference.is_separate, reference.users))
        reference.users.append(frame)

    def forget_slice(self, key: tuple[int, int]) -> None:
        self._best.pop(key, None)
        self._merged.pop(key, None)

    def _consider(self, frame: Frame) -> Reference | None:
        """What the frame's own lines offer. A slice's best is its first reference scan, or else its first centre."""
        lines, separate = frame.split(self._space.calibration_mode)
        if separate:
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
