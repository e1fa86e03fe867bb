"""Runs this checkout, or an earlier commit of it, in processes of its own. Both use the installed libraries."""

from __future__ import annotations

import contextlib
import io
import json
import os
import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache
from pathlib import Path

from benchmarks.common import OUTPUT, ROOT
from benchmarks.speed.reference import seconds

RELEASE = "8dfe88d"


@dataclass(frozen=True)
class Checkout:
    root: Path

    @classmethod
    def current(cls) -> Checkout:
        return cls(ROOT)

    @staticmethod
    @cache
    def at(commit: str) -> Checkout:
        """Unpacked from the clone's history, with its kernels compiled."""
        checkout = Checkout(OUTPUT / commit)
        if not checkout.root.exists():
            archive = subprocess.run(["git", "archive", commit], cwd=ROOT, check=True, stdout=subprocess.PIPE).stdout
            with tarfile.open(fileobj=io.BytesIO(archive)) as files:
                files.extractall(checkout.root, filter="data")
        checkout.command("warm")
        return checkout

    def _environment(self, cache: str | None = None) -> dict[str, str]:
        return os.environ | {"PYTHONPATH": str(self.root)} | ({"NUMBA_CACHE_DIR": cache} if cache else {})

    def command(self, *words: str | Path, cache: str | None = None) -> None:
        """`bayesrecon WORDS`, with the kernels in the folder `cache` if one is given."""
        program = [sys.executable, "-P", "-c", "from gadgets.cli import program; program()"]
        subprocess.run([*program, *words], env=self._environment(cache), check=True, capture_output=True)

    def process_seconds(self, scan: Path, *options: str, cache: str | None = None) -> float:
        with tempfile.TemporaryDirectory() as folder:
            return seconds(self.command, "recon", scan, "-o", Path(folder, "out.h5"), "--quiet", *options, cache=cache)

    @contextlib.contextmanager
    def running(self, cores: int | None = None) -> Iterator[Callable[..., float]]:
        """A process on this many cores. The function gives it a job of `warm_process`, and returns the seconds."""
        program = [sys.executable, "-P", str(Path(__file__).with_name("warm_process.py")), str(cores or 0)]
        pipe = subprocess.PIPE
        with subprocess.Popen(program, env=self._environment(), stdin=pipe, stdout=pipe, text=True) as process:

            def timed(scan: Path, saved: Path | None = None, **options: object) -> float:
                assert process.stdin is not None and process.stdout is not None
                print(json.dumps([str(scan), saved and str(saved), options]), file=process.stdin, flush=True)
                return float(process.stdout.readline())

            yield timed
