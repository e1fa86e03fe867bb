"""One self-contained HTML page: the verdict and a viewer of the result, with its diagnostics and what made it."""

from __future__ import annotations

import base64
import hashlib
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from gadgets.export.hanging import hanging_of, letters_of
from gadgets.export.pages import VIEWER_FILES, templates
from gadgets.export.provenance import DISCLAIMER
from gadgets.export.report_figures import pattern_figure, pose_figure, still_figure, trace_figure
from gadgets.export.report_verdict import PlainVerdict, link_to
from gadgets.export.result import Result
from gadgets.export.viewer_data import Run, ViewerData
from gadgets.mrd.header import parse_header

#: They share one scope. What a script runs as it loads may use only those before it.
_SCRIPTS = (
    "numbers", "data", "state", "statistics", "regions", "drawing", "readout", "region_panel", "region_files",
    "sliders", "panels", "pointer", "keys", "start",
)  # fmt: skip

_LABELS = {
    "r_hat": "Split R-hat",
    "monte_carlo_error": "Monte Carlo error",
    "burn_in": "Burn-in",
    "noise_std": "Noise σ used",
    "thermal_noise_std": "Thermal noise σ",
    "motion_shift": "Largest distance between shots (mm)",
    "motion_angle": "Largest angle between shots (°)",
    "residual": "Residual / thermal noise",
}

_SCAN_FIELDS = {
    "Patient": ("patient", "patientName"),
    "Patient ID": ("patient", "patientID"),
    "Study": ("study", "studyDescription"),
    "Study date": ("study", "studyDate"),
    "Protocol": ("measurement", "protocolName"),
    "Series": ("measurement", "seriesDescription"),
    "Institution": ("system", "institutionName"),
    "Vendor": ("system", "systemVendor"),
    "Model": ("system", "systemModel"),
    "Field strength (T)": ("system", "systemFieldStrength_T"),
    "Channels": ("system", "receiverChannels"),
}


def write(result: Result, path: Path) -> None:
    """The page may run its own script and nothing else, and loads nothing. It is written one image at a time."""
    environment = templates()
    environment.filters |= {"label": _label, "shown": _shown, "sentence": lambda text: text[:1].upper() + text[1:]}
    script = "\n".join((VIEWER_FILES / f"{name}.js").read_text(encoding="utf-8") for name in _SCRIPTS)
    data = ViewerData(result)
    page = environment.get_template("page.html").generate(
        name=path.stem,
        summary=result.provenance.summary(),
        disclaimer=DISCLAIMER,
        script=script,
        script_digest=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
        verdict=PlainVerdict(result, data.frames, data.runs),
        notices=result.notices,
        scan=_scan(result, data.has_size),
        options={name: _option_text(value) for name, value in result.provenance.options.items()}
        | result.provenance.reading,
        libraries=result.provenance.libraries,
        still=still_figure(data.stills()),
        patterns=_patterns(data.runs),
        has_poses=any(run.details.poses for run in data.runs),
        poses=_poses(data),
        diagnostics=_diagnostics(data),
        index=data.index(),
        images=data.images(),
        samples=data.samples(),
    )
    with path.open("w", encoding="utf-8", errors="replace", newline="\n") as file:
        file.writelines(page)


def _patterns(runs: Sequence[Run]) -> Iterator[dict[str, Any]]:
    """Each sampling pattern once, with the runs that have it."""
    sharing: dict[object, list[int]] = {}
    for number, (_, own) in enumerate(runs):
        if own.mask is not None:
            key = (own.mask.shape, own.mask.tobytes(), own.faulty_rows, own.faulty_columns)
            sharing.setdefault(key, []).append(number)
    for numbers in sharing.values():
        own = runs[numbers[0]].details
        mask, rows, columns = np.asarray(own.mask), own.faulty_rows, own.faulty_columns
        figure = pattern_figure(mask, rows, columns)
        yield {"runs": numbers, "uri": figure, "share": np.mean(mask > 0), "has_faults": rows or columns}


def _poses(data: ViewerData) -> Iterator[dict[str, Any]]:
    """Shifts are named by the patient's directions, and turns as they look in the viewer."""
    for number, (rows, details) in enumerate(data.runs):
        if details.poses:
            geometry = data.frames.geometries[rows[0]]
            towards = [f"towards {letters_of(axis)}" for axis in geometry.axes[:2]]
            names = towards if geometry.is_oriented else ["to the right", "downwards"]
            is_mirrored = np.linalg.det(np.reshape(hanging_of(geometry).turn, (2, 2))) < 0
            names.append("clockwise" if is_mirrored else "anticlockwise")
            yield {
                "run": number,
                "link": link_to(data.frames, rows),
                "figures": details.figures,
                "unexplained": [pose.shot for pose in details.poses if pose.weight < 1],
                "uri": pose_figure(details.poses, names),
            }


def _diagnostics(data: ViewerData) -> Iterator[dict[str, Any]]:
    for rows, details in data.runs:
        yield {
            "title": link_to(data.frames, rows).title,
            "figures": {"verdict": details.verdict} | details.figures,
            "traces": trace_figure(details) if details.trace_steps.size and details.traces else None,
        }


def _label(name: str) -> str:
    return _LABELS.get(name, name.replace("_", " ").capitalize())


def _shown(value: object) -> str:
    """A value as people read it."""
    if isinstance(value, bool):
        return "yes" if value else "no"
    return f"{value:.4g}" if isinstance(value, float) else str(value)


def _option_text(value: object) -> str:
    if isinstance(value, list):
        return ", ".join(f"{number:g}" for number in value)
    return str(value).lower() if isinstance(value, bool) else str(value)


def _scan(result: Result, has_size: bool) -> dict[str, str]:
    header, first = parse_header(result.header_xml), result.mean.headers[0]
    values = {label: getattr(header, section).get(name) for label, (section, name) in _SCAN_FIELDS.items()}
    values["Images"] = f"{len(result.mean)} of {first['matrix_size'][1]} × {first['matrix_size'][0]}"
    if has_size:
        values["Field of view (mm)"] = " × ".join(f"{first['field_of_view'][axis]:.4g}" for axis in (1, 0, 2))
    return {label: value for label, value in values.items() if value}
