"""First lines for a test's program, which spare its interpreter seconds of imports that it has no use for."""

#: sigpy imports torch wherever it finds it. This is how a library call starts without the extra for training.
WITHOUT_TORCH = """
import importlib.util
def find_spec(name, package=None, find=importlib.util.find_spec):
    return None if name == "torch" else find(name, package)
importlib.util.find_spec = find_spec
"""
#: As the command starts. For programs whose point is not what they import.
QUICK_START = """
import gc; gc.set_threshold(50_000)
from gadgets.quick_start import put_off_slow_imports; put_off_slow_imports()
"""
