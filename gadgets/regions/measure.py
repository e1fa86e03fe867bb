"""Sums regions over a result file's image or parameter map, and its posterior samples, one slice at a time."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from gadgets.export.result import Result, StoredSeries, open_result
from gadgets.images.series import MAP
from gadgets.regions.grid import Box, Circle, Extent, Regions, SliceGrid
from gadgets.regions.labels import labelled_regions
from recon_core.errors import ReconError, SettingsError
from recon_core.findings import Verdict, worst
from recon_core.regions import FEWEST_SAMPLES, Estimate, estimates_from_sums


@dataclass(frozen=True)
class FrameEstimates:
    """The regions in one contrast, phase, repetition or set."""

    frame: dict[str, int]  #: the counters that tell it from the others
    samples: int  #: the number of posterior samples behind the figures
    estimates: list[Estimate]  #: the regions, then the differences
    warnings: list[str]  #: the warnings about the regions, and then those of the slices that they lie in
    verdict: Verdict = "sound"  #: the worst verdict of those slices
    extents: dict[str, Extent] = field(default_factory=dict)  #: the extent of each region, by name
    quantity: str | None = None  #: the quantity of a parameter map, such as "T2"; None for the image
    unit: str | None = None  #: its unit, such as "ms"


def measure_result(
    path: Path | str,
    regions: Mapping[str, Circle | Box | np.ndarray] | None = None,
    *,
    labels: Path | str | np.ndarray | None = None,
    names: Mapping[int, str] | None = None,
    slice: int | None = None,
    differences: Sequence[tuple[str, str]] | None = None,
    probability: float = 0.9,
    series: str | None = None,
) -> list[FrameEstimates]:
    """What `bayesrecon roi` prints: the estimates of each frame of a result that has posterior samples.

    Args:
        regions: circles, boxes, and boolean masks (y, x) or (slice, y, x), by name.
        labels: whole numbers in an array of that shape, or in a NumPy, NIfTI or FreeSurfer file; 0 is no region.
        names: of those numbers, such as `read_names` gives. By default they are "label 1" and so on.
        slice: the counter of the slice for whatever does not say.
        differences, probability: as in `recon_core.measure_regions`.
        series: "image", or "map" for the parameter map. By default it is the map, if the result has one.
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
        frames, chosen = defaultdict(list), _chosen(result, path, series)
        for row in range(len(chosen)):
            frames[tuple(chosen.frame(row).items())].append(row)
        return [_measure_frame(result, chosen, grid, rows, found, differences, probability) for rows in frames.values()]


def _chosen(result: Result, path: Path | str, name: str | None) -> StoredSeries:
    maps = result.series.get(MAP.number)
    if name not in (None, "image", "map"):
        raise SettingsError(f"the series to measure must be 'image' or 'map', not {name!r}")
    if name == "map" and maps is None:
        raise ReconError(f"{path} holds no parameter map; reconstruct it again with --fit")
    return result.mean if maps is None or name == "image" else maps


def _images(result: Result, series: StoredSeries, row: int) -> np.ndarray:
    """The row's pixels, and then those of its samples."""
    images = np.array([series.pixels(row), *result.samples_of(series, row)])
    return images.reshape(len(images), -1)


def _measure_frame(
    result: Result,
    series: StoredSeries,
    grid: SliceGrid,
    rows: list[int],
    regions: Regions,
    differences: Sequence[tuple[str, str]] | None,
    probability: float,
) -> FrameEstimates:
    sums = {name: np.zeros(1 + result.sample_count) for name in regions.pixels}
    counts: dict[str, Counter[int]] = {name: Counter() for name in regions.pixels}
    warnings, verdicts, unfitted = list(regions.warnings), [], Counter[str]()
    for row in rows:
        index = series.counters(row)["slice"]
        if not (present := {name: pixels[index] for name, pixels in regions.pixels.items() if index in pixels}):
            continue
        images = _images(result, series, row)
        for name, pixels in present.items():
            known = pixels[np.isfinite(images[:, pixels]).all(0)]
            sums[name] += images[:, known].sum(1, dtype=float)
            counts[name][index] += len(known)
            unfitted[name] += len(pixels) - len(known)
        details = result.details_of(series, row)
        warnings += [f"{series.label(row)}: {text}" for text in details.warnings]
        verdicts.append(details.verdict)
    for name, pixels_of in regions.pixels.items():
        if pixels_of and not counts[name]:  # its frame was refused, which does not cost the other regions
            warnings.append(f"region {name!r} is left out: the result has no image of its slice in this frame")
            del sums[name], counts[name]
            differences = [pair for pair in differences or () if name not in pair]
        elif len(counts[name]) < len(pixels_of):
            warnings.append(f"region {name!r} is measured in part: the result lacks one of its slices in this frame")
    for name, count in (+unfitted).items():
        warnings.append(f"region {name!r} leaves out {count} of its {count + counts[name].total()} pixels: no fit")
        if not counts[name].total():  # it does not cost the other regions, unless it is needed
            if len(sums) == 1 or any(name in pair for pair in differences or ()):
                raise ReconError(f"no pixel of region {name!r} has a fit")
            del sums[name], counts[name]
            differences = differences or []
    estimates = estimates_from_sums(sums, {name: own.total() for name, own in counts.items()}, differences, probability)
    extents = {name: grid.extent(+own) for name, own in counts.items()}
    frame, quantity = series.frame(rows[0]), (series.fit.title, series.fit.unit) if series.fit else ()
    return FrameEstimates(frame, result.sample_count, estimates, warnings, worst(verdicts), extents, *quantity)
