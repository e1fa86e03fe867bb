"""A folder of NIfTI volumes, axes (x, y, slice[, frame]), each with a JSON file that says what made it."""

from __future__ import annotations

import json
from collections import defaultdict
from dataclasses import asdict
from pathlib import Path

import nibabel
import numpy as np

from gadgets.export.acquisition import AcquisitionKind
from gadgets.export.bids import bids_keys
from gadgets.export.geometry import Geometry, series_geometry
from gadgets.export.result import Result, SliceDetails, StoredSeries
from gadgets.export.stacks import LPS_TO_RAS, Stack, is_near, stacks_of
from gadgets.export.timing import time_step
from gadgets.mrd.header import parse_header
from recon_core.findings import gravest_first, verdict_of


def write(result: Result, folder: Path) -> None:
    """A series that no one affine can describe, such as a localiser, is split: mean_1, mean_2 and so on."""
    folder.mkdir()
    header = parse_header(result.header_xml)
    kind = AcquisitionKind.of(result, header)
    for series in result.series.values():
        geometries = series_geometry(series)
        stacks = stacks_of(geometries)
        for number, stack in enumerate(stacks, 1):
            name = series.name if len(stacks) == 1 else f"{series.name}_{number}"
            volume = _volume(series, stack, [geometries[frames[0]] for frames in stack])
            _describe_axes(volume.header, kind, time_step(series.headers[stack[0]]))
            volume.header["descrip"] = result.provenance.summary()
            nibabel.save(volume, folder / f"{name}.nii.gz")
            frames = [series.counters(row) for row in stack[0]]
            description = asdict(result.provenance) | {"series": series.title, "frames": frames}
            details = [[result.details_of(series, row) for row in frames] for frames in stack]
            description |= _verdicts(details) | _warnings(result, details) | _poses(details) | _sources(details)
            description |= bids_keys(series, stack[0], geometries[stack[0][0]], header, kind)
            (folder / f"{name}.json").write_text(json.dumps(description, indent=2) + "\n", encoding="utf-8")


def _verdicts(details: list[list[SliceDetails]]) -> dict[str, object]:
    """The worst of the file, each image's by slice and frame, and each finding with the images that have it."""
    images = defaultdict(list)
    for place, frame in np.ndindex(len(details), len(details[0])):
        for finding in details[place][frame].findings:
            images[finding].append([place, frame])
    return {
        "bayesrecon_verdict": verdict_of(images),
        "verdicts": [[one.verdict for one in frames] for frames in details],
        "findings": [asdict(finding) | {"images": images[finding]} for finding in gravest_first(images)],
    }


def _warnings(result: Result, details: list[list[SliceDetails]]) -> dict[str, object]:
    """The text of the file's findings, and then what was said of the scan as a whole, such as a refused frame."""
    own = gravest_first(finding for frames in details for one in frames for finding in one.findings)
    return {"warnings": [*dict.fromkeys(finding.text for finding in own), *result.other_notices(own)]}


def _poses(details: list[list[SliceDetails]]) -> dict[str, object]:
    """Those of each image's shots, by slice and frame, if any image's motion was corrected."""
    poses = [[[pose.as_record() for pose in one.poses] for one in frames] for frames in details]
    return {"poses": poses} if any(map(any, poses)) else {}


def _sources(details: list[list[SliceDetails]]) -> dict[str, object]:
    """What each slice's intensity was corrected from, if it was."""
    sources = [frames[0].figures.get("intensity_source") for frames in details]
    return {"intensity_source": sources} if any(sources) else {}


def _volume(series: StoredSeries, stack: Stack, geometries: list[Geometry]) -> nibabel.Nifti1Image:
    first = geometries[0]
    affine = np.eye(4)
    affine[:3, :3], affine[:3, 3] = first.axes.T * first.spacing, first.origin
    if len(stack) > 1:  # the distance between slices, which is not their thickness
        affine[:3, 2] = (geometries[-1].origin - first.origin) / (len(stack) - 1)
    sheared = not is_near((affine[:3, 2] @ first.axes[:2].T) * len(stack), np.zeros(2))
    affine = LPS_TO_RAS @ affine

    voxels = np.empty((*series.pixels(0).T.shape, len(stack), len(stack[0])), np.float32, order="F")
    for (place, frame), row in np.ndenumerate(stack):
        voxels[:, :, place, frame] = series.pixels(int(row)).T
    volume = nibabel.Nifti1Image(voxels if len(stack[0]) > 1 else voxels[..., 0], affine)
    space = "scanner" if first.known else "aligned" if first.is_oriented else "unknown"
    volume.set_sform(affine, space)
    volume.set_qform(affine, "unknown" if sheared else space)  # a quaternion cannot hold a shear
    return volume


def _describe_axes(header: nibabel.Nifti1Header, kind: AcquisitionKind, step: float | None) -> None:
    """`step` is the time between frames in ms. Without one, the fourth axis has no unit."""
    header.set_dim_info(*((0, 1, 2) if kind.is_cartesian else (None, None, 2)))
    header.set_xyzt_units("mm", None if step is None else "sec")
    if step is not None:
        header.set_zooms((*header.get_zooms()[:3], step / 1000))
