"""Holds lines until a frame and its reference are complete.

On a live stream that moment is a guess, which later lines can overturn. So a release tells when it has gone stale, and
the lines of sent frames are kept for a while, in case one of them has to be reconstructed again.
"""

from __future__ import annotations

from collections import Counter, defaultdict
from dataclasses import dataclass
from functools import cached_property

from gadgets.frames.bands import BandWatch
from gadgets.frames.candidates import Candidates
from gadgets.frames.census import Census
from gadgets.frames.completion import FIRST_ECHOES, Completion, CountedCompletion, GuessedCompletion
from gadgets.frames.frame import Frame
from gadgets.frames.lines import BODY_COIL_CHANNELS, Counters, Line
from gadgets.frames.read_direction import align_read_direction, leading_line
from gadgets.frames.reference import Reference, ReferenceChooser, ReferenceNotReady
from gadgets.mrd.header import ScanHeader
from recon_core.findings import Finding


@dataclass(eq=False)
class Release:
    """A frame's lines as they stood when it was thought complete."""

    frame: Frame
    lines: list[Line]
    reference: Reference | None  #: None stands for the frame's own centre
    is_repeat: bool  #: an image of this frame has been sent already
    candidates: Candidates | None = None  #: if its lines may hold several slices

    def __post_init__(self) -> None:
        sources = [self.frame, *(self.reference.frames if self.reference else ())]
        sources += [
            frame for one in (self.candidates.references.values() if self.candidates else ()) for frame in one.frames
        ]
        self._received = [(frame, frame.received) for frame in sources]
        self.updated = max(frame.updated for frame in sources)

    @cached_property
    def partitions(self) -> int:
        """How many partitions have lines, in the frame's first encoding space."""
        first = min(line.space for line in self.lines)
        return len({line.position[0] for line in self.lines if line.space == first})

    @property
    def is_stale(self) -> bool:
        """Whether the frame or its reference has received lines since."""
        return any(frame.received != received for frame, received in self._received)


