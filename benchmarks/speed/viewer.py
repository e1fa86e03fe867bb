"""The report of a whole exam in headless Chromium, beside the release's report of the same result.

The browser is driven by the helper that the tests use.
"""

from __future__ import annotations

import shutil
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import psutil

from benchmarks.common import Report
from benchmarks.speed.checkouts import RELEASE, Checkout
from benchmarks.speed.reference import seconds
from gadgets.regions import Circle, measure_result
from tests.support.browser import Viewer, chromium

SLICES, SIZE, SAMPLES = 30, 320, (16, 64)
_OPENINGS, _STEPS, _REGIONS = 3, 120, 60

_FIRST_IMAGE = """(function wait() {
    if (document.getElementById("view")?.placed) window.firstImage = performance.now();
    else requestAnimationFrame(wait);
})()"""
_OPENED = "return [window.firstImage ?? performance.now(), performance.getEntriesByType('navigation')[0].domComplete]"
#: One notch of the wheel in each frame, to and fro. It gives the milliseconds of the page's work, and of the frame.
_SCROLL = """const [steps, slices, done] = arguments, view = document.getElementById("view"), times = [];
(function next() {
    const deltaY = Math.floor(times.length / slices) % 2 ? 100 : -100, start = performance.now();
    view.dispatchEvent(new WheelEvent("wheel", { deltaY, cancelable: true }));
    view.getContext("2d").getImageData(0, 0, 1, 1);
    const work = performance.now() - start;
    requestAnimationFrame(() => (times.push([work, performance.now() - start]) < steps ? next() : done(times)));
})()"""
_MEASURE = """return arguments[0].map(([x, y, radius, slice]) =>
    estimate(measure({ kind: "circle", numbers: [x, y, radius], slice }).means))"""


def _in_browser(page: Path) -> list[float]:
    with chromium() as browser:
        browser.execute_cdp_cmd("Page.addScriptToEvaluateOnNewDocument", {"source": _FIRST_IMAGE})
        viewer = Viewer(browser, page)
        viewer.settle()
        first, whole = viewer.run(_OPENED)
        viewer.run("const slider = document.getElementById('slice'); slider.value = slider.max")
        viewer.run("document.getElementById('slice').dispatchEvent(new Event('input', { bubbles: true }))")
        work, frames = np.transpose(browser.execute_async_script(_SCROLL, _STEPS, SLICES - 1))
        memory = max(one.memory_info().rss for one in psutil.Process(browser.service.process.pid).children(True))
    return [first / 1000, whole / 1000, np.median(work), np.median(frames), frames.max(), memory / 1e6]


def _against_roi(result: Path) -> list[Any]:
    """The largest differences over circles in the head, in deviations."""
    generator = np.random.default_rng(0)
    circles = np.transpose(
        [*generator.integers(0.3 * SIZE, 0.7 * SIZE, (2, _REGIONS)), generator.choice([0, 2, 5, 12, 30], _REGIONS),
         generator.integers(0, SLICES, _REGIONS)]
    ).tolist()  # fmt: skip
    (frame,) = measure_result(result, {str(number): Circle(*circle) for number, circle in enumerate(circles)})
    with chromium() as browser:
        shown = Viewer(browser, result.with_suffix(".html")).run(_MEASURE, circles)
    pairs = list(zip(shown, frame.estimates, strict=True))
    return [max(abs(page[name] - getattr(one, name)) / one.std for page, one in pairs) for name in ("mean", "std")]


def run(report: Report, data: Path) -> None:
    if not shutil.which("chromedriver"):
        print("Skipped the viewer: it needs Chromium and its driver.\n")
        return
    rows, differences, current = [], [], Checkout.current()
    with tempfile.TemporaryDirectory() as folder:
        scan, result, page = (Path(folder, name) for name in ("scan.h5", "result.h5", "result.html"))
        current.command(
            "simulate", "-o", scan, "--object=brain", "--matrix", str(SIZE), str(SIZE), f"--slices={SLICES}"
        )
        for samples in SAMPLES:
            options = f"--posterior-samples={samples}", "--contrast-recovery", "--overwrite"
            current.command("recon", scan, "-o", result, *options)
            found = {}
            for name, checkout in ((RELEASE, Checkout.at(RELEASE)), ("Now", current)):
                writing = seconds(checkout.command, "export", result, "--report", "--overwrite")
                times = np.median([_in_browser(page) for _ in range(_OPENINGS)], axis=0)
                found[name] = np.array([page.stat().st_size / 1e6, writing, *times])
            rows += [[samples, name, *own] for name, own in (found | {"Ratio": found["Now"] / found[RELEASE]}).items()]
            differences.append([samples, *_against_roi(result)])
    header = [
        "MB",
        "Written, s",
        "First image, s",
        "Whole, s",
        "Work for a slice, ms",
        "Frame, ms",
        "Longest, ms",
        "Peak, MB",
    ]
    report.table(f"The report of {SLICES} slices of {SIZE}×{SIZE}", ["Samples", "Viewer", *header], rows)
    report.table("The page against roi, in deviations", ["Samples", "Mean", "Deviation"], differences, 5)
