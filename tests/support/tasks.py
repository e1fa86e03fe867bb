"""Work for the tests of the worker pool, which a worker must be able to import."""

import os
import signal
import time


def echo(value, progress):
    print("a library that prints")
    progress(1, 2)
    return value, os.getpid()


def fail(error, progress):
    raise error


def die(marker, progress):
    """Kill this worker: once, or every time if there is no marker file to make."""
    if marker is None or not marker.exists():
        if marker is not None:
            marker.touch()
        os.kill(os.getpid(), signal.SIGKILL)
    return "survived"


def spin(progress):
    for step in range(6000):
        progress(step, 6000)
        time.sleep(0.01)


def end_with(status, progress):
    """Exit with a positive status, or die of the signal with that negative number."""
    os._exit(status) if status >= 0 else os.kill(os.getpid(), -status)


def fail_strangely(progress):
    class Local(Exception):
        """It cannot be pickled."""

    raise Local("no good")
