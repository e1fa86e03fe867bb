"""The default options on other people's scans, against the image from all of their data."""

import shutil
import sys
from pathlib import Path

import pytest

from benchmarks.quality import score


@pytest.mark.parametrize(("scan", "mask"), [("brain_cimax_16ch", "random"), ("brain_chiew_16ch", "uniform")])
def test_better_than_tuned_bart_with_intervals_that_hold(shared, monkeypatch, scan, mask):
    if shutil.which("bart") is None:
        pytest.skip("needs BART (Debian's bart) for the reference image")
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=":")
    figures = score(scan, mask)
    assert figures["nrmse"] <= 0.95 * figures["bart_nrmse"]
    assert 0.86 <= figures["coverage_90"] <= 0.94
