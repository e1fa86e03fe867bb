"""What a parameter map adds to the time of its frames, and its memory for few slices and for many."""

from __future__ import annotations

import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np

from benchmarks.common import Report
from benchmarks.speed.reference import PROTOCOL, seconds
from benchmarks.speed.scaling import measure
from gadgets.offline.replay import replay_file
from gadgets.offline.simulate import write_simulation
from recon_core import Settings

_TURNS = 5
_FITS = {
    "t2": (6, {"echo-times": "10,30,50,70,90,110"}),
    "t1": (5, {"inversion-times": "3200,1600,800,400,100"}),
    "adc": (3, {"b-values": "0,500,1000"}),
    "fieldmap": (2, {"echo-times": "4,6.5"}),
}


def _added(folder: Path, fit: str) -> list[object]:
    (frames, steps), scan = _FITS[fit], folder / f"{fit}.h5"
    write_simulation(scan, replace(PROTOCOL, object="brain", contrasts=frames))

    def took(options: dict[str, str]) -> float:
        (folder / "result.h5").unlink(missing_ok=True)
        return seconds(replay_file, scan, folder / "result.h5", Settings().updated(options))

    plain, fitted = np.median([(took({}), took({"fit": fit} | steps)) for _ in range(_TURNS)], 0)
    return [fit, frames, plain, f"{fitted / plain - 1:.0%}"]


def _peak(folder: Path, slices: int) -> int:
    scan = folder / f"{slices}.h5"
    write_simulation(scan, replace(PROTOCOL, object="brain", contrasts=3, slices=slices))
    options = ["--fit", "t2", "--echo-times", "10,40,70", "--workers", "1", "--max-steps", "40"]
    return round(measure(scan, folder / "result.h5", *options)[1])


def run(report: Report, data: Path) -> None:
    with tempfile.TemporaryDirectory() as name:
        rows, (few, many) = [_added(Path(name), fit) for fit in _FITS], (_peak(Path(name), count) for count in (8, 40))
        report.table("Parameter maps", ["Fit", "Frames", "Frames alone, s", "The fit adds"], rows)
        report.table("Memory of a T2 map", ["8 slices, MB", "40 slices, MB", "Ratio"], [[few, many, many / few]])
