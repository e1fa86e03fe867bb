"""Jobs for cohort tests. Worker processes import them by name."""

import os
import signal

from gadgets.export import open_outputs
from gadgets.offline.replay import replay_file
from gadgets.quick_start import put_off_slow_imports
from tests.support.results import finished_slice, header_xml


def made_up_result(source, output, *, settings, options, reading):
    """Writes a result at once, unless the file's name asks for a crash or a bug."""
    if source.stem == "crash":
        os.kill(os.getpid(), signal.SIGKILL)
    if source.stem == "bug":
        raise KeyError("bug")
    with open_outputs(output, header_xml(), settings, options, protect=[source], reading=reading) as outputs:
        outputs.add(finished_slice())


def dying_once(source, output, *, settings, victim, record):
    """A real reconstruction. The first worker to finish a slice of `victim` records its process id and is killed."""
    put_off_slow_imports()  # the process is a worker of the test's own cluster

    def progress(total, done):
        if source.name == victim and done >= 1 and not record.exists():
            record.write_text(str(os.getpid()))
            os.kill(os.getpid(), signal.SIGKILL)

    replay_file(source, output, settings, progress=progress)
