"""A result as an xarray Dataset."""

from __future__ import annotations

import json

import numpy as np
import xarray

from gadgets.export.geometry import series_geometry
from gadgets.export.result import Result, StoredSeries
from gadgets.images.series import MAP, MAP_SAMPLES, SAMPLES
from gadgets.mrd.header import parse_header
from recon_core.findings import gravest_first, verdict_of, worst

#: The dimension of each counter, slowest first. "phase" is the name of a series.
_DIMENSIONS = {
    "repetition": "repetition",
    "set": "set",
    "phase": "cardiac_phase",
    "contrast": "contrast",
    "slice": "slice",
}


def as_dataset(result: Result) -> xarray.Dataset:
    """A counter is a dimension if it varies, and the slice always is. A frame that has no image is NaN.

    A parameter map lacks the dimension along which it was fitted.
    """
    mean, geometries = result.mean, series_geometry(result.mean)
    values = {name: np.unique(mean.headers[name]).astype(int) for name in _DIMENSIONS}
    counters = {name: own for name, own in values.items() if len(own) > 1 or name == "slice"}
    frames, shape = [_DIMENSIONS[name] for name in counters], [len(own) for own in counters.values()]
    places = [tuple(np.searchsorted(own, head[name]) for name, own in counters.items()) for head in mean.headers]

    def of_frames(texts: list[str], missing: str) -> tuple[list[str], np.ndarray]:
        array = np.full(shape, missing, object)
        array[tuple(np.transpose(places))] = texts
        return frames, array.astype(str)

    def variable(series: StoredSeries) -> xarray.Variable:
        are_samples, fit = series.index in (SAMPLES.number, MAP_SAMPLES.number), series.fit
        count = result.sample_count if are_samples else 1
        is_one_map = fit is not None and not np.ptp(series.headers[fit.counter])
        kept = {name: own for name, own in counters.items() if not (fit and is_one_map and name == fit.counter)}
        pixels = np.full((*map(len, kept.values()), count, *mean.pixels(0).shape), np.nan, np.float32)
        for row, head in enumerate(series.headers):
            number = series.rows_with(series.counters(row)).index(row)
            if number < count and all(head[name] in own for name, own in kept.items()):
                place = (np.searchsorted(own, head[name]) for name, own in kept.items())
                pixels[(*place, number)] = series.pixels(row)
        labels = {"long_name": series.title} | ({"units": series.unit} if series.unit else {})
        if series.index == MAP.number:
            findings = gravest_first(
                one for row in range(len(series)) for one in result.details_of(series, row).findings
            )
            labels |= {
                "verdict": verdict_of(findings),
                "warnings": " ".join(dict.fromkeys(one.text for one in findings)),
            }
        whole = xarray.Variable([*map(_DIMENSIONS.get, kept), "sample", "y", "x"], pixels, labels)
        return whole if are_samples else whole.squeeze("sample")

    details = [result.details(row) for row in range(len(mean))]
    coordinates: dict[str, object] = {_DIMENSIONS[name]: own for name, own in counters.items()}
    for name, size, spacing in zip("xy", mean.pixels(0).shape[::-1], geometries[0].spacing, strict=False):
        coordinates[name] = (name, (np.arange(size) - size // 2) * spacing, {"units": "mm"})
    heights = dict(zip(mean.headers["slice"].tolist(), (geometry.height for geometry in geometries), strict=True))
    coordinates["slice_location"] = ("slice", [heights[index] for index in counters["slice"]], {"units": "mm"})
    echo_times = [*map(parse_header(result.header_xml).echo_time, counters.get("contrast", ()))]
    if echo_times and all(echo_times):
        coordinates["echo_time"] = ("contrast", echo_times, {"units": "ms"})
    coordinates["verdict"] = of_frames([own.verdict for own in details], "missing")
    if any(sources := [own.figures.get("intensity_source", "") for own in details]):
        coordinates["intensity_source"] = of_frames(sources, "")
    return xarray.Dataset(
        {series.name: variable(series) for series in result.series.values()}
        | {"warnings": of_frames([" ".join(own.warnings) for own in details], "")},
        coordinates,
        {
            "verdict": worst(own.verdict for own in result.all_details()),
            "errors": " ".join(f"{notice['text']}." for notice in result.notices if notice["level"] == "error"),
            "version": result.provenance.version,
            "options": json.dumps(result.provenance.options),
            "libraries": json.dumps(result.provenance.libraries),
        },
    )
