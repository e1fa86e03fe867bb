"""Cached kernels, each in a fresh interpreter."""

import os
import subprocess
import sys

import pytest

from recon_core.numerics.processor import LEVELS, TARGET, Target
from tests.support.programs import QUICK_START, WITHOUT_TORCH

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


#: Prints how many kernels the process compiled, after all else.
COUNTING = """
import atexit, gc
gc.disable()  # collecting garbage would only slow so short a process
from recon_core.numerics import compiled
misses = []
compiled._say_compiling = lambda: misses.append(1)
atexit.register(lambda: print(len(misses)))
"""


def run(program, folder, **variables):
    """What it prints, as one line. The cache lies in the folder."""
    env = os.environ | {"NUMBA_CACHE_DIR": str(folder / "cache")} | variables
    command = [sys.executable, "-B", "-c", COUNTING + program]
    return " ".join(subprocess.check_output(command, cwd=folder, env=env, text=True).split())


def test_a_cached_kernel_follows_what_it_takes_from_other_files(tmp_path):
    for name, text in {"outer": OUTER, "middle": MIDDLE, "leaf": LEAF, "inner": "OFFSET = 1"}.items():
        (tmp_path / f"{name}.py").write_text(text)
    program = "from outer import outer; import sys; print(outer(10), 'numba' in sys.modules)"
    assert [run(program, tmp_path) for _ in range(2)] == ["21 True 1", "21 False 0"]
    (tmp_path / "leaf.py").write_text(LEAF.replace("2 * x", "3 * x"))
    assert run(program, tmp_path) == "31 True 1"
    (tmp_path / "inner.py").write_text("import numpy; OFFSET = numpy.int32(5)")
    assert run(program, tmp_path) == "35 True 1"
    (tmp_path / "inner.py").write_text("import numpy; OFFSET = numpy.int32(6)")
    assert run(program, tmp_path) == "36 True 1"
    assert len([*tmp_path.rglob("*.kernel")]) == 1


def flipped(content, at):
    return content[:at] + bytes([content[at] ^ 1]) + content[at + 1 :]


