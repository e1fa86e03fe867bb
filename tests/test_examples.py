"""Every file in examples/ runs as a program of its own, and prints what it promises."""

import subprocess
import sys
from pathlib import Path

import pytest

from tests.support.programs import QUICK_START

CHECKS = {
    "arrays": lambda error, held: error < 0.06 and 0.88 < held < 0.99,
    "fold_over": lambda one_set, two_sets: two_sets < 0.04 < 0.2 < one_set,
    "notebook": lambda images, same, explained: (images, same) == (6, 1) and explained > 0.99,
    "own_correction": lambda plain, corrected, drift: corrected < 0.5 * plain and abs(drift - 1.2) < 0.03,
    "own_coupling": lambda apart, together: together < 0.7 * apart,
    "own_fit": lambda error, held: error < 0.06 and 0.85 < held < 0.97,
    "own_prior": lambda zero_filled, own: own < 0.3 * zero_filled,
    "stream_lines": lambda *ratios: len(ratios) == 6 and all(0.01 < ratio < 0.2 for ratio in ratios),
}


@pytest.mark.parametrize("path", sorted((Path(__file__).parents[1] / "examples").glob("*.py")), ids=lambda p: p.stem)
def test_example(path, tmp_path):
    """The first imports its libraries whole, as a user's program does. They are the same for the others."""
    quickly = ["-c", f"{QUICK_START}import runpy, sys; runpy.run_path(sys.argv.pop(), run_name='__main__')"]
    command = [sys.executable, *([] if path.stem == "arrays" else quickly), path]
    printed = subprocess.run(command, cwd=tmp_path, stdout=subprocess.PIPE, text=True, check=True).stdout
    assert CHECKS[path.stem](*(float(line.split()[-1]) for line in printed.splitlines())), printed
