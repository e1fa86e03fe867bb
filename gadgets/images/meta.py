"""The meta attributes of an image, for consoles, for Gadgetron's DICOM writer and for the record."""

from __future__ import annotations

import json
from collections.abc import Mapping
from dataclasses import asdict

import numpy as np

from gadgets.images.series import FORMAT_VERSION, MAP_NUMBERS, MEAN, Series
from recon_core.findings import gravest_first
from recon_core.result import Diagnostics
from recon_core.settings import Settings
from recon_core.version import VERSION, library_versions

#: It is "unknown" on images whose lines had no direction vectors. Their header has axial ones, which mean nothing.
ORIENTATION = "bayesrecon_orientation"
#: What the lines were, whatever the header says: "2D" or "3D", and "cartesian" or "non-cartesian".
DIMENSIONS, SAMPLING = "bayesrecon_dimensions", "bayesrecon_sampling"
#: On the images of a parameter map: `maps.FitRecord` as JSON.
FIT = "bayesrecon_fit"
#: With contrast recovery: the columns, the rows and the slices that its lesion covers.
LESION_PIXELS = "bayesrecon_lesion_columns", "bayesrecon_lesion_rows", "bayesrecon_lesion_slices"


def verdict_remark(verdict: str) -> str:
    return f"Verdict: {verdict}."


def series_meta(series: Series, number: int, diagnostics: Diagnostics) -> dict[str, object]:
    """The name, role and comment of image `number` of a series. The worst is first, as consoles cut comments."""
    warnings = (f"WARNING: {finding.text}" for finding in gravest_first(diagnostics.findings))
    is_corrected = diagnostics.intensity_source and series.has_image_units
    shading = [f"Intensity corrected from the {diagnostics.intensity_source}."] if is_corrected else []
    name = series.title if series.number in MAP_NUMBERS else series.label  # which has the unit
    comment = " ".join([f"{name}.", verdict_remark(diagnostics.verdict), *shading, *warnings])
    return {
        "DataRole": "Image" if series is MEAN else ["Image", "Quantitative"],
        "SequenceDescriptionAdditional": series.label,
        "ImageComments": comment,
        "GADGETRON_DataRole": "Image",
        "GADGETRON_ImageNumber": str(number),
        "GADGETRON_SeqDescription": f"_{series.label}",
        "GADGETRON_ImageComment": comment,
    }


def shared_meta(
    diagnostics: Diagnostics,
    settings: Settings,
    figures: Mapping[str, object],
    directions: np.ndarray,
    echo_time: float | None,
) -> dict[str, object]:
    """What all images of a frame record: orientation, what made them, and diagnostics."""
    options = json.dumps(settings.as_options())
    provenance = {"version": VERSION, "format_version": FORMAT_VERSION, "seed": settings.seed, "options": options}
    recorded = {**provenance, **diagnostics.figures(), **figures}
    recorded["libraries"] = json.dumps(library_versions())
    recorded["findings"] = json.dumps([asdict(finding) for finding in diagnostics.findings])
    if diagnostics.poses:
        recorded["poses"] = json.dumps([pose.as_record() for pose in diagnostics.poses])
    return {
        "ImageRowDir": [f"{value:.8f}" for value in directions[0]],
        "ImageColumnDir": [f"{value:.8f}" for value in directions[1]],
        **({"GADGETRON_TE": _text(echo_time)} if echo_time else {}),
        "Keep_image_geometry": "1",
        **{f"bayesrecon_{name}": _text(value) for name, value in recorded.items()},
    }


def _text(value: object) -> str:
    if isinstance(value, bool):
        return str(value).lower()
    return f"{value:.6g}" if isinstance(value, float) else str(value)