class FrameBuffer:
    """Lines in, frames out. A frame waits, is released, and is sent. Not thread-safe.

    With a `census`, completion is counted, not guessed. `keep_bytes` bounds the lines kept of sent frames.
    """

    def __init__(self, header: ScanHeader, census: Census | None = None, keep_bytes: int = 0) -> None:
        self.held_bytes = 0  #: of the frames that wait
        self.lost: Counter[Counters] = Counter()  #: lines that came after their frame was forgotten
        self._space = header.encoding_space()
        self._completion: Completion = CountedCompletion(census) if census else GuessedCompletion(header)
        self._references = ReferenceChooser(self._space, self._completion)
        self._watch = census.bands if census else BandWatch(header)
        self._calibration_due = census.calibration_lines.total() if census else None
        self._keep_bytes, self._kept_bytes = keep_bytes, 0
        self._frames: dict[tuple[Counters, int], Frame] = {}
        self._slices: dict[tuple[int, int], list[Frame]] = defaultdict(list)
        self._waiting: dict[Frame, None] = {}  # in order of arrival
        self._released: dict[Frame, Release] = {}
        self._sent: set[Frame] = set()
        self._kept: dict[Frame, int] = {}  # sent frames that still have their lines, oldest first, with their sizes
        self._leads: dict[tuple[int, int], Line] = {}  # by slice: the line that has its read direction
        self._aligned: dict[Frame, int] = {}  # with the count of lines that they had then

    @property
    def closed(self) -> bool:
        return self._completion.closed

    def close(self) -> None:
        """No more lines will come."""
        self._completion.closed = True

    @property
    def frame_count(self) -> int:
        return len(self._frames)

    def add(self, line: Line) -> None:
        frame = self._frames.get((line.counters, line.coils))
        if frame is None:
            frame = self._frames[line.counters, line.coils] = Frame(
                line.counters,
                line.coils,
                is_declared_off_grid=self._space.is_off_grid,
                is_echo_planar=self._space.is_echo_planar,
            )
            self._slices[frame.slice_key].append(frame)
        elif frame in self._sent:
            self._completion.note_wrong_guess()
            if not frame.size:
                self.lost[frame.counters] += 1
                return
        for outdated in self._references.note_line(frame, line):
            self._completion.note_wrong_guess()
            if outdated in self._kept:
                self._wait(outdated)
        self._wait(frame)
        frame.add(line)
        self.held_bytes += line.size
        self._completion.note(frame, line)
        if self._calibration_due is not None:
            self._calibration_due -= line.is_calibration_only
        elif self._watch is not None:
            self._watch.note(line)

    def release(self) -> Release | None:
        """The first frame that is ready, if any is."""
        for frame in self._waiting:
            if not frame.imaging or not self._completion.is_complete(frame):
                continue
            siblings = self._slices[frame.slice_key]
            try:
                candidates, echoes = self._candidates(frame), self._first_echoes(frame)
                self._align(frame, echoes)
                reference = self._references.choose(frame, echoes, siblings, self._waiting) if frame.coils > 1 else None
            except ReferenceNotReady:
                continue
            self._stop_waiting(frame)
            lines, _ = frame.split(self._space.calibration_mode)
            self._released[frame] = Release(frame, lines, reference, frame in self._sent, candidates)
            return self._released[frame]
        return None

    def _candidates(self, frame: Frame) -> Candidates | None:
        """Raises ReferenceNotReady until a scan that may be multiband has shown its slices and their references."""
        if (watch := self._watch) is None or not watch.is_suspected:
            return None
        if not (self.closed or (watch.is_settled if self._calibration_due is None else not self._calibration_due)):
            raise ReferenceNotReady
        free = [number for number in watch.order if number == frame.counters.slice or number not in watch.imaged]
        siblings = {number: self._slices.get((number, frame.coils)) for number in free}
        found = {number: self._references.separate(own, self._waiting) for number, own in siblings.items() if own}
        return Candidates({number: one for number, one in found.items() if one}, watch.order, watch.imaged)

    def _first_echoes(self, frame: Frame) -> list[Frame]:
        """The first contrasts and sets at the frame's slice and time. Raises ReferenceNotReady until they are whole."""
        expected = [self._frames.get((counters, frame.coils)) for counters in self._completion.first_echoes(frame)]
        echoes = [echo for echo in expected if echo is not None and echo.has_imaging]
        if self._completion.has_whole_slice(frame):
            if len(echoes) < len(expected) or frame not in echoes:  # the header's counts may be wrong
                key = frame.counters.without_echo()
                alike = (one for one in self._slices[frame.slice_key] if one.counters.without_echo() == key)
                echoes = sorted((one for one in alike if one.has_imaging), key=lambda one: one.counters)
            return echoes[:FIRST_ECHOES]
        if len(echoes) < len(expected) or not all(map(self._completion.is_complete, echoes)):
            raise ReferenceNotReady
        return echoes

    def _align(self, frame: Frame, echoes: list[Frame]) -> None:
        """Give the frame, and the echoes that its maps may come from, the read direction of their slice."""
        frames = list(dict.fromkeys([*echoes, frame]))
        if len(frames) == 1 and not any(line.is_reversed for line in frame.imaging):
            return
        if (lead := self._leads.get(frame.slice_key) or leading_line(frames)) is not None:
            self._leads[frame.slice_key] = lead
            for one in frames:
                if self._aligned.get(one) != one.received:
                    self._aligned[one] = one.received
                    align_read_direction(one, lead)

    def take_back(self, release: Release) -> None:
        """Make a frame wait again, unless it has been released once more since."""
        if self._released.get(release.frame) is release:
            self._wait(release.frame)

    def note_sent(self, frame: Frame) -> None:
        """The frame's image, or its error, has been sent. Lines that are no longer needed are forgotten."""
        reference = self._released.pop(frame).reference
        if reference is not None:
            self._references.note_sent(frame, reference)
        self._sent.add(frame)
        self._keep(frame)
        self._forget_finished_slice(frame)

    def free_lines(self, release: Release) -> None:
        """Forget the lines of a frame that has been assembled, if it is certain that its slice will get no more."""
        if self._completion.has_whole_slice(release.frame) and not release.is_stale:
            release.lines = []
            release.frame.forget_lines()
            self._forget_finished_slice(release.frame)

    def _forget_finished_slice(self, frame: Frame) -> None:
        waiting = [other for other in self._slices[frame.slice_key] if other in self._waiting]
        if self._completion.has_whole_slice(frame) and not any(other.imaging for other in waiting):
            self._references.forget_slice(frame.slice_key)
            self._leads.pop(frame.slice_key, None)
            for calibration_only in waiting:
                self._stop_waiting(calibration_only)
                calibration_only.forget_lines()

    @property
    def coils(self) -> int:
        """The channel count of the receive array."""
        return self._completion.coils

    def body_coil_lines(self) -> list[Line]:
        """Those that came among the array's with the few channels of a body coil, and that make no image."""
        most = min(BODY_COIL_CHANNELS, self.coils - 1)
        frames = (frame for frame in self._frames.values() if frame.coils <= most)
        return [line for frame in frames for line in frame.imaging + frame.calibration]

    def findings(self) -> list[Finding]:
        """About the lines that no image used."""
        coils = self._completion.coils
        count = sum(frame.received for frame in self._frames.values() if frame.coils != coils)
        text = f"{count} lines without the array's {coils} channels, such as the body coil's, were left out."
        return [Finding.of("other-coils", text)] if count else []

    def _wait(self, frame: Frame) -> None:
        self._released.pop(frame, None)
        if frame not in self._waiting:
            self._waiting[frame] = None
            self.held_bytes += frame.size
            self._kept_bytes -= self._kept.pop(frame, 0)

    def _stop_waiting(self, frame: Frame) -> None:
        del self._waiting[frame]
        self.held_bytes -= frame.size

    def _keep(self, frame: Frame) -> None:
        self._kept[frame] = frame.size
        self._kept_bytes += frame.size
        while self._kept_bytes > self._keep_bytes:
            oldest = next(iter(self._kept))
            self._kept_bytes -= self._kept.pop(oldest)
            oldest.forget_lines()
