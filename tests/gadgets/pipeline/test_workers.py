import os
import subprocess
import sys
import threading

import psutil
import pytest

from gadgets.pipeline.workers import Abandoned, Workers
from recon_core.errors import ReconError
from tests.support import tasks
from tests.support.online import wait_until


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


@pytest.mark.parametrize("task", [(tasks.echo, "first"), (tasks.spin,)], ids=["that ends", "that must be stopped"])
def test_a_progress_callback_that_raises_leaves_no_reply_for_the_next_task(task):
    def broken(done, budget):
        raise OSError("the caller's own")

    with Workers(1, warm=False) as pool:
        with pytest.raises(OSError, match="the caller's own"):
            pool.submit(*task, progress=broken).result()
        assert [pool.submit(tasks.echo, n, progress=ignore).result()[0] for n in range(2)] == [0, 1]


@pytest.mark.parametrize(("status", "cause"), [(-9, "out of memory"), (-15, "signal 15"), (3, "status 3")])
def test_the_death_of_a_worker_is_named(workers, status, cause):
    text = str(workers.submit(tasks.end_with, status, progress=ignore).exception())
    assert cause in text and ("memory" in text) == (status == -9)


def test_an_error_brings_its_traceback_even_if_it_cannot_be_pickled(workers):
    error = workers.submit(tasks.fail_strangely, progress=ignore).exception()
    assert "Local: no good" in str(error) and "in fail_strangely" in error.__notes__[0]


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


def test_a_client_with_long_tasks_cannot_starve_another(monkeypatch):
    monkeypatch.setattr("gadgets.pipeline.workers._PATIENCE_SECONDS", 0.5)
    with Workers(1, warm=False) as pool:
        long_tasks = [pool.submit(tasks.spin, progress=ignore, client="long") for _ in range(3)]
        assert pool.submit(tasks.echo, "short", progress=ignore, client="other").result()[0] == "short"
        assert not any(task.done() for task in long_tasks)
        wait_until(lambda: len(pool.process_ids) == 1)
