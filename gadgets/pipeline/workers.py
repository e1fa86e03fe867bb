"""A pool of warm worker processes that several scans share, and that outlives any one of its workers.

Unlike the pools of the standard library, this one reports a task's progress, can stop a task midway, runs a killed
worker's task again, and never re-imports the program that started it, which may be Gadgetron's.
"""

from __future__ import annotations

import pickle
import threading
import time
from collections import Counter
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, field
from typing import Any, Self

from gadgets.pipeline.worker import Abandoned, Worker, WorkerDied
from recon_core.errors import ReconError
from recon_core.numerics.cores import usable_cores
from recon_core.result import Progress

__all__ = ["Abandoned", "ThisProcess", "Workers"]

_PATIENCE_SECONDS = 3.0


class ThisProcess:
    """A pool of one thread, for when processes are not worth their start."""

    count = 1

    def __init__(self) -> None:
        self._thread = ThreadPoolExecutor(1, thread_name_prefix="sampler")

    def submit(
        self, function: Callable[..., Any], *arguments: Any, progress: Progress, client: object = None
    ) -> Future[Any]:
        return self._thread.submit(function, *arguments, progress=progress)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self._thread.shutdown(wait=False, cancel_futures=True)


@dataclass(eq=False)
class _Request:
    task: tuple[Callable[..., Any], tuple[Any, ...]]
    progress: Progress
    client: object
    future: Future[Any] = field(default_factory=Future)
    submitted: float = field(default_factory=time.monotonic)


class Workers:
    """`count` processes, by default one a core. With `warm`, each loads every kernel as soon as it starts.

    A free worker goes to the client with the fewest tasks running. If a client has none running and no worker comes
    free for a few seconds, it gets an extra process for the time being, so that long chains cannot starve it.
    """

    def __init__(self, count: int | None = None, *, warm: bool = True) -> None:
        self.count = count or usable_cores()
        self._warm, self._closed = warm, False
        self._changed = threading.Condition()  # guards all that follows
        self._workers = [Worker(warm) for _ in range(self.count)]
        self._idle = list(self._workers)
        self._queue: list[_Request] = []
        self._running: Counter[object] = Counter()  # by client
        self._last_freed = time.monotonic()
        self._dispatcher = threading.Thread(target=self._dispatch, name="dispatcher", daemon=True)
        self._dispatcher.start()

    @property
    def process_ids(self) -> list[int]:
        with self._changed:
            return [worker.process.pid for worker in self._workers]

    def submit(
        self, function: Callable[..., Any], *arguments: Any, progress: Progress, client: object = None
    ) -> Future[Any]:
        """Run `function(*arguments, progress=...)` on a worker. `client` tells whose task it is."""
        request = _Request((function, arguments), progress, client)
        with self._changed:
            if self._closed:
                raise ReconError("the workers were shut down")
            self._queue.append(request)
            self._changed.notify_all()
        return request.future

    def _dispatch(self) -> None:
        with self._changed:
            while not self._closed:
                if not self._start_next():
                    while self._idle and len(self._workers) > self.count:
                        self._workers.remove(extra := self._idle.pop(0))
                        extra.end()
                    self._changed.wait(_PATIENCE_SECONDS / 10 if self._queue else None)

    def _start_next(self) -> bool:
        """Whether a request left the queue."""
        request = min(self._queue, key=lambda request: self._running[request.client], default=None)
        if request is None:
            return False
        is_starved = not self._running[request.client]
        has_waited = time.monotonic() - max(request.submitted, self._last_freed) > _PATIENCE_SECONDS
        if not (self._running.total() < self.count or (is_starved and (self._idle or has_waited))):
            return False
        self._queue.remove(request)
        if request.future.set_running_or_notify_cancel():
            self._running[request.client] += 1
            worker = self._idle.pop() if self._idle else None
            threading.Thread(target=self._serve, args=(request, worker), name="worker", daemon=True).start()
        return True

    def _serve(self, request: _Request, worker: Worker | None) -> None:
        result, failure = None, None
        try:
            task = pickle.dumps(request.task, pickle.HIGHEST_PROTOCOL)
            for _attempt in range(2):
                if worker is None or worker.process.poll() is not None:
                    worker = self._replace(worker)
                try:
                    result = worker.run(task, request.progress)
                    break
                except WorkerDied as death:
                    cause, worker = str(death), self._replace(worker)
            else:
                raise ReconError(f"two worker processes died on it; the second {cause}")
        except BaseException as error:
            failure = error
        with self._changed:
            self._idle += filter(None, [worker])
            self._running -= Counter([request.client])
            self._last_freed = time.monotonic()
            self._changed.notify_all()
        if failure is None:
            request.future.set_result(result)
        else:
            request.future.set_exception(failure)

    def _replace(self, old: Worker | None) -> Worker:
        """A new worker, in the place of `old` or beside the others."""
        with self._changed:
            if self._closed:
                raise ReconError("the workers were shut down")
            new = Worker(self._warm and old is not None)
            self._workers = [worker for worker in self._workers if worker is not old] + [new]
        if old is not None:
            old.end()
        return new

    def close(self) -> None:
        """End every worker now. Unfinished tasks fail."""
        with self._changed:
            self._closed, queued, self._queue = True, self._queue, []
            for worker in self._workers:
                worker.process.kill()
            self._changed.notify_all()
            self._changed.wait_for(lambda: not self._running)
        for request in queued:
            request.future.cancel()
        self._dispatcher.join()
        for worker in self._workers:
            worker.end()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()
