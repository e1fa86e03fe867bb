"""A pool that takes a finished job's result from the journal, and puts each new one there."""

from __future__ import annotations

import weakref
from concurrent.futures import Future
from functools import partial
from typing import Any

from gadgets.offline.resume.identity import job_name
from gadgets.offline.resume.journal import Journal
from gadgets.pipeline.task import Pool
from recon_core.result import Progress


class JournalledPool:
    """A job's first two arguments are a `Study` and its `Settings`."""

    def __init__(self, pool: Pool, journal: Journal) -> None:
        self.count = pool.count
        self._pool, self._journal = pool, journal

    def submit(self, function: Any, *arguments: Any, progress: Progress, client: object) -> Future[Any]:
        """The future is done only once the result is kept, so nothing can have changed it by then."""
        try:
            job = job_name(function, *arguments)
        except Exception as error:  # an argument that has no digest costs only the journal
            self._journal.give_up(error)
            return self._pool.submit(function, *arguments, progress=progress, client=client)
        kept: Future[Any] = Future()
        if (result := self._journal.recall(job)) is not None:
            kept.set_result(result)
            return kept
        sampled = self._pool.submit(function, *arguments, progress=progress, client=client)
        kept.add_done_callback(partial(_cancel, weakref.ref(sampled)))  # a cycle would hold the images in memory
        sampled.add_done_callback(partial(self._hand_on, job, len(arguments[0].kept), kept))
        return kept

    def _hand_on(self, job: str, members: int, kept: Future[Any], sampled: Future[Any]) -> None:
        if sampled.cancelled():
            kept.cancel()
        elif (error := sampled.exception()) is None:
            self._journal.keep(job, sampled.result(), members)
            if kept.set_running_or_notify_cancel():
                kept.set_result(sampled.result())
        elif kept.set_running_or_notify_cancel():
            kept.set_exception(error)


def _cancel(sampled: weakref.ref[Future[Any]], kept: Future[Any]) -> None:
    if kept.cancelled() and (future := sampled()) is not None:
        future.cancel()