DAMAGES = {
    "empty": lambda content: b"",
    "cut": lambda content: content[: len(content) // 2],
    "text": lambda content: b"not a pickle",
    "first_bit": lambda content: flipped(content, 0),
    "inner_bit": lambda content: flipped(content, len(content) // 3),
}


def test_a_damaged_cache_is_compiled_again_and_repaired(tmp_path):
    for name in DAMAGES:
        (tmp_path / f"{name}.py").write_text(LEAF)
    program = f"print({{__import__(name).leaf(4) for name in {[*DAMAGES]}}})"
    assert run(program, tmp_path) == "{8} 5"
    for name, damage in DAMAGES.items():
        (path,) = tmp_path.rglob(f"{name}.leaf*")
        path.write_bytes(damage(path.read_bytes()))
    assert [run(program, tmp_path) for _ in range(2)] == ["{8} 5", "{8} 0"]


def test_the_code_of_another_signature_is_not_taken(tmp_path):
    (tmp_path / "leaf.py").write_text(LEAF)
    program = "from leaf import leaf; print(leaf(4), leaf(0.25))"
    assert run(program, tmp_path) == "8 0.5 2"
    first, second = tmp_path.rglob("*.kernel")
    first.write_bytes(second.read_bytes())
    assert run(program, tmp_path) == "8 0.5 1"


def test_a_library_s_loop_survives_damage_to_numba_s_own_cache_and_is_put_back(tmp_path):
    (tmp_path / "other.py").write_text("import numba\n@numba.njit(cache=True)\ndef double(x):\n    return 2 * x\n")
    assert run("import other; print(other.double(4))", tmp_path) == "8 0"
    (index,) = tmp_path.rglob("*.nbi")
    index.write_bytes(b"")
    program = """
from recon_core.numerics.foreign_kernels import as_kernel, import_library
other = import_library("other")
own, first, second = other.double, as_kernel(other, "double"), as_kernel(other, "double")
first.__enter__(), second.__enter__(), first.__exit__(None, None, None)  # as two threads may
print(other.double(4))
second.__exit__(None, None, None)
print(other.double is own)
"""
    assert [run(program, tmp_path) for _ in range(2)] == ["8 True 1", "8 True 0"]
    assert index.read_bytes() == b""


def test_with_no_writable_cache_it_compiles_and_says_so(tmp_path):
    """A file in the place of a folder stops even root from writing there."""
    (tmp_path / "home").touch()
    (tmp_path / "leaf.py").write_text(LEAF)
    blocked = dict.fromkeys(("HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"), str(tmp_path / "home"))
    program = """
import logging, pathlib; logging.basicConfig(level='INFO')
from recon_core.numerics import cache_files; cache_files._PACKAGE = pathlib.Path("home").absolute()
from leaf import leaf; print(leaf(4), len(cache_files.folders()))
"""
    done = subprocess.run(
        [sys.executable, "-B", "-c", program], cwd=tmp_path, env=os.environ | blocked, capture_output=True, text=True
    )
    assert done.stdout == "8 3\n" and "compiling" in done.stderr


def test_with_no_writable_folder_a_filled_cache_is_read_and_sigpy_works(tmp_path):
    """Numba tests a folder by making a temporary file in it."""
    program = """
import tempfile, numpy as np
from recon_core.numerics import cache_files
def refuse(*arguments, **options):
    raise PermissionError
if {locked}:
    tempfile.TemporaryFile, cache_files._is_writable = refuse, lambda folder: False
from recon_core.calibration.espirit import espirit
maps = espirit(np.pad(np.full((2, 1, 1), 1000j), ((0, 0), (6, 5), (6, 5))))[0].maps
print(np.allclose(abs(maps), 0.5**0.5, atol=1e-3))
"""
    printed = [run(WITHOUT_TORCH + program.format(locked=locked), tmp_path) for locked in (False, True)]
    assert printed == ["True 1", "True 0"]


def test_a_cached_kernel_follows_the_options_that_it_is_compiled_with(tmp_path):
    (tmp_path / "leaf.py").write_text(LEAF)
    use, change = "from leaf import leaf; print(leaf(4))", "compiled._OPTIONS['fastmath'] = False; "
    assert [run(program, tmp_path) for program in (use, use, change + use)] == ["8 1", "8 0", "8 1"]


def test_a_cached_kernel_that_calls_a_function_of_numba_s_gets_it(tmp_path):
    (tmp_path / "leaf.py").write_text(LEAF.replace("2 * x", "x.reshape(-1)[3]"))
    program = "from leaf import leaf; import numpy; print(leaf(numpy.arange(6).reshape(2, 3)))"
    assert [run(program, tmp_path) for _ in range(2)] == ["3 1", "3 0"]


@pytest.mark.skipif(TARGET.level in (None, "x86-64-v2"), reason="needs a processor of x86-64-v3 or above")
def test_a_processor_takes_the_code_of_its_own_level_and_of_no_other(tmp_path):
    (tmp_path / "leaf.py").write_text(LEAF)
    fill = """
from recon_core.numerics.cross_compiling import Use, fill_cache
from recon_core.numerics.signatures import kind_of
fill_cache([Use("leaf:leaf", kind_of((4,)))])
"""
    use = "from leaf import leaf; print(leaf(4))"
    assert run(fill, tmp_path, NUMBA_CPU_NAME=TARGET.level, NUMBA_CPU_FEATURES="") == "1"
    assert run(use, tmp_path) == "8 0"
    older = ",".join(f"+{name}" for name in LEVELS["x86-64-v2"].split())
    assert run(use, tmp_path, NUMBA_CPU_NAME="nehalem", NUMBA_CPU_FEATURES=older) == "8 1"


def test_a_level_needs_all_of_its_features():
    features = ",".join(f"+{name}" for name in LEVELS["x86-64-v4"].split())
    lacking = {"none": "x86-64-v4", "avx512vl": "x86-64-v3", "fma": "x86-64-v2", "popcnt": None}
    assert {name: Target("any", features.replace(f"+{name}", f"-{name}")).level for name in lacking} == lacking


def test_after_warming_up_a_scan_needs_no_further_kernel():
    program = """
import gc; gc.disable()
import numpy as np, recon_core
from recon_core.numerics import compiled
from recon_core.numerics.cross_compiling import uses
from recon_core.simulation import brain, simulate_kspace

recon_core.warm_up()
before = set(uses())
kspace = simulate_kspace(np.pad(brain((30, 35)), 30), coils=4, noise_std=2).kspace
for prior in ("adaptive", "learned", "tv", "piecewise"):
    recon_core.reconstruct(kspace, prior=prior, max_steps=40)
for counts in (None, np.broadcast_to(np.arange(1, 96), (90, 95))):
    recon_core.reconstruct_epi(kspace, (-1) ** np.arange(90), counts, max_steps=40)
uncached = [one.__name__ for one in gc.get_objects() if type(one) is compiled.Kernel and "_for_python" in vars(one)]
print(len(before) > 10, set(uses()) - before, uncached)
"""
    assert subprocess.check_output([sys.executable, "-c", QUICK_START + program], text=True).strip() == "True set() []"
