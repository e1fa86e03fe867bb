"""One run's use of the journal: whether it may go on, what it keeps, and what the user is told."""

from __future__ import annotations

import contextlib
import logging
import shutil
import threading
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from gadgets.offline.resume import journal_of
from gadgets.offline.resume.entries import Entries
from gadgets.offline.resume.folder import Folder, locked_folder
from gadgets.offline.resume.identity import Identity
from gadgets.offline.resume.packing import packed
from recon_core.errors import ReconError

log = logging.getLogger(__name__)

_ROOM = 3  # times the size of all results, left free for the waiting slices, the result's file and its companions


class Journal:
    """Any thread may use it. `members` is about how many slices or planes the whole run has."""

    def __init__(self, entries: Entries, members: int, resume: bool) -> None:
        self._entries, self._members, self._resume = entries, members, resume
        self._writing, self._is_open = threading.Lock(), True
        self.asked = self.found = 0  #: jobs

    def recall(self, job: str) -> Any:
        """The result that the interrupted run had for this job, or None."""
        result = self._entries.load(job) if self._resume else None
        self.asked += 1
        self.found += result is not None
        return result

    def keep(self, job: str, result: object, members: int) -> None:
        """Never raises: without its journal a run still gives its result."""
        try:
            with self._writing:
                if self._is_open:
                    parts, disk = list(packed(result)), shutil.disk_usage(self._entries.folder)
                    size = sum(map(len, parts))
                    if disk.total and disk.free < size + _ROOM * size * self._members / members:
                        raise OSError("the result needs the room that is left")
                    self._entries.store(job, parts)
        except Exception as error:
            self.give_up(error)

    def give_up(self, error: Exception) -> None:
        if self.close():
            _warn_of_no_journal(self._entries.folder.parent, error)

    def close(self) -> bool:
        """Wait for an entry that is being written, and write no more. Tells whether it was open."""
        with self._writing:
            was_open, self._is_open = self._is_open, False
        return was_open


@contextlib.contextmanager
def open_journal(output: Path, identity: Identity, members: int, resume: bool) -> Iterator[Journal | None]:
    """None if none can be kept. A clean exit says that `output` is written, and removes the journal."""
    path = journal_of(output)
    with contextlib.ExitStack() as stack:
        try:
            folder = stack.enter_context(locked_folder(path))
            _check_earlier_runs(folder, identity, resume)
            entries: Entries | None = Entries(path / identity.name)
        except BlockingIOError:
            if resume:
                raise ReconError(f"cannot resume: another run is still working on {output}") from None
            log.warning("another run is working on %s, so this one keeps no journal for --resume", output)
            entries = None
        except OSError as error:
            _warn_of_no_journal(path, error)
            entries = None
        if entries is None:
            yield None
            return
        try:
            with contextlib.closing(Journal(entries, members, resume)) as journal:
                try:
                    folder.begin(entries, identity.record())
                except OSError as error:  # on a full disk, the jobs that it has are still of use
                    journal.give_up(error)
                yield journal
        except BaseException:
            if count := entries.count:
                log.warning("%s holds %s; to go on, run the same command with --resume", path, _jobs(count))
            raise
        if journal.found:
            log.info("took %d of %d jobs from the journal", journal.found, journal.asked)
        with contextlib.suppress(OSError):
            entries.remove()
            folder.clear()
            folder.mention_others()


def _check_earlier_runs(folder: Folder, identity: Identity, resume: bool) -> None:
    runs = folder.runs()
    own = next((run for run in runs if run.folder.name == identity.name), None)
    if not runs:
        if resume:
            log.info("there is nothing to resume, so the run starts from the beginning")
    elif not resume:
        log.warning(
            "%s holds %s of an interrupted run. This run starts afresh; until it has written its result, "
            "you can stop it and give that run's command --resume", folder.path, _jobs((own or runs[-1]).count),
        )  # fmt: skip
    elif own:
        log.info("resuming: %s holds %s", folder.path, _jobs(own.count))
    else:
        changes = ", ".join(identity.changes_since(runs[-1].record())) or "an input, an option or the program"
        raise ReconError(
            f"cannot resume from {folder.path}, since this has changed: {changes}. "
            "Undo that, or leave out --resume to start afresh"
        )


def _warn_of_no_journal(path: Path, error: Exception) -> None:
    log.debug("the journal failed", exc_info=error)
    cause = getattr(error, "strerror", None) or error
    log.warning("cannot write the journal %s: %s. The run goes on, but --resume would repeat its work", path, cause)


def _jobs(count: int) -> str:
    return f"{count} finished job{'s' * (count != 1)}"
