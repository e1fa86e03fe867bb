"""`python -m benchmarks.faults`: what a spike, a lost line and motion during ten lines do to measured brains."""

from __future__ import annotations

import shutil
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks.common import Report, available, load_kspace, measured_scan, on_every_core, parser_with_data
from benchmarks.scoring import Experiment, kept_lines, whitened
from recon_core import reconstruct
from recon_core.simulation.faults import with_lost_line, with_motion, with_spike

_SCANS = ("brain_espirit_8ch", "brain_cimax_16ch", "brain_midas_7ch", "brain_chiew_16ch")
_PLACES = (-16, -9, -2, 0, 5, 13, 22)  # of a bad line, in measured lines from the centre
_STARTS = (-17, -5, 3, 9, 16)  # of ten moved lines, likewise
_SHIFTS = ((0.5, 0), (0, 0.5), (1, 1))  # in pixels, along phase encoding and readout


def _spoiled(trial: Experiment) -> Iterator[tuple[str, np.ndarray]]:
    kspace, lines = trial.kspace, np.flatnonzero(trial.lines)
    centre, columns = np.searchsorted(lines, len(trial.lines) // 2), kspace.shape[2]
    for number, place in enumerate(_PLACES):
        line = lines[min(centre + place, len(lines) - 2)]
        column = columns // 2 + (9, -columns // 4, 2, 0, -1, columns // 3, 9)[number]
        yield "Spike", with_spike(kspace, line, column, (1.0, 0.2)[number % 2], seed=number)
        yield "Lost line", with_lost_line(kspace, line, 1.0, seed=number)
    for start in _STARTS:
        for shift in _SHIFTS:
            yield "Ten moved lines", with_motion(kspace, lines[min(centre + start, len(lines) - 10) :][:10], shift)


def _outcomes(path: Path, acceleration: int) -> list[tuple[str, float, float, bool]]:
    """For each fault: its kind, the error over the clean scan's, the coverage, and whether it was warned of."""
    kspace = whitened(load_kspace(path))
    trial = Experiment(kspace, kept_lines(kspace.shape[1], acceleration))
    clean = trial.nrmse(reconstruct(kspace, trial.lines, threads=1).mean)
    outcomes = []
    for kind, spoiled in _spoiled(trial):
        result = reconstruct(spoiled, trial.lines, threads=1)
        figures = trial.figures(result)
        is_warned = any(not warning.startswith("not converged") for warning in result.diagnostics.warnings)
        outcomes.append((kind, figures["nrmse"] / clean, figures["coverage"], is_warned))
    return outcomes


def main() -> None:
    data = parser_with_data(__doc__).parse_args().data
    paths = [path for name in _SCANS if available(path := measured_scan(data, name), name)]
    if not paths or shutil.which("bart") is None:
        print("Skipped the faults: they need the measured brains, and `bart` on PATH.\n")
        return
    rows = []
    for acceleration in (2, 4):
        found = [row for scan in on_every_core(_outcomes, [(path, acceleration) for path in paths]) for row in scan]
        for kind in dict.fromkeys(row[0] for row in found):
            errors, coverages, warned = map(np.array, zip(*(row[1:] for row in found if row[0] == kind), strict=True))
            unwarned = coverages[~warned].min() if not warned.all() else "–"
            within = f"{np.sum(errors <= 1.25)} of {len(errors)}"
            rows.append([kind, acceleration, np.median(errors), errors.max(), within, warned.sum(), unwarned])
    header = ["Fault", "R", "Error ÷ clean, median", "Worst", "Within 1.25", "Warned of", "Least coverage unwarned"]
    Report("faults").table("Faults added to measured brains", header, rows)


if __name__ == "__main__":
    main()
