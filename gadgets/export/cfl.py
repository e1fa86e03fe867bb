"""BART pairs: OUT.cfl is the mean, and OUT_std.cfl and so on are the other series."""

from __future__ import annotations

from collections.abc import Iterable
from pathlib import Path

import numpy as np

from gadgets.export.result import Result, StoredSeries
from gadgets.formats.arrays import bart
from gadgets.images.series import MEAN, series_numbered
from gadgets.mrd.header import parse_header
from recon_core.findings import worst

_SAMPLES = 15  # the dimension that tells images with the same counters apart


def files_of(path: Path, numbers: Iterable[int]) -> list[Path]:
    """Those of the series of these numbers."""
    endings = ("" if number == MEAN.number else f"_{series_numbered(number).name}" for number in sorted(numbers))
    return [file for ending in endings for file in bart.pair_of(bart.beside(path, ending))]


def write(result: Result, path: Path) -> None:
    """An image that the result lacks is NaN, since zeros would pass for a certain absence of signal."""
    verdict = worst(details.verdict for details in result.all_details())
    for number, series in result.series.items():
        values, header = files_of(path, [number])
        places = _places(series, _depth(result))
        sizes = (places.max(0) + 1).tolist()
        rows = {tuple(place[::-1]): row for row, place in enumerate(places.tolist())}
        missing = np.full(series.pixels(0).shape, np.nan)
        with values.open("wb") as file:
            for place in np.ndindex(*sizes[::-1]):
                file.write((series.pixels(rows[place]) if place in rows else missing).astype(bart.DTYPE).tobytes())
        record = {"series": series.name, "verdict": verdict, "made by": result.provenance.summary()}
        record |= {"quantity": series.title} if series.fit else {}
        header.write_text(bart.header_text([*missing.shape[::-1], *sizes[2:]], record), encoding="ascii")


def _depth(result: Result) -> int:
    """The slices of each volume, or 1 if the scan is not 3-D."""
    space = parse_header(result.header_xml).encoding_space()
    depth, slices = space.recon.matrix[2], len(set(result.mean.headers["slice"]))
    is_volume = space.count("kspace_encoding_step_2") > 1 or space.count("slice") == 1
    return depth if is_volume and depth > 1 and slices % depth == 0 else 1


def _places(series: StoredSeries, depth: int) -> np.ndarray:
    """Axes (image, BART's dimension). A counter's values are numbered from 0 without gaps."""
    places = np.zeros((len(series), bart.RANK), int)
    for name in series.counters(0):
        places[:, bart.DIMENSIONS[name]] = np.unique(series.headers[name], return_inverse=True)[1]
    slices, partitions = bart.DIMENSIONS["slice"], bart.DIMENSIONS["kz"]
    places[:, slices], places[:, partitions] = np.divmod(places[:, slices], depth)
    places[:, _SAMPLES] = [series.rows_with(series.counters(row)).index(row) for row in range(len(series))]
    return places
