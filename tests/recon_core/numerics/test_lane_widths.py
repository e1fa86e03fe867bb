"""The loops that depend on the width of a vector, at the width that this processor does not have.

LLVM splits a vector that is wider than a register, so both widths run anywhere.
"""

import os
import subprocess
import sys
from pathlib import Path

from recon_core.numerics.processor import REGISTER_FLOATS

TESTS = {
    "numerics/test_lane_fft.py": "test_every_radix",
    "numerics/test_shears.py": "spacing1",
    "encodings/test_encodings.py": "(plain_product or whatever_the_lanes or covariance and 2-1) and not shots",
    "calibration/test_calibration.py": "test_interpolated_maps",
    "priors/test_priors.py": "test_the_gradient_is_that_of_the_potential and adaptive",
    "priors/test_learned.py": "test_the_compiled_gradient and shipped",
    "test_frames.py": "test_the_three_orientations",
}
PROGRAM = """
import gc, sys
gc.disable()  # importing and compiling make millions of objects, and little garbage
import pytest
from recon_core.numerics import processor
processor.REGISTER_FLOATS = int(sys.argv[1])
from recon_core.numerics import lanes, vectors
print("widths", lanes.LANES, vectors.SPAN)
sys.exit(pytest.main(sys.argv[2:]))
"""


def test_the_loops_are_right_at_the_other_width(tmp_path):
    lanes, span = (8, 8) if REGISTER_FLOATS == 16 else (16, 32)
    folder = Path(__file__).parents[1]
    chosen = " or ".join(f"({Path(file).name} and {words})" for file, words in TESTS.items())
    words = [str(lanes), "-q", "-rp", "-p", "no:cacheprovider", "-k", chosen, *(str(folder / file) for file in TESTS)]
    # Optimising takes much of the time, and the widths are in the source.
    env = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path), "NUMBA_OPT": "1"}
    done = subprocess.run([sys.executable, "-c", PROGRAM, *words], env=env, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    assert done.stdout.startswith(f"widths {lanes} {span}\n")
    passed = [line for line in done.stdout.splitlines() if line.startswith("PASSED")]
    assert [file for file in TESTS if not any(file in line for line in passed)] == []
