"""Cached kernels, each in a fresh interpreter."""

import os
import subprocess
import sys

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


def run(program, folder):
    """The cache lies in the folder. Collecting garbage would only slow so short a process."""
    program = f"import gc; gc.disable()\n{program}"
    command, env = [sys.executable, "-B", "-c", program], os.environ | {"NUMBA_CACHE_DIR": str(folder / "cache")}
    return subprocess.run(command, cwd=folder, env=env, stdout=subprocess.PIPE, text=True, check=True).stdout.strip()


def test_a_cached_kernel_follows_what_it_takes_from_other_files(tmp_path):
    for name, text in {"outer": OUTER, "middle": MIDDLE, "leaf": LEAF, "inner": "OFFSET = 1"}.items():
        (tmp_path / f"{name}.py").write_text(text)
    program = "from outer import outer; print(outer(10), len(outer.stats.cache_hits))"
    assert [run(program, tmp_path) for _ in range(2)] == ["21 0", "21 1"]
    (tmp_path / "leaf.py").write_text(LEAF.replace("2 * x", "3 * x"))
    assert run(program, tmp_path) == "31 0"
    (tmp_path / "inner.py").write_text("OFFSET = 5")
    assert run(program, tmp_path) == "35 0"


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
    names = [f"{damage}_{suffix}" for damage in DAMAGES for suffix in ("nbi", "nbc")]
    for name in names:
        (tmp_path / f"{name}.py").write_text(LEAF)
    program = f"""
leaves = [__import__(name).leaf for name in {names}]
print({{(leaf(4), len(leaf.stats.cache_hits)) for leaf in leaves}})
"""
    assert run(program, tmp_path) == "{(8, 0)}"
    for name in names:
        damage, _, suffix = name.rpartition("_")
        (path,) = tmp_path.rglob(f"*{name}.leaf*.{suffix}")
        path.write_bytes(DAMAGES[damage](path.read_bytes()))
    assert [run(program, tmp_path) for _ in range(2)] == ["{(8, 0)}", "{(8, 1)}"]


def test_the_code_of_another_signature_is_not_taken(tmp_path):
    (tmp_path / "leaf.py").write_text(LEAF)
    program = "from leaf import leaf; print(leaf(4), leaf(0.25), len(leaf.stats.cache_hits))"
    assert run(program, tmp_path) == "8 0.5 0"
    first, second = tmp_path.rglob("*.nbc")
    first.write_bytes(second.read_bytes())
    assert run(program, tmp_path) == "8 0.5 1"


def test_a_library_s_loop_survives_damage_to_numba_s_own_cache_and_keeps_that_cache(tmp_path):
    (tmp_path / "other.py").write_text("import numba\n@numba.njit(cache=True)\ndef double(x):\n    return 2 * x\n")
    assert run("import other; print(other.double(4))", tmp_path) == "8"
    (index,) = tmp_path.rglob("*.nbi")
    index.write_bytes(b"")
    program = """
from recon_core.numerics.foreign_kernels import import_library, lent_cache
other = import_library("other")
own = other.double._cache
with lent_cache(other):
    print(other.double(4), len(other.double.stats.cache_hits), end=" ")
print(other.double._cache is own)
"""
    assert [run(program, tmp_path) for _ in range(2)] == ["8 0 True", "8 1 True"]
    assert index.read_bytes() == b""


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


def test_with_no_writable_folder_a_filled_cache_is_read_and_sigpy_works(tmp_path):
    """Numba tests a folder by making a temporary file in it."""
    program = """
import tempfile, numpy as np
def refuse(*arguments, **options):
    raise PermissionError
if {locked}:
    tempfile.TemporaryFile = refuse
from recon_core.calibration.espirit import espirit
maps = espirit(np.pad(np.full((2, 1, 1), 1000j), ((0, 0), (6, 5), (6, 5))))[0].maps
from sigpy.block import _array_to_blocks2 as loop
print(np.allclose(abs(maps), 0.5**0.5, atol=1e-3), len(loop.stats.cache_hits), len(loop.signatures))
"""
    found = [run(program.format(locked=locked), tmp_path) for locked in (False, True)]
    assert found == ["True 0 1", "True 1 1"]


def test_a_cached_kernel_follows_the_options_that_it_is_compiled_with(tmp_path):
    (tmp_path / "leaf.py").write_text(LEAF)
    use = "from leaf import leaf; print(leaf(4), len(leaf.stats.cache_hits))"
    change = "from recon_core.numerics import compiled; compiled._OPTIONS['fastmath'] = False; "
    assert [run(program, tmp_path) for program in (use, use, change + use)] == ["8 0", "8 1", "8 0"]


def test_after_warming_up_a_scan_needs_no_further_kernel():
    program = """
import gc; gc.disable()
import numpy as np, recon_core
from recon_core.simulation import brain, simulate_kspace

def compiled():
    kernels = [one for one in gc.get_objects() if type(one).__name__ == "CPUDispatcher"]
    return {(one.__name__, signature) for one in kernels for signature in one.signatures}

recon_core.warm_up()
before = compiled()
kspace = simulate_kspace(np.pad(brain((30, 35)), 30), coils=4, noise_std=2).kspace
for prior in ("adaptive", "learned", "tv", "piecewise"):
    recon_core.reconstruct(kspace, prior=prior, max_steps=40)
for counts in (None, np.broadcast_to(np.arange(1, 96), (90, 95))):
    recon_core.reconstruct_epi(kspace, (-1) ** np.arange(90), counts, max_steps=40)
print(len(before) > 10, compiled() - before)
"""
    assert subprocess.check_output([sys.executable, "-c", program], text=True).strip() == "True set()"
