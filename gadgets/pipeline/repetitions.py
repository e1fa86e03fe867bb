"""Hands the calibration of a slice's leading repetitions to those that follow them, which wait for it."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass

from gadgets.frames.census import Census
from gadgets.frames.lines import Counters
from gadgets.mrd.header import ScanHeader
from gadgets.pipeline.task import GroupTask
from recon_core.model.precedent import Precedent, followers_of, is_lead, lead_of
from recon_core.settings import Settings

_PATIENCE = 8  # repetitions of a slice that wait on a live stream for a lead that has not come


@dataclass
class _Outcome:
    precedent: Precedent | None
    unsent: set[Counters]  #: its followers; it is let go when all have been sent


class Repetitions:
    """Tell it of each task that is made, taken back or sent. It holds tasks back, and lets them go. Not thread-safe."""

    def __init__(self, header: ScanHeader, settings: Settings, census: Census | None, most_bytes: int) -> None:
        """`most_bytes` of a live stream's frames may wait for leads that have not come."""
        limit = header.encoding_space().limits.get("repetition")
        self._first, self._most_bytes = limit.minimum if limit else 0, most_bytes
        self._is_on = settings.reuse_calibration and not settings.fit_option  # a fit compares its frames' maps
        self._in_file = None if census is None else set(census.images)
        self._outcomes: dict[Counters, _Outcome] = {}
        self._in_work: set[Counters] = set()  # leads that have a task
        self._past: set[Counters] = set()  # leads that were sent or given up
        self._held: dict[GroupTask, Counters] = {}  # with its lead

    def add(self, task: GroupTask) -> None:
        self._in_work.update(self._leads_in(task))
        counters = task.group.due[0].frame.counters
        place = lead_of(counters.repetition - self._first)
        if self._is_on and place is not None and task.is_one_slice:
            task.is_held, self._held[task] = True, counters._replace(repetition=self._first + place)
            self._let_go()

    def take_back(self, task: GroupTask) -> None:
        """It was abandoned, and its frames will come again."""
        self._held.pop(task, None)

    def note_sent(self, task: GroupTask) -> None:
        for release in task.group.due:
            counters = release.frame.counters
            lead = counters._replace(repetition=self._first + (lead_of(counters.repetition - self._first) or 0))
            if outcome := self._outcomes.get(lead):
                outcome.unsent.discard(counters)
                if not outcome.unsent:
                    del self._outcomes[lead]
        for lead in self._leads_in(task):
            places = followers_of(lead.repetition - self._first)
            followers = {lead._replace(repetition=self._first + place) for place in places}
            if unsent := followers if self._in_file is None else followers & self._in_file:
                self._outcomes[lead] = _Outcome(task.precedent(), unsent)
            self._in_work.discard(lead)
            self._past.add(lead)
        self._let_go()

    def stop_waiting(self, is_final: bool) -> GroupTask | None:
        """No frame is ready. Give up the leads that will not come, and return a task that can start for that."""
        absent = {task: lead for task, lead in self._held.items() if lead not in self._in_work}
        if not is_final and self._in_file is None:
            slices = Counter(lead._replace(repetition=0) for lead in self._held.values())
            size = sum(task.group.due[0].frame.size for task in self._held)
            is_final = max(slices.values(), default=0) > _PATIENCE or size > self._most_bytes
        if not is_final:
            return None
        self._past.update(absent.values())
        self._let_go()
        return next(iter(absent), None)

    def _leads_in(self, task: GroupTask) -> list[Counters]:
        frames = (release.frame.counters for release in task.group.due)
        return [one for one in frames if self._is_on and is_lead(one.repetition - self._first)]

    def _let_go(self) -> None:
        for task, lead in list(self._held.items()):
            is_absent = self._in_file is not None and lead not in self._in_file
            if lead not in self._in_work and (lead in self._past or is_absent):
                task.follow(self._outcomes[lead].precedent if lead in self._outcomes else None)
                del self._held[task]
