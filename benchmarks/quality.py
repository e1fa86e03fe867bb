"""`python -m benchmarks.quality`: error and coverage on measured scans, beside BART tuned against the truth.

The scoring is that of ../shared/tools/score.py. It needs `bart` and `bayesrecon` on PATH.
"""

from __future__ import annotations

import json
import os
import subprocess
import sys

from benchmarks.common import SHARED, Report, available, on_every_core

_SCORE = SHARED / "tools" / "score.py"
_SCANS = ("brain_cimax_16ch", "brain_espirit_8ch", "brain_chiew_16ch", "fruit_ge_8ch")
_OTHER_SCANS = ("brain_raki_16ch", "phantom_twix_2ch_2rep")


def score(scan: str, mask: str, *options: str) -> dict[str, float]:
    """BART's weights are searched only beside the default options."""
    path = SHARED / "data" / "kspace" / f"{scan}.npz"
    command = [sys.executable, str(_SCORE), str(path), "--mask", mask, *(["--no-bart"] if options else [])]
    result = subprocess.run(
        [*command, "--", "--quiet", "--threads", "1", *options],
        check=True,
        stdout=subprocess.PIPE,
        env=os.environ | {"OMP_NUM_THREADS": "1"},
    )
    return json.loads(result.stdout)


def main() -> None:
    if not available(_SCORE, "the measured scans"):
        return
    report = Report("quality")
    cases = [(scan, mask) for scan in _SCANS + _OTHER_SCANS for mask in ("uniform", "random")]
    shown = ("coverage_90", "correlation", "correlation_whole_image")
    rows = [
        [*case, f"{figures['nrmse']:.4f}", figures["nrmse"] / figures["bart_nrmse"], *(figures[name] for name in shown)]
        for case, figures in zip(cases, on_every_core(score, cases), strict=True)
    ]
    header = ["Scan", "Mask", "NRMSE", "÷ BART's best", "90% coverage", "Correlation, object", "Correlation, image"]
    report.table("Default options", header, rows)

    pairs = [(scan, prior) for scan in _SCANS[:2] for prior in ("tv", "wavelet")]
    langevin, gibbs = (
        on_every_core(score, [(scan, "uniform", "--prior", prior, "--sampler", sampler) for scan, prior in pairs])
        for sampler in ("langevin", "split-gibbs")
    )
    rows = [
        [*pair, a["nrmse"] / a["zero_filled_nrmse"], a["coverage_90"], b["nrmse"] / a["nrmse"], b["coverage_90"]]
        for pair, a, b in zip(pairs, langevin, gibbs, strict=True)
    ]
    header = ["Scan", "Prior", "Langevin ÷ zero-filled", "90% coverage", "Split Gibbs ÷ Langevin", "90% coverage"]
    report.table("The paper's priors, uniform mask", header, rows)


if __name__ == "__main__":
    main()
