"""Holds released frames until the others that share their posterior have come."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass, field

from gadgets.frames.buffer import FrameBuffer, Release
from gadgets.frames.census import Census
from gadgets.frames.lines import Counters
from gadgets.mrd.header import ScanHeader
from recon_core.catalogue import COUPLINGS, CouplingEntry
from recon_core.couplings.alone import Alone
from recon_core.model.coupling import Coupling, Piece
from recon_core.settings import Settings


@dataclass(frozen=True, eq=False)
class Group:
    """Frames to sample together, in their order. Usually there is one."""

    releases: list[Release]
    due: list[Release]  #: those whose images are to be made; the others are only their neighbours
    coupling: Coupling = field(default_factory=Alone)


@dataclass
class _Series:
    """The frames of one slice that differ only in the joint counter, by their place in the series."""

    held: dict[int, Release] = field(default_factory=dict)
    due: set[int] = field(default_factory=set)
    sent: set[int] = field(default_factory=set)
    given_out: set[int] = field(default_factory=set)


def joint_entry(header: ScanHeader, settings: Settings) -> CouplingEntry:
    """How frames are coupled. Auto takes cardiac phases, or the frames that a scan was cut into."""
    takes_phases = settings.is_joint and not (settings.joint or header.shots_per_frame)
    return COUPLINGS["phase"] if takes_phases else settings.joint_entry


class Grouper:
    """Takes frames from the buffer, and gives them out in groups. Not thread-safe.

    The windows depend on the header alone, so a file and a live stream have the same ones.
    """

    def __init__(self, buffer: FrameBuffer, header: ScanHeader, settings: Settings, census: Census | None) -> None:
        entry = joint_entry(header, settings)
        self._buffer, self._counter = buffer, entry.counter
        self._coupling: Coupling = entry.load()()
        limit = header.encoding_space().limits.get(self._counter or "")
        self._count: int | None = limit.size if limit and limit.size > 1 else None
        self._first = limit.minimum if limit else 0
        self._is_asked_for = bool(settings.joint or header.shots_per_frame)
        self._series: dict[Counters, _Series] = defaultdict(_Series)
        self._known: dict[Counters, set[int]] | None = None
        if census is not None and self._counter is not None:
            self._known = defaultdict(set)
            for key, place in map(self._locate, census.images):
                self._known[key].add(place)

    @property
    def held_bytes(self) -> int:
        """Of the frames that wait here or in the buffer."""
        waiting = (series.held[place] for series in self._series.values() for place in series.due)
        return self._buffer.held_bytes + sum(release.frame.size for release in waiting)

    def next(self) -> Group | None:
        """A group that is ready, if any is."""
        for key in self._series:
            if group := self._ready(key):
                return group
        while (release := self._buffer.release()) is not None:
            if self._counter is None or release.partitions > 1 or release.candidates:
                return Group([release], [release])
            key, place = self._locate(release.frame.counters)
            if place < 0 or (place == 0 and not (self._count or self._is_asked_for or self._known)):
                return Group([release], [release])  # an ordinary slice must not wait for phases that may never come
            self._series[key].held[place] = release
            self._series[key].due.add(place)
            if group := self._ready(key):
                return group
        if self._buffer.closed:
            return next(filter(None, (self._ready(key, is_final=True) for key in self._series)), None)
        return None

    def take_back(self, group: Group) -> None:
        """Make the frames of an abandoned group wait again."""
        for release in group.due:
            self._buffer.take_back(release)
            if (found := self._holder(release)) is not None:
                found[0].given_out.discard(found[1])
                del found[0].held[found[1]]

    def note_sent(self, group: Group) -> None:
        """Its images have been sent. Frames are let go once no window that is still to come needs them."""
        for release in group.due:
            self._buffer.note_sent(release.frame)
            if (found := self._holder(release)) is not None:
                found[0].given_out.discard(found[1])
                found[0].sent.add(found[1])
        if self._counter is None or (key := self._locate(group.due[0].frame.counters)[0]) not in self._series:
            return
        series = self._series[key]
        for place in series.held.keys() - series.due - series.given_out:
            neighbours = self._expected(key, self._window(place).solved) - series.sent
            if not any(place in self._window(other).solved for other in neighbours):
                del series.held[place]
        if not series.held and self._known is not None:
            del self._series[key]

    def _holder(self, release: Release) -> tuple[_Series, int] | None:
        if self._counter is None:
            return None
        key, place = self._locate(release.frame.counters)
        return (
            (self._series[key], place) if key in self._series and self._series[key].held.get(place) is release else None
        )

    def _locate(self, counters: Counters) -> tuple[Counters, int]:
        assert self._counter is not None
        return counters._replace(**{self._counter: 0}), getattr(counters, self._counter) - self._first

    def _window(self, place: int) -> Piece:
        return self._coupling.piece_of(place, self._count)

    def _expected(self, key: Counters, places: range) -> set[int]:
        return set(places) if self._known is None else self._known[key].intersection(places)

    def _ready(self, key: Counters, is_final: bool = False) -> Group | None:
        series = self._series[key]
        for place in [place for place in series.due if series.held[place].is_stale]:
            series.due.remove(place)
            self._buffer.take_back(series.held.pop(place))
        for window in dict.fromkeys(self._window(place) for place in sorted(series.due)):
            present = {place for place in window.solved if place in series.held and not series.held[place].is_stale}
            if is_final or self._expected(key, window.solved) <= present:
                return self._group(series, window, sorted(present))
        return None

    def _group(self, series: _Series, window: Piece, present: list[int]) -> Group:
        due = sorted(series.due.intersection(window.kept))
        series.due.difference_update(due)
        series.given_out.update(due)
        coupling = self._coupling.among(present, self._count)
        return Group([series.held[place] for place in present], [series.held[place] for place in due], coupling)
