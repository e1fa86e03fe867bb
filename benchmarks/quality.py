"""`python -m benchmarks.quality`: error and coverage on measured scans, beside BART tuned against the truth."""

from __future__ import annotations

import shutil
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.common import Report, available, load_kspace, measured_scan, on_every_core, parser_with_data
from benchmarks.scoring import Experiment, folded, kept_lines, whitened
from recon_core import reconstruct

_SCANS = (
    "brain_cimax_16ch", "brain_espirit_8ch", "brain_chiew_16ch", "fruit_ge_8ch",
    "brain_raki_16ch", "phantom_twix_2ch_2rep", "brain_midas_7ch",
)  # fmt: skip
_OTHER_ORGANS = ("abdomen_philips_4ch_2echo", "knee_stanford_1ch")
_FOLDED_SCANS = ("brain_espirit_8ch", "brain_cimax_16ch", "brain_midas_7ch")


def experiment(path: Path, mask: str) -> Experiment:
    """`mask` is "uniform" or "random" at R = 4, "R6" and the like, or "folded": R = 3 in 55% of the field of view."""
    kspace = whitened(load_kspace(path))
    if mask == "folded":
        kspace = folded(kspace, 0.55)
        return Experiment(kspace, kept_lines(kspace.shape[1], 3), sets=2)
    return Experiment(kspace, kept_lines(kspace.shape[1], int(mask[1:]) if mask[0] == "R" else 4, mask == "random"))


def score(path: Path, mask: str, options: dict[str, Any] | None = None) -> dict[str, Any]:
    """BART's weights are searched only beside the default options."""
    trial = experiment(path, mask)
    result = reconstruct(trial.kspace, trial.lines, threads=1, posterior_samples=64, **(options or {}))
    peer = {"zero-filled": trial.zero_filled_nrmse()} if options else {"bart": trial.best_bart_nrmse()}
    return trial.figures(result) | peer | {"diagnostics": result.diagnostics}


def _priors(report: Report, paths: list[Path]) -> None:
    cases = [(path, mask) for path in paths for mask in ("uniform", "random")]
    rows, runs = [], _both_priors(cases, {})
    for (path, mask), (a, b) in zip(cases, runs, strict=True):
        errors = [f"{a['nrmse']:.4f}", a["nrmse"] / a["bart"], b["nrmse"] / a["bart"], f"{b['nrmse'] / a['nrmse']:.3f}"]
        rows.append([path.stem, mask, *errors, f"{a['correlation, object']:.2f}, {a['correlation, image']:.2f}"])
    rows.append(["Mean", "", "", *np.mean([row[3:5] for row in rows], 0), "", ""])
    header = [
        "Scan",
        "Mask",
        "NRMSE",
        "÷ BART's best",
        "Learned ÷ BART's best",
        "Learned ÷ adaptive",
        "Correlation: object, image",
    ]
    report.table("Error", header, rows)
    harder = [(path, "R6") for path in paths if path.stem.startswith("brain")]
    shown = ("coverage", "detail", "3×3", "7×7", "15×15")
    found = dict(zip(cases + harder, runs + _both_priors(harder, {"prior": "adaptive"}), strict=True))
    rows = [
        [path.stem, mask, *(" / ".join(f"{100 * each[name]:.0f}" for each in found[path, mask]) for name in shown)]
        for path, mask in sorted(found, key=lambda case: paths.index(case[0]))
    ]
    report.table(
        "Coverage of the 90% intervals: adaptive / learned", ["Scan", "Mask", "Pixels", "Detail", *shown[2:]], rows
    )


def _both_priors(cases: list[tuple[Path, str]], default: dict[str, Any]) -> list[tuple[dict[str, Any], ...]]:
    runs = (on_every_core(score, [(*case, options) for case in cases]) for options in (default, {"prior": "learned"}))
    return list(zip(*runs, strict=True))


def _other_organs(report: Report, paths: list[Path]) -> None:
    """BART is no peer on these."""
    cases = [(path, mask) for path in paths for mask in ("uniform", "random")]
    rows = [
        [
            path.stem,
            mask,
            f"{a['nrmse']:.4f}",
            f"{b['nrmse'] / a['nrmse']:.3f}",
            f"{100 * a['coverage']:.0f} / {100 * b['coverage']:.0f}",
        ]
        for (path, mask), (a, b) in zip(cases, _both_priors(cases, {"prior": "adaptive"}), strict=True)
    ]
    report.table(
        "Away from brains", ["Scan", "Mask", "NRMSE", "Learned ÷ adaptive", "Coverage: adaptive / learned"], rows
    )


def _papers_priors(report: Report, paths: list[Path]) -> None:
    pairs = [(path, prior) for path in paths for prior in ("tv", "wavelet")]
    langevin, gibbs = (
        on_every_core(score, [(path, "uniform", {"prior": prior, "sampler": sampler}) for path, prior in pairs])
        for sampler in ("langevin", "split-gibbs")
    )
    rows = [
        [path.stem, prior, a["nrmse"] / a["zero-filled"], a["coverage"], b["nrmse"] / a["nrmse"], b["coverage"]]
        for (path, prior), a, b in zip(pairs, langevin, gibbs, strict=True)
    ]
    header = ["Scan", "Prior", "Langevin ÷ zero-filled", "90% coverage", "Split Gibbs ÷ Langevin", "90% coverage"]
    report.table("The paper's priors, uniform mask", header, rows)


def _fold_over(report: Report, paths: list[Path]) -> None:
    auto, one = (on_every_core(score, [(path, "folded", given) for path in paths]) for given in ({}, {"map_sets": 1}))
    rows = [
        [
            path.stem,
            a["diagnostics"].map_sets,
            f"{a['nrmse']:.4f}",
            a["nrmse"] / a["bart"],
            a["coverage"],
            b["nrmse"] / a["bart"],
        ]
        for path, a, b in zip(paths, auto, one, strict=True)
    ]
    header = ["Scan", "Sets chosen", "NRMSE", "÷ BART's best", "90% coverage", "With one set, ÷ BART's best"]
    report.table("A head that folds over", header, rows)


def main() -> None:
    data = parser_with_data(__doc__).parse_args().data
    if shutil.which("bart") is None:
        print("Skipped the measured scans: `bart` is not on PATH.\n")
        return
    report = Report("quality")
    present = [name for name in _SCANS + _OTHER_ORGANS if available(measured_scan(data, name), name)]
    tables = {_priors: _SCANS, _other_organs: _OTHER_ORGANS, _papers_priors: _SCANS[:2], _fold_over: _FOLDED_SCANS}
    for table, names in tables.items():
        if paths := [measured_scan(data, name) for name in names if name in present]:
            table(report, paths)


if __name__ == "__main__":
    main()
