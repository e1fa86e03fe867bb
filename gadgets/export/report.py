"""One self-contained HTML page: the scan, what made the result, and each slice with its diagnostics."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path

from gadgets.export.markup import Markup, element, facts, join, shown
from gadgets.export.pictures import GREY, HEAT, true_size
from gadgets.export.provenance import DISCLAIMER
from gadgets.export.report_figures import image_figure, mask_figure, overlay_figure, trace_figure
from gadgets.export.result import Result
from gadgets.images.scaling import Scale
from gadgets.mrd.header import parse_header

_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"

_STYLE = Markup("""
:root { color-scheme: dark; }
body { background: #121419; color: #eceef2; font: 15px/1.45 system-ui, sans-serif; max-width: 1320px;
       margin: 0 auto; padding: 16px 28px 48px; overflow-wrap: anywhere; }
h1 { font-size: 26px; margin-bottom: 4px; } h2 { font-size: 19px; margin: 0 0 12px; }
a { color: #8cc8ff; } p, dt { color: #a3a9b5; }
section { border-top: 1px solid #30343e; margin-top: 22px; padding-top: 16px; }
summary { cursor: pointer; margin: 10px 0; }
dl { columns: 280px; column-gap: 28px; margin: 0; font-size: 14px; }
dl div { display: flex; justify-content: space-between; gap: 14px; break-inside: avoid; padding: 2px 0;
         border-bottom: 1px solid #22252d; }
dt { flex: none; } dd { margin: 0; text-align: right; }
.scroll { overflow-x: auto; }
table { border-collapse: collapse; font-size: 14px; white-space: nowrap; }
th, td { padding: 3px 24px 3px 0; text-align: left; border-bottom: 1px solid #22252d; }
th { color: #a3a9b5; font-weight: normal; }
.figures { display: grid; grid-template-columns: repeat(auto-fill, minmax(260px, 1fr)); gap: 12px 22px;
           margin-bottom: 14px; }
.traces { grid-template-columns: repeat(auto-fill, minmax(min(520px, 100%), 1fr)); }
figure { margin: 0; } figcaption { margin-bottom: 5px; } figure p { font-size: 13px; margin: 6px 0 0; }
img { display: block; width: 100%; image-rendering: pixelated; }
.bar { position: relative; height: 9px; margin: 6px 0 22px; }
.bar span { position: absolute; top: 11px; transform: translateX(-50%); font-size: 12px; color: #a3a9b5;
            white-space: nowrap; }
svg { display: block; width: 100%; } svg text { fill: #a3a9b5; font-size: 12px; }
polyline { fill: none; stroke-width: 1.1; } .plot { fill: #1a1d24; } .burn-in { fill: #2e323c; }
.warning { color: #ffb84c; } p.warning { border-left: 3px solid; padding-left: 10px; }
""")

_LABELS = {
    "r_hat": "Split R-hat",
    "monte_carlo_error": "Monte Carlo error",
    "burn_in": "Burn-in",
    "noise_std": "Noise σ used",
    "thermal_noise_std": "Thermal noise σ",
    "residual": "Residual / thermal noise",
}
_OVERVIEW = ("converged", "model_fits", "steps", "effective_sample_size", "r_hat", "monte_carlo_error", "residual")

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
    """The page holds no script and loads nothing. It is written one slice at a time."""
    with path.open("w", encoding="utf-8", errors="replace") as file:
        file.writelines(f"{part}\n" for part in _page(result, path.stem))


def _page(result: Result, name: str) -> Iterator[Markup]:
    yield Markup('<!DOCTYPE html>\n<html lang="en">')
    yield element(
        "head",
        element("meta", charset="utf-8"),
        element("meta", http_equiv="Content-Security-Policy", content=_POLICY),
        element("meta", name="viewport", content="width=device-width, initial-scale=1"),
        element("title", f"{name}: bayesrecon report"),
        element("style", _STYLE),
    )
    yield join([Markup("<body>"), element("h1", name), element("p", f"{result.provenance.summary()}. {DISCLAIMER}")])
    yield _scan(result)
    yield _overview(result)
    scales = Scale.fit(result.mean), Scale.fit(result.std)
    for row in range(len(result.mean)):
        yield _slice(result, row, *scales)
    yield Markup("</body></html>")


def _label(name: str) -> str:
    return _LABELS.get(name, name.replace("_", " ").capitalize())


def _scan(result: Result) -> Markup:
    header, first = parse_header(result.header_xml), result.mean.headers[0]
    values = {label: getattr(header, section).get(name) for label, (section, name) in _SCAN_FIELDS.items()}
    values["Images"] = f"{len(result.mean)} of {first['matrix_size'][1]} × {first['matrix_size'][0]}"
    values["Field of view (mm)"] = " × ".join(f"{first['field_of_view'][axis]:.4g}" for axis in (1, 0, 2))
    options = {name: str(value).lower() for name, value in result.provenance.options.items()}
    options |= result.provenance.reading
    return element(
        "section",
        element("h2", "Scan"),
        facts({label: value for label, value in values.items() if value}),
        element("details", element("summary", "Options"), facts(options)),
        *(
            element("p", notice["text"], class_="" if notice["level"].lower() == "info" else "warning")
            for notice in result.notices
        ),
    )


def _overview(result: Result) -> Markup:
    rows = [element("tr", *(element("th", text) for text in ("Image", *map(_label, _OVERVIEW), "Warnings")))]
    for row in range(len(result.mean)):
        details = result.details(row)
        link = element("a", result.mean.label(row), href=f"#image-{row}")
        cells = [link, *(shown(details.figures.get(name, "")) for name in _OVERVIEW), len(details.warnings)]
        rows.append(element("tr", *(element("td", cell) for cell in cells), class_="warning" * bool(details.warnings)))
    guide = (
        "The standard deviation is in the units of the image, and all slices share one window. It covers noise and "
        "missing samples under the model, not what the model leaves out, such as motion. In the traces each line is "
        "a chain against its step, with burn-in shaded: after it they should be level and overlap."
    )
    table = element("div", element("table", *rows), class_="scroll")
    return element("section", element("h2", "Overview"), table, element("p", guide))


def _slice(result: Result, row: int, mean_scale: Scale, std_scale: Scale) -> Markup:
    details, mean, std = result.details(row), result.mean.pixels(row), result.std.pixels(row)
    size = true_size(result.mean.headers[row], 1000)
    pictures = [
        image_figure(result.mean.title, mean, mean_scale, GREY, size),
        image_figure(result.std.title, std, std_scale, HEAT, size),
        overlay_figure(mean_scale.to_display(mean), std_scale.to_display(std), size),
        *([] if details.mask is None else [mask_figure(details.mask)]),
    ]
    traces = [
        trace_figure(name, details.trace_steps, chains, details.figures["burn_in"])
        for name, chains in details.traces.items()
        if details.trace_steps.size
    ]
    return element(
        "section",
        element("h2", result.mean.label(row).capitalize()),
        *(element("p", warning, class_="warning") for warning in details.warnings),
        element("div", *pictures, class_="figures"),
        element("div", *traces, class_="figures traces"),
        facts({_label(name): value for name, value in details.figures.items()}),
        id=f"image-{row}",
    )
