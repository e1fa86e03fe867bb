import os
import subprocess
import sys
import threading

import psutil
import pytest

from gadgets.pipeline.workers import Abandoned, Workers
from recon_core.errors import ReconError
from tests.support import tasks


def ignore(done, budget):
    pass


@pytest.fixture(scope="module")
def workers():
    with Workers(2, warm=False) as pool:
        yield pool


def test_results_progress_and_errors_come_back(workers):
    seen = []
    value, process = workers.submit(tasks.echo, "x", progress=lambda *pair: seen.append(pair)).result()
    assert (value, seen) == ("x", [(1, 2)])
    assert process in workers.process_ids and process != os.getpid()
    with pytest.raises(ReconError, match="no good"):
        workers.submit(tasks.fail, ReconError("no good"), progress=ignore).result()


def test_task_of_a_killed_worker_runs_again_and_others_are_untouched(workers, tmp_path):
    running, may_stop = threading.Event(), threading.Event()

    def progress(done, budget):
        running.set()
        if may_stop.is_set():
            raise Abandoned

    other = workers.submit(tasks.spin, progress=progress)
    assert running.wait(60)
    assert workers.submit(tasks.die, tmp_path / "died", progress=ignore).result() == "survived"
    with pytest.raises(ReconError, match="died"):
        workers.submit(tasks.die, None, progress=ignore).result()
    assert not other.done()
    may_stop.set()
    assert isinstance(other.exception(), Abandoned)
    assert [workers.submit(tasks.echo, n, progress=ignore).result()[0] for n in range(3)] == [0, 1, 2]


def test_closing_ends_busy_workers():
    running = threading.Event()
    with Workers(1, warm=False) as pool:
        future = pool.submit(tasks.spin, progress=lambda *_: running.set())
        assert running.wait(60)
    assert isinstance(future.exception(), ReconError)
    assert not psutil.pid_exists(pool.process_ids[0])


def test_workers_end_with_a_parent_that_is_killed():
    program = (
        "from gadgets.pipeline.workers import *; import os; pool = Workers(1, warm=False); os.kill(os.getpid(), 9)"
    )
    # The worker shares the parent's standard error, so this returns only once both have ended.
    assert subprocess.run([sys.executable, "-c", program], stderr=subprocess.PIPE, timeout=60).stderr == b""
