"""MoDL and VarNet as deep ensembles, beside the samplers, on single-coil brains."""

from __future__ import annotations

from itertools import product
from pathlib import Path

import numpy as np
import torch

from benchmarks.common import OUTPUT, Report, available, figure, on_every_core, parser_with_data
from benchmarks.ensembles.networks import NETWORKS, predict, trained
from benchmarks.paper.experiments import BRAIN_NOISE, BRAINS, RATIOS, brain_scan, scored_brains
from benchmarks.paper.methods import Outcome, sampled
from benchmarks.paper.published import CORRELATION

_MEMBERS, _SLICES, _GAP = 5, 2, 3  # the last: slices on each side of a scored one that are not trained on
_SWEEPS = 1000


def _member(path: Path, name: str, steps: int, seed: int) -> Path:
    """Trains one network, unless an earlier run has."""
    saved = OUTPUT / "ensembles" / f"{name}_{steps}_{seed}.pt"
    if not saved.exists():
        torch.set_num_threads(1)
        images = np.load(path)["images"].astype(np.float32)
        is_apart = np.abs(np.arange(len(images))[:, None] - scored_brains(_SLICES)).min(1) > _GAP
        network = trained(name, images[is_apart], RATIOS["random"], BRAIN_NOISE, steps, seed)
        saved.parent.mkdir(parents=True, exist_ok=True)
        torch.save(network.state_dict(), saved)
    return saved


def _compare(path: Path, steps: int, percent: int, index: int) -> dict[str, Outcome]:
    torch.set_num_threads(1)
    truth, kspace, mask = brain_scan("random", percent, path, index)
    outcomes = {}
    for name, kind in NETWORKS.items():
        network, images = kind(), []
        for seed in range(_MEMBERS):
            network.load_state_dict(torch.load(_member(path, name, steps, seed)))
            images.append(predict(network, kspace, mask))
        outcomes[name] = Outcome(truth, np.mean(images, 0), np.std(images, 0, ddof=1))
    return outcomes | sampled(truth, kspace, mask, np.ones_like(kspace), BRAIN_NOISE, _SWEEPS, ("adaptive", "learned"))


def main() -> None:
    parser = parser_with_data(__doc__)
    parser.add_argument("--steps", type=int, default=1500, help="of each network's training (default: %(default)s)")
    arguments = parser.parse_args()
    path, ratios = arguments.data / BRAINS, RATIOS["random"]
    if not available(path, "the ensembles"):
        return
    on_every_core(_member, product([path], NETWORKS, [arguments.steps], range(_MEMBERS)))
    runs = on_every_core(_compare, product([path], [arguments.steps], ratios, scored_brains(_SLICES)))
    report, by_ratio = Report("ensembles"), [runs[start : start + _SLICES] for start in range(0, len(runs), _SLICES)]
    for title in ("rmse", "correlation", "correlation in the object", "coverage"):
        rows = []
        for name in runs[0]:
            cells = [f"{np.mean([run[name].figures()[title] for run in some]):.2f}" for some in by_ratio]
            if title == "correlation" and (published := CORRELATION["brain", "random"].get(name)):
                cells = [f"{cell} ({value:.2f})" for cell, value in zip(cells, published, strict=True)]
            rows.append([name, *cells])
        report.table(title.capitalize(), ["Method", *(f"{ratio}%" for ratio in ratios)], rows)
    shown = by_ratio[ratios.index(20)][0]
    canvas, axes = figure(3, len(shown), (2.6 * len(shown), 8))
    for column, (name, outcome) in zip(axes.T, shown.items(), strict=True):
        column[0].set_title(name)
        column[0].imshow(outcome.image, cmap="gray", vmin=0, vmax=255)
        for axis, values in zip(column[1:], (outcome.error, outcome.std), strict=True):
            axis.imshow(values, cmap="inferno", vmin=0, vmax=20)
    for axis in axes.flat:
        axis.set_axis_off()
    canvas.savefig(OUTPUT / "ensembles.png", dpi=100)
