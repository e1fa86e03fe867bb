"""The program of one worker: tasks come in on standard input, and None stops the current one."""

from __future__ import annotations

import os
import pickle
import queue
import signal
import sys
import threading
from typing import Any, BinaryIO

from gadgets.pipeline.workers import Abandoned


def _listen(source: BinaryIO, tasks: queue.SimpleQueue[Any], stop: threading.Event) -> None:
    """Pass tasks on, and end the process, even in the middle of a task, once the pool's end of the pipe is gone."""
    try:
        while True:
            task = pickle.load(source)
            if task is None:
                stop.set()
            else:
                stop.clear()
                tasks.put(task)
    finally:
        os._exit(0)


def main() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the pool decides when its workers end
    replies = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # what a library prints must not land among the replies
    sending = threading.Lock()
    stop = threading.Event()

    def reply(kind: str, value: object) -> None:
        message = pickle.dumps((kind, value), pickle.HIGHEST_PROTOCOL)
        with sending:
            replies.write(message)
            replies.flush()

    def progress(done: int, budget: int) -> None:
        if stop.is_set():
            raise Abandoned
        reply("progress", (done, budget))

    if "warm" in sys.argv:
        import recon_core

        recon_core.warm_up()
    tasks: queue.SimpleQueue[Any] = queue.SimpleQueue()
    threading.Thread(target=_listen, args=(sys.stdin.buffer, tasks, stop), daemon=True).start()
    while True:
        function, arguments = tasks.get()
        try:
            reply("result", function(*arguments, progress=progress))
        except BrokenPipeError:
            os._exit(0)
        except Exception as error:
            reply("error", error)
        del arguments


if __name__ == "__main__":
    main()
