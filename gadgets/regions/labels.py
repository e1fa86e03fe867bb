"""Turns a label image, or an archive of masks and label images, into named regions."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from pathlib import Path

import numpy as np

from gadgets.regions.grid import Planes, Regions, SliceGrid
from gadgets.regions.label_files import VOLUME_SUFFIXES, read_arrays, read_volume, whole_numbers
from gadgets.regions.placement import place
from recon_core.errors import ReconError

_LEAST_OUTSIDE = 0.01  # the share of a label that is worth a warning


def label_name(value: int, names: Mapping[int, str]) -> str:
    return names.get(value, f"label {value}")


def labelled_regions(
    labels: Path | np.ndarray, grid: SliceGrid, names: Mapping[int, str], default_slice: int | None
) -> Regions:
    """A region for each whole number but 0 in a label image, or for each mask of an archive."""
    regions = Regions()
    if isinstance(labels, Path) and labels.name.lower().endswith(VOLUME_SUFFIXES):
        placed = place(read_volume(labels), grid)
        regions.warnings += placed.warnings
        _report_losses(regions, placed.outside, _add_labels(regions, placed.planes, names), names)
        _check_names(regions, placed.outside, names)
        return regions
    arrays = read_arrays(labels) if isinstance(labels, Path) else {"": np.asarray(labels)}
    values = []
    for key, array in arrays.items():
        source = str(labels) if isinstance(labels, Path) else "the array"
        array = whole_numbers(array, f"{key!r} in {source}" if key else source)
        is_one_of_several = len(arrays) > 1
        if (key and array.dtype == bool) or (is_one_of_several and len(np.unique(array[array != 0])) < 2):
            grid.add(regions, key, array, default_slice)
        else:
            values += _add_labels(regions, grid.planes(array, default_slice), names, f"{key}: " * is_one_of_several)
    _check_names(regions, values, names)
    return regions


def _add_labels(regions: Regions, planes: Planes, names: Mapping[int, str], prefix: str = "") -> list[int]:
    """Returns the labels that the planes hold."""
    held = {index: {int(value) for value in np.unique(plane) if value} for index, plane in planes.items()}
    if not (values := sorted(set().union(*held.values()))):
        raise ReconError("the labels mark no pixel of the result; are they of another scan?")
    for value in values:
        pixels = {index: np.flatnonzero(plane == value) for index, plane in planes.items() if value in held[index]}
        regions.add(prefix + label_name(value, names), pixels, "labels")
    return values


def _check_names(regions: Regions, values: Collection[int], names: Mapping[int, str]) -> None:
    if names and values and names.keys().isdisjoint(values):
        regions.warnings.append("none of the labels is among the names; are those of another atlas?")


def _report_losses(regions: Regions, outside: dict[int, float], kept: list[int], names: Mapping[int, str]) -> None:
    """One warning for each kind of loss, since an atlas over a few slices loses most of its labels."""
    beyond: list[str] = []
    between: list[str] = []
    cut: list[str] = []
    for value, share in outside.items():
        name = label_name(value, names)
        if value not in kept:
            regions.lost.append(name)
            (beyond if share == 1 else between).append(repr(name))
        elif share >= _LEAST_OUTSIDE:
            cut.append(f"{name!r} ({min(share, 0.99):.0%} outside)")
    kinds = {
        "not measured, being outside the image or its slices": beyond,
        "not measured, being too small or thin to hold the centre of a pixel": between,
        "measured in part, being partly outside the image or its slices": cut,
    }
    regions.warnings += [f"{kind}: {', '.join(labels)}" for kind, labels in kinds.items() if labels]
