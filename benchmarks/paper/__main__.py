"""`python -m benchmarks.paper`: the paper's tables and figures, with its own numbers in brackets."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from benchmarks.common import OUTPUT, Report, available, figure, measured_scan, on_every_core, parser_with_data
from benchmarks.paper import experiments, published
from benchmarks.paper.methods import Outcome

Outcomes = dict[str, Outcome]
_UNCERTAINTY = ("correlation", "correlation in the object", "coverage")


def _tables(report: Report, data: str, kind: str, by_ratio: list[list[Outcomes]]) -> None:
    """`by_ratio` holds the outcomes of every slice at each ratio. A * marks chains that had not all converged."""
    header = ["Method", *(f"{percent}%" for percent in experiments.RATIOS[kind])]
    errors, uncertainties = [], []
    for method, first in by_ratio[0][0].items():
        paper_rmse = published.RMSE[data, kind].get(method)
        paper_correlation = published.CORRELATION.get((data, kind), {}).get(method)
        error_row, uncertainty_row = [method], [method]
        for column, slices in enumerate(by_ratio):
            figures = [outcomes[method].figures() for outcomes in slices]
            mean = {name: np.mean([each[name] for each in figures]) for name in figures[0]}
            mark = "" if all(outcomes[method].converged for outcomes in slices) else "*"
            error_row.append(f"{mean['rmse']:.2f}{mark}" + (f" ({paper_rmse[column]:.2f})" if paper_rmse else ""))
            if first.std is not None:
                whole, within, coverage = (f"{mean[name]:.2f}" for name in _UNCERTAINTY)
                whole += f" ({paper_correlation[column]:.2f})" if paper_correlation else ""
                uncertainty_row.append(f"{whole}, {within}, {coverage}")
        errors.append(error_row)
        if first.std is not None:
            uncertainties.append(uncertainty_row)
    report.table(f"{data.capitalize()}, {kind} mask: RMSE", header, errors)
    report.table(f"{data.capitalize()}, {kind} mask: {', '.join(_UNCERTAINTY)}", header, uncertainties)


def _figures(data: str, rows: dict[str, Outcomes]) -> None:
    """Images, errors and standard deviations: a row for each case, a column for each method, one scale in a row."""
    for what, colours, share in (("image", "gray", 1.0), ("error", "magma", 0.15), ("std", "magma", 0.15)):
        methods = [name for name, outcome in next(iter(rows.values())).items() if getattr(outcome, what) is not None]
        canvas, axes = figure(len(rows), len(methods), (2 * len(methods), 2 * len(rows)))
        for row, (label, outcomes) in zip(axes, rows.items(), strict=True):
            row[0].set_ylabel(label)
            for axis, method in zip(row, methods, strict=True):
                outcome = outcomes[method]
                axis.imshow(getattr(outcome, what), cmap=colours, vmin=0, vmax=share * outcome.truth.max())
                axis.set(xticks=[], yticks=[], title=method if axis in axes[0] else "")
        canvas.savefig(OUTPUT / f"paper_{data}_{what}.png", dpi=100)


def _single_coil(report: Report, data: str, steps: int, slices: list[tuple[object, ...]]) -> None:
    for kind, ratios in experiments.RATIOS.items():
        cases = [(kind, percent, steps, *index) for percent in ratios for index in slices]
        results = on_every_core(getattr(experiments, data), cases)
        by_ratio = [results[start : start + len(slices)] for start in range(0, len(results), len(slices))]
        _tables(report, data, kind, by_ratio)
        if kind == "random":
            _figures(data, {f"{percent}%": each[0] for percent, each in zip(ratios, by_ratio, strict=True)})


def _multi_coil(report: Report, steps: int, paths: list[Path]) -> None:
    names = [path.stem for path in paths]
    results = on_every_core(experiments.multi_coil, [(path, steps) for path in paths])

    def cell(outcome: Outcome) -> str:
        figures = outcome.figures()
        error = f"{figures['nrmse']:.3f}{'' if outcome.converged else '*'}"
        return ", ".join([error, *(f"{figures[name]:.2f}" for name in _UNCERTAINTY if name in figures)])

    rows = [[method, *(cell(outcomes[method]) for outcomes in results)] for method in results[0]]
    report.table(f"Multi-coil, random mask, 20%: NRMSE, {', '.join(_UNCERTAINTY)}", ["Method", *names], rows)
    _figures("multi_coil", dict(zip(names, results, strict=True)))


def main() -> None:
    parser = parser_with_data(__doc__)
    parser.add_argument("--slices", type=int, choices=range(1, 51), default=2, metavar="N", help="of the 50 brains (2)")
    parser.add_argument(
        "--steps", type=int, default=1000, help="most Gibbs sweeps; Langevin may take twice as many steps"
    )
    arguments = parser.parse_args()
    report = Report("paper")
    _single_coil(report, "phantom", arguments.steps, [()])
    if available(brains := arguments.data / experiments.BRAINS, "the single-coil brains"):
        chosen = [(brains, index) for index in experiments.scored_brains(arguments.slices)]
        _single_coil(report, "brain", arguments.steps, chosen)
    scans = [measured_scan(arguments.data, name) for name in experiments.MULTI_COIL]
    if present := [path for path in scans if available(path, "a multi-coil experiment")]:
        _multi_coil(report, arguments.steps, present)


if __name__ == "__main__":
    main()
