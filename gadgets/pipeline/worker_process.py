"""The program of one worker. It speaks pickles over its standard streams.

In: (task id, pickled function and arguments), or (task id, None) to stop that task.
Out: (task id, "progress" or "result" or "error", pickled value).
"""

from __future__ import annotations

import logging
import os
import pickle
import queue
import signal
import sys
import threading
import traceback
from functools import partial
from typing import BinaryIO

from gadgets.pipeline.worker import Abandoned
from gadgets.quick_start import put_off_slow_imports


def _listen(source: BinaryIO, tasks: queue.SimpleQueue[tuple[int, bytes]], stopped: set[int]) -> None:
    """Pass tasks on, and end the process, even in the middle of a task, once the pool's end of the pipe is gone."""
    try:
        while True:
            number, task = pickle.load(source)
            if task is None:
                stopped.add(number)
            else:
                stopped.clear()
                tasks.put((number, task))
            del task
    finally:
        os._exit(0)


def _pickled_error(error: Exception) -> bytes:
    """The error with its traceback as a note. One that would not survive the trip is replaced by its description."""
    note = "In the worker:\n" + "".join(traceback.format_tb(error.__traceback__)).rstrip()
    error.add_note(note)
    try:
        pickle.loads(content := pickle.dumps(error))
    except Exception:
        described = RuntimeError(f"{type(error).__name__}: {error}")
        described.add_note(note)
        return pickle.dumps(described)
    return content


def main() -> None:
    put_off_slow_imports()
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the pool decides when its workers end
    logging.basicConfig(format="worker: %(message)s")
    logging.getLogger("recon_core").setLevel(int(sys.argv[1]))
    logging.getLogger("matplotlib").setLevel(logging.ERROR)  # it reports on its font cache
    replies = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # what a library prints must not land among the replies
    sending = threading.Lock()
    stopped: set[int] = set()

    def reply(number: int, kind: str, content: bytes) -> None:
        try:
            with sending:
                pickle.dump((number, kind, content), replies, pickle.HIGHEST_PROTOCOL)
                replies.flush()
        except BrokenPipeError:
            os._exit(0)

    def progress(number: int, done: int, budget: int) -> None:
        if number in stopped:
            raise Abandoned
        reply(number, "progress", pickle.dumps((done, budget)))

    def run(number: int, task: bytes) -> None:
        try:
            function, arguments = pickle.loads(task)
            result = function(*arguments, progress=partial(progress, number))
            reply(number, "result", pickle.dumps(result, pickle.HIGHEST_PROTOCOL))
        except Exception as error:
            reply(number, "error", _pickled_error(error))

    if "warm" in sys.argv:
        import recon_core

        recon_core.warm_up()
    tasks: queue.SimpleQueue[tuple[int, bytes]] = queue.SimpleQueue()
    threading.Thread(target=_listen, args=(sys.stdin.buffer, tasks, stopped), daemon=True).start()
    while True:
        run(*tasks.get())


if __name__ == "__main__":
    main()
