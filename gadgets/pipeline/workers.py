"""A pool of warm worker processes that several scans can share, and that outlives any one of its workers.

Each worker is a fresh interpreter that speaks pickles over its standard streams. Unlike the pools of the standard
library, this one reports a task's progress, can stop a task midway, loses only one task with a killed worker (and runs
it again), and never re-imports the program that started it, which may be Gadgetron's.
"""

from __future__ import annotations

import pickle
import queue
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, Self

from gadgets.pipeline.worker import Abandoned, Worker, WorkerDied
from recon_core.errors import ReconError
from recon_core.numerics.cores import usable_cores
from recon_core.result import Progress

__all__ = ["Abandoned", "ThisProcess", "Workers"]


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


class Workers:
    """`count` processes, by default one a core. With `warm`, each loads every kernel as soon as it starts."""

    def __init__(self, count: int | None = None, *, warm: bool = True) -> None:
        self.count = count or usable_cores()
        self._warm = warm
        self._closed = False
        self._workers = [Worker(warm) for _ in range(self.count)]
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
        content = pickle.dumps(task, pickle.HIGHEST_PROTOCOL)
        slot = self._idle.get()
        try:
            for _attempt in range(2):
                if self._workers[slot].process.poll() is not None:
                    self._replace(slot)
                try:
                    return self._workers[slot].run(content, progress)
                except WorkerDied as death:
                    cause = str(death)
                    self._replace(slot)
            raise ReconError(f"two worker processes died on it; the second {cause}")
        finally:
            self._idle.put(slot)

    def _replace(self, slot: int) -> None:
        self._workers[slot].end()
        if self._closed:
            raise ReconError("the workers were shut down")
        self._workers[slot] = Worker(self._warm)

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
