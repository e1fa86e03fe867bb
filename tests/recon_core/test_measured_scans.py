"""The default options on other people's scans, against the image from all of their data."""

import shutil

import pytest

from benchmarks.common import measured_scan
from benchmarks.quality import score


@pytest.mark.parametrize(
    ("scan", "mask", "sets"),
    [("brain_cimax_16ch", "random", 1), ("brain_cimax_16ch", "folded", 2)],
)
def test_better_than_tuned_bart_with_intervals_that_hold(shared, scan, mask, sets):
    if shutil.which("bart") is None:
        pytest.skip("needs BART (Debian's bart) for the reference image")
    figures = score(measured_scan(shared / "data", scan), mask)
    assert figures["nrmse"] <= 0.95 * figures["bart"]
    assert 0.86 <= figures["coverage"] <= (0.94 if sets == 1 else 0.95)
    assert (figures["diagnostics"].map_sets, figures["diagnostics"].warnings) == (sets, ())
