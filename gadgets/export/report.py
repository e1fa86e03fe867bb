"""One self-contained HTML page: a viewer of the result, with its warnings, its diagnostics and what made it."""

from __future__ import annotations

import base64
import hashlib
import itertools
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import jinja2
import numpy as np

from gadgets.export.acquisition import AcquisitionKind
from gadgets.export.provenance import DISCLAIMER
from gadgets.export.report_figures import pattern_figure, pose_figure, still_figure, trace_figure
from gadgets.export.result import Result, SliceDetails
from gadgets.export.verdicts import Tally
from gadgets.export.viewer_data import ViewerData
from gadgets.images.series import MAP
from gadgets.mrd.header import parse_header
from recon_core.findings import Finding, gravest_first

_FILES = Path(__file__).with_name("viewer")
_SCRIPTS = ("data.js", "regions.js", "drawing.js", "controls.js")

_MEANINGS = {
    "sound": "The checks found no fault.",
    "mended": "Faults were found and corrected.",
    "doubtful": "A fault remains or is suspected, and the uncertainty map does not cover it.",
}

_LABELS = {
    "r_hat": "Split R-hat",
    "monte_carlo_error": "Monte Carlo error",
    "burn_in": "Burn-in",
    "noise_std": "Noise σ used",
    "thermal_noise_std": "Thermal noise σ",
    "motion_shift": "Largest shift (mm)",
    "motion_angle": "Largest turn (degrees)",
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
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(_FILES), autoescape=True, trim_blocks=True, undefined=jinja2.StrictUndefined
    )
    environment.filters |= {"label": _label, "shown": _shown}
    script = "\n".join((_FILES / name).read_text(encoding="utf-8") for name in _SCRIPTS)
    groups, data = _groups(result), ViewerData(result)
    patterns: dict[object, tuple[int, SliceDetails]] = {}
    pattern_of: list[int | None] = []
    for rows, details in groups:
        number = None
        if details.mask is not None:
            key = (details.mask.shape, details.mask.tobytes(), details.faulty_rows, details.faulty_columns)
            number, _ = patterns.setdefault(key, (len(patterns), details))
        pattern_of += [number] * len(rows)
    group_of = [number for number, (rows, _) in enumerate(groups) for _ in rows]
    findings, verdicts = _findings(result, groups), [details.verdict for rows, details in groups for _ in rows]
    page = environment.get_template("page.html").generate(
        name=path.stem,
        summary=f"{result.provenance.summary()}. {DISCLAIMER}",
        script=script,
        script_digest=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
        tally=Tally.of_result(result),
        meanings=_MEANINGS,
        findings=findings,
        other_notices=result.other_notices(findings),
        notices=result.notices,
        scan=_scan(result),
        options={name: _option_text(value) for name, value in result.provenance.options.items()}
        | result.provenance.reading,
        libraries=result.provenance.libraries,
        still=still_figure([(series, data.windows[series.name]) for series in (result.mean, result.std)], data.first),
        patterns=(_pattern(details) for _, details in patterns.values()),
        has_poses=any(details.poses for _, details in groups),
        poses=((_title(result, rows), pose_figure(details.poses)) for rows, details in groups if details.poses),
        diagnostics=_diagnostics(result, groups),
        index=data.index() | {"patterns": pattern_of, "groups": group_of, "verdicts": verdicts},
        images=data.images(),
    )
    with path.open("w", encoding="utf-8", errors="replace", newline="\n") as file:
        file.writelines(page)


Groups = list[tuple[list[int], SliceDetails]]


def _groups(result: Result) -> Groups:
    """The rows that came from one run, such as the slices of a volume, with the details that they share."""
    is_volume = AcquisitionKind.of(result, parse_header(result.header_xml)).dimensions == "3D"
    each = ((row, result.details(row)) for row in range(len(result.mean)))
    groups = []
    for _, members in itertools.groupby(each, lambda item: repr(item[1].figures) if is_volume else item[0]):
        rows, details = zip(*members, strict=True)
        groups.append((list(rows), details[0]))
    return groups


def _title(result: Result, rows: list[int]) -> str:
    first, last = result.mean.label(rows[0]), result.mean.label(rows[-1])
    return first.capitalize() + (f" to {last}" if len(rows) > 1 else "")


def _findings(result: Result, groups: Groups) -> dict[Finding, list[tuple[int, str]]]:
    """Each finding, the gravest first, with a row and a title for each place that has it."""
    places = defaultdict(list)
    for rows, details in groups:
        for finding in details.findings:
            places[finding].append((rows[len(rows) // 2], _title(result, rows)))
    of_images = set(places)
    for own, row in result.frames_of_maps().items():
        maps = result.series[MAP.number]
        for finding in (one for one in result.details_of(maps, own).findings if one not in of_images):
            places[finding].append((row, f"Map of {maps.label(own)}"))
    return {finding: places[finding] for finding in gravest_first(places)}


def _pattern(details: SliceDetails) -> dict[str, Any]:
    mask, rows, columns = np.asarray(details.mask), details.faulty_rows, details.faulty_columns
    return {"uri": pattern_figure(mask, rows, columns), "share": np.mean(mask > 0), "has_faults": rows or columns}


def _diagnostics(result: Result, groups: Groups) -> Iterator[dict[str, Any]]:
    for rows, details in groups:
        traces = trace_figure(details) if details.trace_steps.size and details.traces else None
        yield {
            "title": _title(result, rows),
            "figures": {"verdict": details.verdict} | details.figures,
            "traces": traces,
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


def _scan(result: Result) -> dict[str, str]:
    header, first = parse_header(result.header_xml), result.mean.headers[0]
    values = {label: getattr(header, section).get(name) for label, (section, name) in _SCAN_FIELDS.items()}
    values["Images"] = f"{len(result.mean)} of {first['matrix_size'][1]} × {first['matrix_size'][0]}"
    values["Field of view (mm)"] = " × ".join(f"{first['field_of_view'][axis]:.4g}" for axis in (1, 0, 2))
    return {label: value for label, value in values.items() if value}
