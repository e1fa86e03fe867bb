"""One worker process, as the pool sees it. `worker_process` is its program, and describes the messages."""

from __future__ import annotations

import contextlib
import itertools
import logging
import os
import pickle
import signal
import subprocess
import sys
from typing import Any

from recon_core.result import Progress

_EXIT_SECONDS = 2.0


class Abandoned(Exception):
    """Raised by a progress callback to stop its task."""


class WorkerDied(Exception):
    """The message says how."""


class Worker:
    """One thread may use it at a time. With `warm`, it loads every kernel before its first task."""

    def __init__(self, warm: bool) -> None:
        single = dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"), "1")
        level = str(logging.getLogger("recon_core").getEffectiveLevel())
        self.process = subprocess.Popen(
            [sys.executable, "-P", "-m", "gadgets.pipeline.worker_process", level, *(["warm"] if warm else [])],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | single | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))},
        )
        self._task_numbers = itertools.count()

    def run(self, task: bytes, progress: Progress) -> Any:
        """The result of a pickled (function, arguments), or the error that it or `progress` raises.

        If `progress` raises, the task is stopped and awaited, so that the worker is free afterwards.
        """
        number, failure = next(self._task_numbers), None
        self._send(number, task)
        while (reply := self._receive(number))[0] == "progress":
            if failure is None:
                try:
                    progress(*pickle.loads(reply[1]))
                except BaseException as error:
                    failure = error
                    self._send(number, None)
        if failure is not None:
            raise failure
        if reply[0] == "error":
            raise pickle.loads(reply[1])
        return pickle.loads(reply[1])

    def _send(self, number: int, task: bytes | None) -> None:
        assert self.process.stdin is not None
        try:
            pickle.dump((number, task), self.process.stdin, pickle.HIGHEST_PROTOCOL)
            self.process.stdin.flush()
        except OSError:
            raise WorkerDied(self._cause_of_death()) from None

    def _receive(self, wanted: int) -> tuple[str, bytes]:
        """The next reply about this task. Replies about earlier tasks are dropped."""
        assert self.process.stdout is not None
        try:
            while True:
                number, kind, content = pickle.load(self.process.stdout)
                if number == wanted:
                    return kind, content
        except (EOFError, OSError, pickle.UnpicklingError):
            raise WorkerDied(self._cause_of_death()) from None

    def _cause_of_death(self) -> str:
        try:
            status = self.process.wait(_EXIT_SECONDS)
        except subprocess.TimeoutExpired:
            return "sent a reply that could not be read"
        if status == -signal.SIGKILL:
            return "was killed, so the machine may be out of memory"
        if status < 0:
            return f"ended on signal {-status} ({signal.strsignal(-status)})"
        return f"exited with status {status}; any message of its own is on standard error"

    def end(self) -> None:
        self.process.kill()
        self.process.wait()
        for pipe in filter(None, (self.process.stdin, self.process.stdout)):
            with contextlib.suppress(OSError):
                pipe.close()
