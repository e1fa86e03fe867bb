"""Sums regions over a result file's image and posterior samples, one slice at a time."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from gadgets.export.result import Result, open_result
from gadgets.images.series import SAMPLES
from gadgets.regions.grid import Box, Circle, Extent, Regions, SliceGrid
from gadgets.regions.labels import labelled_regions
from recon_core.errors import ReconError
from recon_core.findings import Verdict, worst
from recon_core.regions import FEWEST_SAMPLES, Estimate, estimates_from_sums


@dataclass(frozen=True)
class FrameEstimates:
    """The regions in one contrast, phase, repetition or set."""

    frame: dict[str, int]  #: the counters that tell it from the others
    samples: int
    estimates: list[Estimate]  #: the regions, then the differences
    warnings: list[str]  #: about the regions, and then of the slices that they lie in
    verdict: Verdict = "sound"  #: the worst of those slices
    extents: dict[str, Extent] = field(default_factory=dict)  #: of each region, by name


def measure_result(
    path: Path | str,
    regions: Mapping[str, Circle | Box | np.ndarray] | None = None,
    *,
    labels: Path | str | np.ndarray | None = None,
    names: Mapping[int, str] | None = None,
    slice: int | None = None,
    differences: Sequence[tuple[str, str]] | None = None,
    probability: float = 0.9,
) -> list[FrameEstimates]:
    """What `bayesrecon roi` prints: the estimates of each frame of a result that has posterior samples.

    Args:
        regions: circles, boxes, and boolean masks (y, x) or (slice, y, x), by name.
        labels: whole numbers in an array of that shape, or in a NumPy, NIfTI or FreeSurfer file; 0 is no region.
        names: of those numbers, such as `read_names` gives. By default they are "label 1" and so on.
        slice: the counter of the slice for whatever does not say.
        differences, probability: as in `recon_core.measure_regions`.
    """
    with open_result(Path(path)) as result:
        if result.sample_count < FEWEST_SAMPLES:
            raise ReconError(
                f"{path} holds {result.sample_count or 'no'} posterior samples a slice, and regions need "
                f"{FEWEST_SAMPLES} or more; reconstruct it again with --posterior-samples 64"
            )
        grid, found = SliceGrid(result.mean), Regions()
        if labels is not None:
            found = labelled_regions(Path(labels) if isinstance(labels, str) else labels, grid, names or {}, slice)
        for name, region in (regions or {}).items():
            grid.add(found, name, region, slice)
        if not found.pixels:
            raise ReconError("there is no region to measure")
        for name in (name for pair in differences or () for name in pair):
            if name in found.lost and name not in found.pixels:
                raise ReconError(f"region {name!r} holds no pixel of the image: it lies outside, or is too small")
        frames = defaultdict(list)
        for row in range(len(result.mean)):
            frames[tuple(result.mean.frame(row).items())].append(row)
        return [_measure_frame(result, grid, rows, found, differences, probability) for rows in frames.values()]


def _measure_frame(
    result: Result,
    grid: SliceGrid,
    rows: list[int],
    regions: Regions,
    differences: Sequence[tuple[str, str]] | None,
    probability: float,
) -> FrameEstimates:
    sums = {name: np.zeros(1 + result.sample_count) for name in regions.pixels}
    counts: dict[str, Counter[int]] = {name: Counter() for name in regions.pixels}
    warnings, verdicts = list(regions.warnings), []
    for row in rows:
        index = result.mean.counters(row)["slice"]
        if not (present := {name: pixels[index] for name, pixels in regions.pixels.items() if index in pixels}):
            continue
        samples = map(result.series[SAMPLES.number].pixels, result.sample_rows(row))
        images = np.array([result.mean.pixels(row), *samples]).reshape(1 + result.sample_count, -1)
        for name, pixels in present.items():
            sums[name] += images[:, pixels].sum(1, dtype=float)
            counts[name][index] += len(pixels)
        details = result.details(row)
        warnings += [f"{result.mean.label(row)}: {text}" for text in details.warnings]
        verdicts.append(details.verdict)
    for name, pixels_of in regions.pixels.items():
        if len(counts[name]) < len(pixels_of):
            warnings.append(f"region {name!r} is measured in part: the result lacks one of its slices in this frame")
    estimates = estimates_from_sums(sums, {name: own.total() for name, own in counts.items()}, differences, probability)
    extents = {name: grid.extent(own) for name, own in counts.items()}
    frame = result.mean.frame(rows[0])
    return FrameEstimates(frame, result.sample_count, estimates, warnings, worst(verdicts), extents)
