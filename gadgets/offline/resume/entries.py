"""The finished jobs of one run: a folder with the run's record, and a file for each job."""

from __future__ import annotations

import contextlib
import hashlib
import io
import logging
import os
import shutil
import tempfile
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from gadgets.offline.resume.packing import unpacked

log = logging.getLogger(__name__)

_RECORD, _SUFFIX = "run.json", ".job"
_CHECKSUM_BYTES = 32


@dataclass(frozen=True)
class Entries:
    """Nothing is flushed to the disk: an entry that a power cut has torn fails its checksum."""

    folder: Path

    @property
    def count(self) -> int:
        return sum(1 for _ in self.folder.glob(f"*{_SUFFIX}"))

    @property
    def times(self) -> list[float]:
        """When its files were written, in order."""
        return sorted(path.stat().st_mtime for path in self.folder.iterdir())

    def record(self) -> bytes:
        with contextlib.suppress(OSError):
            return (self.folder / _RECORD).read_bytes()
        return b""

    def begin(self, record: bytes) -> None:
        self.folder.mkdir(0o700, exist_ok=True)
        if self.record() != record:
            self._write(_RECORD, [record])

    def store(self, job: str, parts: Sequence[bytes]) -> None:
        """`parts` is the packed result."""
        self._write(job + _SUFFIX, [_checksum(job, parts), *parts])

    def load(self, job: str) -> Any:
        """The job's result, or None if its entry is missing or damaged."""
        try:
            with (self.folder / (job + _SUFFIX)).open("rb") as file:
                checksum, content = file.read(_CHECKSUM_BYTES), file.read()
            return unpacked(io.BytesIO(content)) if checksum == _checksum(job, [content]) else None
        except FileNotFoundError:
            return None
        except Exception:  # whatever is wrong with it, the job can be done again
            log.debug("the journal's entry %s cannot be read", job, exc_info=True)
            return None

    def remove(self) -> None:
        shutil.rmtree(self.folder, ignore_errors=True)

    def _write(self, name: str, parts: Sequence[bytes]) -> None:
        """Whole or not at all, and for its owner's eyes only."""
        descriptor, unfinished = tempfile.mkstemp(".partial", dir=self.folder)
        try:
            with os.fdopen(descriptor, "wb") as file:
                file.writelines(parts)
            Path(unfinished).replace(self.folder / name)
        finally:
            Path(unfinished).unlink(missing_ok=True)


def _checksum(job: str, parts: Sequence[bytes]) -> bytes:
    digest = hashlib.sha256(job.encode())
    for part in parts:
        digest.update(part)
    return digest.digest()
