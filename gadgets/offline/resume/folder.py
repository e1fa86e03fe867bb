"""The journal's folder. One run at a time holds its lock, and each different command has its own `Entries` in it."""

from __future__ import annotations

import contextlib
import fcntl
import logging
import os
import stat
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import IO

from gadgets.offline.resume import journal_of
from gadgets.offline.resume.entries import Entries

log = logging.getLogger(__name__)

_LOCK = "lock"  # it holds the name of the last run that began
_RUNS = "[0-9a-f]" * 32
_DEAR_SECONDS = 600  # another command's work is not removed unasked if it went on for longer


@dataclass(frozen=True)
class Folder:
    path: Path
    _lock: IO[bytes]

    def runs(self) -> list[Entries]:
        """Those that have finished a job, the latest last."""
        return sorted((run for run in self._all() if run.count), key=lambda run: run.times[-1])

    def begin(self, entries: Entries, record: bytes) -> None:
        self._lock.truncate(0)
        self._lock.write(entries.folder.name.encode())
        entries.begin(record)

    def has_begun_since(self, output: Path) -> bool:
        return os.fstat(self._lock.fileno()).st_mtime > output.stat().st_mtime

    def clear(self) -> None:
        """The last run that began has written its result."""
        self._lock.seek(0)
        last = self._lock.read()
        for run in self.runs():
            if run.folder.name.encode() == last or run.times[-1] - run.times[0] < _DEAR_SECONDS:
                run.remove()

    def mention_others(self) -> None:
        if self.runs():
            log.warning(
                "%s still holds the work of another run: give that run's command --resume and --overwrite, "
                "or delete the folder", self.path,
            )  # fmt: skip

    def remove_if_empty(self) -> None:
        """Files that no run wrote are left, and the folder with them."""
        for run in self._all():
            if not run.count:
                run.remove()
        if not self._all():
            (self.path / _LOCK).unlink()
            self._lock.close()  # a network disk keeps a file until it is closed
            self.path.rmdir()

    def _all(self) -> list[Entries]:
        return [Entries(path) for path in self.path.glob(_RUNS) if path.is_dir()]


@contextlib.contextmanager
def locked_folder(path: Path) -> Iterator[Folder]:
    """Raises BlockingIOError while another run has it. On exit it is removed, unless it holds finished jobs."""
    with _locked(path) as lock:
        folder = Folder(path, lock)
        try:
            yield folder
        finally:
            with contextlib.suppress(OSError):
                folder.remove_if_empty()


def clear_after(output: Path) -> None:
    """Remove the journal of a run that was killed after it had written `output`."""
    with contextlib.suppress(OSError), locked_folder(journal_of(output)) as folder:
        if not folder.has_begun_since(output):
            folder.clear()
        folder.mention_others()


@contextlib.contextmanager
def _locked(path: Path) -> Iterator[IO[bytes]]:
    while True:
        with contextlib.suppress(FileExistsError):
            path.mkdir(0o700)
        with contextlib.ExitStack() as stack:
            try:
                _make_private(path)
                lock = stack.enter_context((path / _LOCK).open("a+b", buffering=0))
                _take(lock)
                if not os.path.samestat(os.fstat(lock.fileno()), (path / _LOCK).stat()):
                    continue
            except FileNotFoundError:  # a run that was ending took the folder before it was locked
                if os.path.lexists(path / _LOCK) and not (path / _LOCK).exists():
                    raise
                continue
            yield lock
            return


def _take(lock: IO[bytes]) -> None:
    try:
        fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        raise
    except OSError:  # a file system without locks; each entry still appears whole
        pass


def _make_private(path: Path) -> None:
    """Another user's folder could show them the images, or hand us theirs."""
    status = path.lstat()
    if not stat.S_ISDIR(status.st_mode):
        raise OSError("it is not a folder")
    if status.st_uid != os.geteuid():
        with tempfile.TemporaryFile(dir=path.parent) as own:  # a network disk may give our files another owner
            if status.st_uid != os.fstat(own.fileno()).st_uid:
                raise OSError("it belongs to another user")
    if status.st_mode & 0o077:
        with contextlib.suppress(OSError):  # a file system without permissions
            path.chmod(0o700)
