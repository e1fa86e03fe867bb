"""When all the lines of a frame have come: counted in a file, guessed on a live stream."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections import Counter, defaultdict
from collections.abc import Sequence

from gadgets.frames.appearance import looks_complete
from gadgets.frames.census import Census
from gadgets.frames.frame import Frame
from gadgets.frames.lines import BODY_COIL_CHANNELS, Counters, Line, array_coils
from gadgets.mrd.header import Range, ScanHeader

FIRST_ECHOES = 8  #: that wait for each other; a long run of sets must not all be held


class Completion(ABC):
    """Follows the lines as they come. The questions about a frame's slice cover all frames of that slice."""

    closed = False  #: the stream has ended

    @property
    @abstractmethod
    def coils(self) -> int:
        """The channel count of the receive array."""

    @abstractmethod
    def note(self, frame: Frame, line: Line) -> None:
        """Take account of a line that was added to this frame."""

    @abstractmethod
    def is_complete(self, frame: Frame) -> bool:
        """Whether the frame is from the receive array and has all its lines."""

    @abstractmethod
    def has_whole_slice(self, frame: Frame) -> bool:
        """Whether it is certain that the slice has all its lines."""

    @abstractmethod
    def has_all_calibration(self, frame: Frame) -> bool:
        """Whether it is certain that the slice has all its calibration lines."""

    def awaits_lines(self, frame: Frame) -> bool:
        """Whether it is certain that more lines of the slice will come."""
        return False

    def awaits_calibration(self, frame: Frame) -> bool:
        """Whether it is certain that more calibration lines of the slice will come."""
        return False

    def has_every_frame(self, siblings: Sequence[Frame]) -> bool:
        """Whether these frames of one slice appear to be all that it will have."""
        return self.has_whole_slice(siblings[0])

    @abstractmethod
    def echoes_of(self, frame: Frame) -> int:
        """How many contrasts and sets to expect of the frame's slice, at its phase and repetition."""

    @abstractmethod
    def first_echoes(self, frame: Frame) -> list[Counters]:
        """The counters of the first few of those, in order."""

    def note_wrong_guess(self) -> None:  # noqa: B027
        """A line came for a frame whose image had been sent."""


class CountedCompletion(Completion):
    """Exact, since a census has counted the lines."""

    def __init__(self, census: Census) -> None:
        self._census = census
        self._lines: Counter[tuple[int, int]] = Counter()  # by slice
        self._calibration_lines: Counter[tuple[int, int]] = Counter()
        self._echoes: dict[Counters, list[Counters]] = defaultdict(list)
        for counters in census.images:
            self._echoes[counters.without_echo()].append(counters)

    @property
    def coils(self) -> int:
        return self._census.coils

    def note(self, frame: Frame, line: Line) -> None:
        self._lines[frame.slice_key] += 1
        self._calibration_lines[frame.slice_key] += line.is_calibration_only

    def is_complete(self, frame: Frame) -> bool:
        counted = self._census.frame_lines[frame.counters, frame.coils]
        return frame.coils == self.coils and (self.closed or frame.received == counted)

    def has_whole_slice(self, frame: Frame) -> bool:
        return self.closed or self._lines[frame.slice_key] == self._census.slice_lines[frame.slice_key]

    def has_all_calibration(self, frame: Frame) -> bool:
        key = frame.slice_key
        return self.closed or self._calibration_lines[key] >= self._census.calibration_lines[key]

    def echoes_of(self, frame: Frame) -> int:
        return len(self._echoes[frame.counters.without_echo()])

    def first_echoes(self, frame: Frame) -> list[Counters]:
        return self._echoes[frame.counters.without_echo()][:FIRST_ECHOES]

    def awaits_lines(self, frame: Frame) -> bool:
        return not self.has_whole_slice(frame)

    def awaits_calibration(self, frame: Frame) -> bool:
        return not self.has_all_calibration(frame)


class GuessedCompletion(Completion):
    """Goes by flags and by the header. After one wrong guess, every frame waits for the stream to close."""

    def __init__(self, header: ScanHeader) -> None:
        self._header, self._space = header, header.encoding_space()
        self._imaging_coils: set[int] = set()
        self._latest: Frame | None = None
        self._guesses: dict[Frame, tuple[tuple[int, bool], bool]] = {}  # with the state in which each was reached
        self._guesses_hold = True

    @property
    def coils(self) -> int:
        return array_coils(self._imaging_coils, self._header)

    def note(self, frame: Frame, line: Line) -> None:
        if not line.is_calibration_only:
            self._imaging_coils.add(line.coils)
        self._latest = frame

    def is_complete(self, frame: Frame) -> bool:
        if frame.coils != self.coils or self.closed:
            return frame.coils == self.coils
        if not self._guesses_hold or (frame.coils <= BODY_COIL_CHANNELS and frame.coils < self._header.coils):
            return False
        state = (frame.received, frame is not self._latest)
        if frame not in self._guesses or self._guesses[frame][0] != state:
            self._guesses[frame] = state, looks_complete(frame, self._space, stream_moved_on=state[1])
        return self._guesses[frame][1]

    def has_whole_slice(self, frame: Frame) -> bool:
        return self.closed

    def has_all_calibration(self, frame: Frame) -> bool:
        return self.closed

    def has_every_frame(self, siblings: Sequence[Frame]) -> bool:
        announced = math.prod(self._space.count(name) for name in Counters._fields if name != "slice")
        return self.closed or (len(siblings) >= announced > 1 and all(map(self.is_complete, siblings)))

    def echoes_of(self, frame: Frame) -> int:
        return self._space.count("contrast") * self._space.count("set")

    def first_echoes(self, frame: Frame) -> list[Counters]:
        sets, contrasts = (self._space.limits.get(name, Range(0, 0, None)) for name in ("set", "contrast"))
        places = (divmod(index, contrasts.size) for index in range(min(self.echoes_of(frame), FIRST_ECHOES)))
        return [frame.counters._replace(set=sets.minimum + a, contrast=contrasts.minimum + b) for a, b in places]

    def note_wrong_guess(self) -> None:
        self._guesses_hold = False
