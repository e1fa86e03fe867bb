"""A pool of warm worker processes that several scans can share, and that outlives any one of its workers.

Each worker is a fresh interpreter that speaks pickles over its standard streams. Unlike the pools of the standard
library, this one reports a task's progress, can stop a task midway, loses only one task with a killed worker (and runs
it again), and never re-imports the program that started it, which may be Gadgetron's.
"""

from __future__ import annotations

import contextlib
import os
import pickle
import queue
import subprocess
import sys
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, Self

from recon_core.errors import ReconError
from recon_core.numerics.cores import usable_cores

Progress = Callable[[int, int], None]


class Abandoned(Exception):
    """Raised by a progress callback to stop its task."""


class ThisProcess:
    """A pool of one thread, for when processes are not worth their start."""

    count = 1

    def __init__(self) -> None:
        self._thread = ThreadPoolExecutor(1, thread_name_prefix="sampler")

    def submit(self, function: Callable[..., Any], *arguments: Any, progress: Progress) -> Future[Any]:
        return self._thread.submit(function, *arguments, progress=progress)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self._thread.shutdown(wait=False, cancel_futures=True)


class _Worker:
    """One process, used by one thread at a time."""

    def __init__(self, warm: bool) -> None:
        single = dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"), "1")
        self.process = subprocess.Popen(
            [sys.executable, "-P", "-m", "gadgets.pipeline.worker_process", *(["warm"] if warm else [])],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | single | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))},
        )

    def _send(self, message: object) -> None:
        assert self.process.stdin is not None
        pickle.dump(message, self.process.stdin, pickle.HIGHEST_PROTOCOL)
        self.process.stdin.flush()

    def run(self, task: tuple[Callable[..., Any], tuple[Any, ...]], progress: Progress) -> tuple[str, Any]:
        """("result", value) or ("error", exception)."""
        assert self.process.stdout is not None
        self._send(task)
        while True:
            kind, value = pickle.load(self.process.stdout)
            if kind != "progress":
                return kind, value
            try:
                progress(*value)
            except Abandoned:
                self._send(None)

    def end(self) -> None:
        self.process.kill()
        self.process.wait()
        for pipe in filter(None, (self.process.stdin, self.process.stdout)):
            with contextlib.suppress(OSError):
                pipe.close()


class Workers:
    """`count` processes, by default one a core. With `warm`, each loads every kernel as soon as it starts."""

    def __init__(self, count: int | None = None, *, warm: bool = True) -> None:
        self.count = count or usable_cores()
        self._warm = warm
        self._closed = False
        self._workers = [_Worker(warm) for _ in range(self.count)]
        self._idle: queue.LifoQueue[int] = queue.LifoQueue()
        for slot in range(self.count):
            self._idle.put(slot)
        self._threads = ThreadPoolExecutor(self.count, thread_name_prefix="worker")

    @property
    def process_ids(self) -> list[int]:
        return [worker.process.pid for worker in self._workers]

    def submit(self, function: Callable[..., Any], *arguments: Any, progress: Progress) -> Future[Any]:
        """Run `function(*arguments, progress=...)` on the next free worker."""
        return self._threads.submit(self._run, (function, arguments), progress)

    def _run(self, task: tuple[Callable[..., Any], tuple[Any, ...]], progress: Progress) -> Any:
        slot = self._idle.get()
        try:
            for _attempt in range(2):
                if self._workers[slot].process.poll() is not None:
                    self._replace(slot)
                try:
                    kind, value = self._workers[slot].run(task, progress)
                except (EOFError, OSError, pickle.UnpicklingError):
                    self._replace(slot)
                    continue
                if kind == "error":
                    raise value
                return value
            raise ReconError("two worker processes died on it; the machine may be out of memory")
        finally:
            self._idle.put(slot)

    def _replace(self, slot: int) -> None:
        self._workers[slot].end()
        if self._closed:
            raise ReconError("the workers were shut down")
        self._workers[slot] = _Worker(self._warm)

    def close(self) -> None:
        """End every worker now. Unfinished tasks fail."""
        self._closed = True
        self._threads.shutdown(wait=False, cancel_futures=True)
        for worker in self._workers:
            worker.process.kill()
        self._threads.shutdown()
        for worker in self._workers:
            worker.end()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()
