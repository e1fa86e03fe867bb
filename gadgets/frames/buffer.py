"""Holds lines until a frame, and whatever its coil maps are to come from, is complete.

With a census that moment is known exactly. On a live stream it is a guess, which later lines can overturn: a release
says when it has gone stale, and delivered frames are kept for a while, so that a late line is still used.
"""

from __future__ import annotations

import math
from collections import Counter, defaultdict
from dataclasses import dataclass, field
from typing import Any

from gadgets.frames.census import Census
from gadgets.frames.completion import looks_complete
from gadgets.frames.frame import Frame, has_centre
from gadgets.frames.lines import Counters, Line, array_coils
from gadgets.mrd.header import Encoding, ScanHeader

_BODY_COIL_CHANNELS = 2


@dataclass(eq=False)
class Calibration:
    """Lines for coil maps alone. Several frames may share them, and what is assembled from them."""

    source: str  #: in words
    lines: list[Line]
    frames: list[Frame]
    is_separate: bool = False  #: numbered from an origin of their own
    borrowers: list[Frame] = field(default_factory=list)  #: whose images have left
    assembled: dict[Any, Any] = field(default_factory=dict)


@dataclass(eq=False)
class Release:
    """A frame's lines as they stood when it was thought complete."""

    frame: Frame
    lines: list[Line]
    calibration: Calibration | None  #: None: the frame's own centre
    is_repeat: bool  #: an image of it has left already

    def __post_init__(self) -> None:
        sources = [self.frame, *(self.calibration.frames if self.calibration else ())]
        self._received = [(frame, frame.received) for frame in sources]
        self.updated = max(frame.updated for frame in sources)

    @property
    def is_stale(self) -> bool:
        return any(frame.received != received for frame, received in self._received)


class _NotYet(Exception):
    """Lines that the coil maps need may still come."""


