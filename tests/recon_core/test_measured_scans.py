"""The default options on other people's scans, against the image from all of their data."""

import shutil

import pytest

from benchmarks.common import measured_scan
from benchmarks.quality import score


@pytest.mark.parametrize(
    ("scan", "mask", "sets", "penalty"),
    [("brain_cimax_16ch", "random", 1, "W:3:0:0.004"), ("brain_cimax_16ch", "folded", 2, "T:3:0:0.008")],
)
def test_better_than_tuned_bart_with_intervals_that_hold(shared, scan, mask, sets, penalty, monkeypatch):
    """`penalty` is the best of the ten that the benchmark tries. Only the scan and BART decide which that is."""
    if shutil.which("bart") is None:
        pytest.skip("needs BART (Debian's bart) for the reference image")
    monkeypatch.setattr("benchmarks.scoring._BART_PENALTIES", [penalty])
    figures = score(measured_scan(shared / "data", scan), mask)
    assert figures["nrmse"] <= 0.95 * figures["bart"]
    assert 0.86 <= figures["coverage"] <= (0.94 if sets == 1 else 0.95)
    assert (figures["diagnostics"].map_sets, figures["diagnostics"].warnings) == (sets, ())
