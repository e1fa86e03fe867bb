"""`warm` hands work to other processes. The container test runs it on every kernel."""

import contextlib
import operator
import os

import pytest

from gadgets.cli import main
from gadgets.commands import warming
from recon_core.errors import ReconError
from recon_core.numerics.processor import Target


def test_only_this_processor_s_level_is_run_and_the_others_are_compiled(monkeypatch):
    started = []

    def start(target, function, *arguments):
        started.append((target.name, function.__name__, *arguments))
        return contextlib.nullcontext(lambda: ["first", "last"])

    monkeypatch.setattr(warming, "_started", start)
    monkeypatch.setattr(warming, "TARGET", Target("x86-64-v3"))
    monkeypatch.setattr(warming, "usable_cores", lambda: 2)
    monkeypatch.setattr("compileall.compile_dir", lambda *arguments, **options: None)
    assert main(["warm", "--cpu-levels", "v3", "v4"]) == 0
    assert started == [
        ("x86-64-v3", "warm_for_this_processor"),
        ("x86-64-v4", "fill_cache", ["first", "last"]),
        ("x86-64-v4", "fill_cache", ["last", "first"]),
    ]


def test_a_process_gets_its_target_and_its_failure_is_reported():
    with warming._started(Target("x86-64-v4"), os.getenv, "NUMBA_CPU_NAME") as result:
        assert result() == "x86-64-v4"
    with warming._started(Target("x86-64-v2"), operator.truediv, 1, 0) as result, pytest.raises(ReconError, match="v2"):
        result()