class FrameBuffer:
    """Lines in, frames out. `keep_bytes` bounds what is kept of delivered frames. Not thread-safe."""

    def __init__(self, header: ScanHeader, census: Census | None = None, keep_bytes: int = 0) -> None:
        self.closed = False
        self.held_bytes = 0  #: of frames that wait for release
        self.lost: Counter[Counters] = Counter()  #: lines that came after their frame was forgotten
        self._header, self._encoding, self._census = header, header.encoding(), census
        self._keep_bytes, self._kept_bytes = keep_bytes, 0
        self._frames: dict[tuple[Counters, int], Frame] = {}
        self._slices: dict[tuple[int, int], list[Frame]] = defaultdict(list)
        self._slice_lines: Counter[tuple[int, int]] = Counter()
        self._calibration_lines: Counter[tuple[int, int]] = Counter()
        self._imaging_coils: set[int] = set()
        self._waiting: dict[Frame, None] = {}  # in order of arrival
        self._released: dict[Frame, Release] = {}  # and not yet delivered
        self._kept: dict[Frame, int] = {}  # oldest first, with their sizes
        self._delivered: set[Frame] = set()
        self._verdicts: dict[Frame, tuple[tuple[int, bool], bool]] = {}
        self._lenders: dict[tuple[int, int], Calibration] = {}
        self._loans: dict[Frame, list[tuple[bool, list[Frame]]]] = defaultdict(list)  # to delivered frames
        self._searched: set[tuple[int, int]] = set()  # slices with no new line since a lender was looked for
        self._merged: dict[tuple[int, int], dict[Frame, Calibration | None]] = {}
        self._latest: Frame | None = None
        self._guesses_hold = True

    @property
    def coils(self) -> int:
        """The channel count of the receive array."""
        return self._census.coils if self._census else array_coils(self._imaging_coils, self._header)

    @property
    def frame_count(self) -> int:
        return len(self._frames)

    def add(self, line: Line) -> None:
        frame = self._frames.get((line.counters, line.coils))
        if frame is None:
            frame = self._frames[line.counters, line.coils] = Frame(line.counters, line.coils)
            self._slices[frame.slice_key].append(frame)
        elif frame in self._delivered:
            self._guesses_hold = False  # this stream's flags cannot be believed, so the rest waits for its close
            if not frame.size:
                self.lost[frame.counters] += 1
                return
        self._recall_borrowers(frame, line)
        self._wait(frame)
        frame.add(line)
        self.held_bytes += line.size
        self._slice_lines[frame.slice_key] += 1
        self._calibration_lines[frame.slice_key] += line.is_calibration_only
        self._merged.pop(frame.slice_key, None)
        self._searched.discard(frame.slice_key)
        if frame.slice_key in self._lenders and frame in self._lenders[frame.slice_key].frames:
            del self._lenders[frame.slice_key]
        if not line.is_calibration_only:
            self._imaging_coils.add(line.coils)
        self._latest = frame

    def _recall_borrowers(self, frame: Frame, line: Line) -> None:
        """Delivered frames whose coil maps this line would have gone into are done again."""
        for is_separate, borrowers in self._loans.get(frame, ()):
            while borrowers and (line.is_calibration_only or line.is_calibration_and_imaging or not is_separate):
                self._guesses_hold = False
                if (borrower := borrowers.pop()) in self._kept:
                    self._wait(borrower)

    def take_back(self, release: Release) -> None:
        """Make a frame wait again, unless it has been released once more since."""
        if self._released.get(release.frame) is release:
            self._wait(release.frame)

    def _wait(self, frame: Frame) -> None:
        self._released.pop(frame, None)
        if frame not in self._waiting:
            self._waiting[frame] = None
            self.held_bytes += frame.size
            self._kept_bytes -= self._kept.pop(frame, 0)

    def release(self) -> Release | None:
        """The first frame that is ready, if any is."""
        for frame in self._waiting:
            if frame.imaging and self._is_from_array(frame) and self._is_complete(frame):
                lines, reference = frame.split(self._encoding.calibration_mode)
                try:
                    calibration = self._calibration(frame, lines, reference) if frame.coils > 1 else None
                except _NotYet:
                    continue
                del self._waiting[frame]
                self.held_bytes -= frame.size
                self._released[frame] = Release(frame, lines, calibration, frame in self._delivered)
                return self._released[frame]
        return None

    def delivered(self, frame: Frame) -> None:
        """Note that a frame's image, or its error, has left, and forget the lines that there is no room for."""
        calibration = self._released.pop(frame).calibration
        if calibration is not None:
            for lender in () if calibration.borrowers else calibration.frames:
                self._loans[lender].append((calibration.is_separate, calibration.borrowers))
            calibration.borrowers.append(frame)
        self._delivered.add(frame)
        self._kept[frame] = frame.size
        self._kept_bytes += frame.size
        while self._kept_bytes > self._keep_bytes:
            oldest = next(iter(self._kept))
            self._kept_bytes -= self._kept.pop(oldest)
            oldest.forget_lines()
        siblings = self._slices[frame.slice_key]
        if self._has_whole_slice(frame) and not any(other.imaging and other in self._waiting for other in siblings):
            self._lenders.pop(frame.slice_key, None)
            self._merged.pop(frame.slice_key, None)
            for other in siblings:
                if other in self._waiting:
                    del self._waiting[other]
                    self.held_bytes -= other.size
                    other.forget_lines()

    def warnings(self) -> list[str]:
        """About the lines that no image used."""
        count = sum(frame.received for frame in self._frames.values() if frame.coils != self.coils)
        text = f"{count} lines without the array's {self.coils} channels, such as the body coil's, were left out."
        return [text] if count else []

    def _is_from_array(self, frame: Frame) -> bool:
        may_be_body_coil = frame.coils <= _BODY_COIL_CHANNELS and frame.coils < self._header.coils
        return frame.coils == self.coils and (self.closed or self._census is not None or not may_be_body_coil)

    def _is_complete(self, frame: Frame) -> bool:
        if self.closed:
            return True
        if self._census:
            return frame.received == self._census.frame_lines[frame.counters, frame.coils]
        state = (frame.received, frame is not self._latest)
        if frame not in self._verdicts or self._verdicts[frame][0] != state:
            self._verdicts[frame] = state, looks_complete(frame, self._encoding, stream_moved_on=state[1])
        return self._guesses_hold and self._verdicts[frame][1]

    def _has_whole_slice(self, frame: Frame) -> bool:
        key = frame.slice_key
        return self.closed or (self._census is not None and self._slice_lines[key] == self._census.slice_lines[key])

    def _calibration(self, frame: Frame, lines: list[Line], reference: list[Line]) -> Calibration | None:
        """In order: its own reference scan, its own centre, another frame's of either, or the frames merged."""
        mode, key = self._encoding.calibration_mode, frame.slice_key
        own = self._offer(frame, lines, reference)
        if reference:
            return own
        if mode in ("separate", "external"):
            if self._census and self._calibration_lines[key] < self._census.calibration_lines[key]:
                raise _NotYet
            lender = self._lender(frame)
            if lender is not None and lender.is_separate:
                return lender
            if not self._census and not self.closed:
                raise _NotYet
        if own is not None:
            return None
        if self._census and not self._has_whole_slice(frame):
            raise _NotYet
        lender = self._lender(frame)
        if lender is not None:
            return lender
        if not self._has_whole_slice(frame) and not self._has_announced_frames(frame):
            raise _NotYet
        if key not in self._merged:
            self._merged[key] = _merge(self._slices[key], self._encoding)
        merged = self._merged[key][frame]
        if merged is None and not self._has_whole_slice(frame):
            raise _NotYet
        return merged

    def _offer(self, frame: Frame, lines: list[Line], reference: list[Line]) -> Calibration | None:
        """What a frame could calibrate on by itself. A slice's first such frame lends it to those with nothing."""
        if reference:
            offer = Calibration("a separate reference scan", reference, [frame], is_separate=True)
        elif self._encoding.calibration_mode != "interleaved" and has_centre(lines, self._encoding):
            offer = Calibration("the centre of another frame", lines, [frame])
        else:
            return None
        best = self._lenders.get(frame.slice_key, offer)
        if (not offer.is_separate, frame.counters) <= (not best.is_separate, best.frames[0].counters):
            self._lenders[frame.slice_key] = offer
        return offer

    def _lender(self, frame: Frame) -> Calibration | None:
        if frame.slice_key not in self._searched:
            self._searched.add(frame.slice_key)
            for other in filter(self._waiting.__contains__, self._slices[frame.slice_key]):
                self._offer(other, *other.split(self._encoding.calibration_mode))
        return self._lenders.get(frame.slice_key)

    def _has_announced_frames(self, frame: Frame) -> bool:
        announced = math.prod(self._encoding.count(name) for name in Counters._fields if name != "slice")
        siblings = self._slices[frame.slice_key]
        return len(siblings) >= announced > 1 and all(map(self._is_complete, siblings))


def _merge(siblings: list[Frame], encoding: Encoding) -> dict[Frame, Calibration | None]:
    """For each frame of a slice, those of its contrast and set merged or, if their centre has gaps, all of them."""

    def merged(frames: list[Frame]) -> Calibration | None:
        lines = [line for frame in frames for line in frame.imaging + frame.calibration]
        return Calibration("the merged frames", lines, list(frames)) if has_centre(lines, encoding) else None

    kinds = defaultdict(list)
    for frame in siblings:
        kinds[frame.counters.contrast, frame.counters.set].append(frame)
    everything = merged(siblings)
    return {frame: shared for alike in kinds.values() for shared in [merged(alike) or everything] for frame in alike}
