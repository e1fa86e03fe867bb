"""The hidden folder in which a run builds its files. The run holds a lock in it, which ends when the run does."""

from __future__ import annotations

import contextlib
import fcntl
import glob
import shutil
import tempfile
from collections.abc import Iterator
from pathlib import Path

_SUFFIX = ".partial"
_LOCK = "lock"


def _prefix(target: Path) -> str:
    return f".{target.name[:100]}."


@contextlib.contextmanager
def working_folder(target: Path) -> Iterator[Path]:
    """An empty folder on the disk of `target`, removed on exit."""
    while True:
        with contextlib.ExitStack() as stack:
            holder = Path(tempfile.mkdtemp(_SUFFIX, _prefix(target), target.parent))
            stack.callback(shutil.rmtree, holder, ignore_errors=True)
            try:
                lock = stack.enter_context((holder / _LOCK).open("a"))
                with contextlib.suppress(OSError):  # on a file system without locks, no other run can take one either
                    fcntl.flock(lock, fcntl.LOCK_EX)
                (holder / _LOCK).stat()
            except FileNotFoundError:  # another run's clean-up took the folder before it was locked
                continue
            (holder / "files").mkdir()
            yield holder / "files"
            return


def remove_abandoned_folders(target: Path) -> None:
    """Remove the working folders of `target` that killed runs left behind."""
    for holder in target.parent.glob(f"{glob.escape(_prefix(target))}{'?' * 8}{_SUFFIX}"):
        with contextlib.suppress(OSError), (holder / _LOCK).open("a") as lock:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            shutil.rmtree(holder, ignore_errors=True)
