"""A library call changes nothing else in its process, and only our own processes put imports off."""

import subprocess
import sys
from pathlib import Path

import pytest

from gadgets.cli import main
from tests.support.programs import WITHOUT_TORCH

SCAN = Path(__file__).parents[1] / "test_data" / "multislice.h5"

#: Other libraries, such as six, have finders and patches of their own. So ours are told by the file that defines them.
TRACES = """
import builtins, sys, types

def is_ours(item):
    owner = item if isinstance(item, (type, types.FunctionType)) else type(item)
    return str(owner.__module__).partition(".")[0] in ("recon_core", "gadgets")

def traces():
    found = ["meta_path" for finder in sys.meta_path + sys.path_hooks if is_ours(finder)]
    for name, module in list(sys.modules.items()):
        if name.partition(".")[0] not in ("numba", "sigpy", "scipy", "builtins"):
            continue
        scope = vars(module).get("__builtins__", builtins)
        if scope is not builtins and scope is not vars(builtins):
            found.append(f"{name}.__builtins__")
        for key, item in list(vars(module).items()):
            inside = list(vars(item).values()) if isinstance(item, type) or "Dispatcher" in type(item).__name__ else []
            inside += [one for each in inside if isinstance(each, list) for one in each]
            inside += [each._impl.locator for each in inside if type(each).__name__ == "FunctionCache"]
            found += [f"{name}.{key}" for one in (item, *inside) if is_ours(one)]
    return found
"""
RECONSTRUCT = """
from recon_core import reconstruct, simulation
reconstruct(simulation.simulate_kspace(simulation.shepp_logan((24, 24)), coils=3, noise_std=1).kspace, max_steps=20)
"""
SLOW = 'sorted({"scipy.signal", "scipy.linalg", "torch"} & set(sys.modules))'
#: By a plain scan whose kernels are in the cache.
UNUSED = {"numba", "pywt", "scipy", "tqdm", "xsdata", "gadgets.formats.arrays.scan", "recon_core.planning"}


def run(program, *words):
    command = [sys.executable, "-c", program, *map(str, words)]
    return subprocess.run(command, stdout=subprocess.PIPE, text=True, check=True).stdout.splitlines()[-1]


def test_as_a_library_it_leaves_no_trace(tmp_path):
    program = f"""{WITHOUT_TORCH}{TRACES}
from numba.core.caching import CacheImpl
from numba.core.dispatcher import Dispatcher
def state():
    return list(CacheImpl._locator_classes), dict(vars(Dispatcher))
before = state()
import gadgets.bayesian_recon, gadgets.cli, gadgets.pipeline.worker_process, gadgets.workers
{RECONSTRUCT}
assert gadgets.cli.main(sys.argv[1:]) == 0
print("sigpy.block" in sys.modules, state() == before, traces())
"""
    assert run(program, "recon", SCAN, "-o", tmp_path / "out.h5", "--max-steps", 20, "--workers", 1) == "True True []"


def test_the_search_for_traces_finds_each_kind():
    program = f"""{TRACES}
from gadgets.quick_start import put_off_slow_imports
put_off_slow_imports()
import numba, sigpy
from recon_core.numerics.foreign_kernels import as_kernel
numba.core.caching.CacheImpl._locator_classes += [as_kernel]
with as_kernel(sigpy.block, "_array_to_blocks2"):
    print(*traces())
"""
    kinds = (
        "meta_path sigpy.conv.__builtins__ sigpy.conv.signal sigpy.block._array_to_blocks2 numba.core.caching.CacheImpl"
    )
    assert set(kinds.split()) <= set(run(program).split())


def test_the_command_puts_slow_imports_off_and_they_still_work(tmp_path):
    program = f"""
import contextlib, sys
from gadgets.cli import program
with contextlib.suppress(SystemExit):
    program()
found = "sigpy" in sys.modules, {SLOW}, sorted({UNUSED} & set(sys.modules))
import ismrmrd, numba, numpy, sigpy
ones = numpy.ones(2)
print(
    *found, sigpy.convolve(ones, ones), numba.njit(lambda a: a @ a)(ones), sigpy.soft_thresh(0.25, ones),
    sigpy.interpolate(ones, ones[:1, None]), ismrmrd.File is sys.modules["ismrmrd.file"].File, ismrmrd.xsd.__name__,
)
"""
    words = ["recon", SCAN, "-o", tmp_path / "out.h5", "--max-steps", 20, "--workers", 1, "--overwrite"]
    assert main([*map(str, words)]) == 0  # which fills the cache, and leaves a result to replace
    assert run(program, *words) == "True [] [] [1. 2. 1.] 2.0 [0.75 0.75] [1.] True ismrmrd.xsd"


def test_the_command_ends_with_its_status_after_its_output_and_its_exit_handlers():
    program = """
import atexit
from gadgets import cli
cli.main = lambda: print("said", end=" ") or atexit.register(print, "last", end="") and 3
cli.program()
"""
    done = subprocess.run([sys.executable, "-E", "-c", program], cwd=SCAN.parents[1], capture_output=True, text=True)
    assert (done.returncode, done.stdout) == (3, "said last")


def test_the_packages_load_their_names_on_first_use():
    program = """
import sys, gadgets.cli, recon_core
is_light = "numpy" not in sys.modules
import recon_core.reconstruct
names = [getattr(package, name) for package in (gadgets, recon_core) for name in package.__all__]
print(is_light, type(sys) in map(type, names), {*recon_core.__all__} <= {*dir(recon_core)}, recon_core.mapping.__name__,
      hasattr(recon_core, "absent"))
"""
    assert run(program) == "True False True recon_core.mapping False"


@pytest.mark.parametrize(
    "entrance",
    [
        # Each is stopped at its start: the worker by its missing argument, and the gadget by its missing connection.
        "from gadgets.pipeline.worker_process import main; main()",
        "from gadgets.bayesian_recon import run; run(None)",
    ],
    ids=["worker", "gadget"],
)
def test_a_worker_and_the_gadget_put_them_off_too(entrance):
    program = f"""
import contextlib, sys
with contextlib.suppress(IndexError, AttributeError):
    {entrance}
{RECONSTRUCT}
print("sigpy" in sys.modules, {SLOW})
"""
    assert run(program) == "True []"


def test_another_thread_imports_the_real_module_while_a_library_loads():
    program = """
import importlib, sys
from concurrent.futures import ThreadPoolExecutor
from gadgets.quick_start import put_off_slow_imports

class Interrupter:
    def find_spec(self, name, *_):
        if name == "sigpy.mri.app":
            assert "scipy.signal" not in sys.modules
            global other
            other = ThreadPoolExecutor().submit(importlib.import_module, "scipy.signal.windows")

put_off_slow_imports()
sys.meta_path.insert(0, Interrupter())
import sigpy.mri
print(other.result().__name__)
"""
    assert run(program) == "scipy.signal.windows"
