"""Cached kernels and deferred imports, each in a fresh interpreter."""

import os
import subprocess
import sys

import pytest

OUTER = """
from recon_core.numerics.compiled import kernel
import middle
from inner import OFFSET
@kernel
def outer(x):
    return middle.middle(x) + OFFSET
"""
MIDDLE = """
from recon_core.numerics.compiled import kernel
from leaf import leaf
@kernel
def middle(x):
    return leaf(x)
"""
LEAF = """
from recon_core.numerics.compiled import kernel
@kernel
def leaf(x):
    return 2 * x
"""


def run(program, folder=None):
    command = [sys.executable, "-B", "-c", program]
    return subprocess.run(command, cwd=folder, stdout=subprocess.PIPE, text=True, check=True).stdout.strip()


def test_a_cached_kernel_follows_what_it_takes_from_other_files(tmp_path):
    for name, text in {"outer": OUTER, "middle": MIDDLE, "leaf": LEAF, "inner": "OFFSET = 1"}.items():
        (tmp_path / f"{name}.py").write_text(text)
    program = "from outer import outer; print(outer(10), len(outer.stats.cache_hits))"
    assert [run(program, tmp_path) for _ in range(2)] == ["21 0", "21 1"]
    (tmp_path / "leaf.py").write_text(LEAF.replace("2 * x", "3 * x"))
    assert run(program, tmp_path) == "31 0"
    (tmp_path / "inner.py").write_text("OFFSET = 5")
    assert run(program, tmp_path) == "35 0"


@pytest.mark.parametrize(
    ("loader", "during", "wanted"),
    [
        ("sigpy_mri", "sigpy.mri.app", "scipy.signal.windows"),
    ],
)
def test_another_thread_imports_the_real_module_while_a_library_loads(loader, during, wanted):
    program = f"""
import importlib, sys, threading
from concurrent.futures import ThreadPoolExecutor
from recon_core.numerics import libraries

class Interrupter:
    def find_spec(self, name, *_):
        if name == "{during}":
            assert "{wanted.rpartition(".")[0]}" not in sys.modules
            global other
            other = ThreadPoolExecutor().submit(importlib.import_module, "{wanted}")

sys.meta_path.insert(0, Interrupter())
libraries.{loader}()
print(other.result().__name__)
"""
    assert run(program) == wanted


def test_with_no_writable_cache_it_compiles_and_says_so(tmp_path):
    """A file in the place of a folder stops even root from writing there."""
    for name in ("__pycache__", "home"):
        (tmp_path / name).touch()
    (tmp_path / "leaf.py").write_text(LEAF)
    blocked = dict.fromkeys(("HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"), str(tmp_path / "home"))
    program = "import logging; logging.basicConfig(level='INFO'); from leaf import leaf; print(leaf(4))"
    done = subprocess.run(
        [sys.executable, "-B", "-c", program], cwd=tmp_path, env=os.environ | blocked, capture_output=True, text=True
    )
    assert done.stdout == "8\n" and "compiling" in done.stderr


def test_a_cached_kernel_follows_the_options_that_it_is_compiled_with(tmp_path):
    (tmp_path / "leaf.py").write_text(LEAF)
    use = "from leaf import leaf; print(leaf(4), len(leaf.stats.cache_hits))"
    change = "from recon_core.numerics import compiled; compiled._OPTIONS['fastmath'] = False; "
    assert [run(program, tmp_path) for program in (use, use, change + use)] == ["8 0", "8 1", "8 0"]


def test_after_warming_up_a_scan_needs_no_further_kernel():
    program = """
import gc, numpy as np, recon_core
from recon_core.simulation import brain, simulate_kspace

def compiled():
    kernels = [one for one in gc.get_objects() if type(one).__name__ == "CPUDispatcher"]
    return {(one.__name__, signature) for one in kernels for signature in one.signatures}

recon_core.warm_up()
before = compiled()
kspace = simulate_kspace(np.pad(brain((30, 35)), 30), coils=4, noise_std=2).kspace
for prior in ("adaptive", "learned", "tv", "piecewise"):
    recon_core.reconstruct(kspace, prior=prior, max_steps=40)
print(len(before) > 10, compiled() - before)
"""
    assert subprocess.check_output([sys.executable, "-c", program], text=True).strip() == "True set()"
