"""Reads a result file of any format version so far, one image at a time."""

from __future__ import annotations

import contextlib
import json
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import h5py
import ismrmrd
import numpy as np

from gadgets.export.client_file import as_sent, client_run
from gadgets.export.provenance import Provenance
from gadgets.images.maps import FitRecord
from gadgets.images.scaling import Scale
from gadgets.images.series import (
    FORMAT_VERSION,
    MAP,
    MAP_NUMBERS,
    MAP_SAMPLES,
    MAP_STD,
    MEAN,
    SAMPLES,
    STD,
    series_numbered,
)
from gadgets.mrd.header import parse_header
from recon_core.errors import ReconError
from recon_core.findings import Finding, Verdict, findings_in, verdict_of
from recon_core.result import Pose

IMAGES_GROUP = "dataset"
EXTRAS_GROUP = "bayesrecon"
SERVER_ERRORS = "bayesrecon_errors"  #: an attribute of a file of `bayesrecon send`, if the server reported any
COUNTERS = ("slice", "contrast", "phase", "repetition", "set", "average")


class StoredSeries:
    """The images of one series, in the file's order."""

    def __init__(self, index: int, group: h5py.Group) -> None:
        self.index = index
        self.headers: np.ndarray = group["header"][:]  #: ISMRMRD image headers, as a structured array
        self._pixels, self._attributes = group["data"], group["attributes"]
        #: Of the first image, if the series is one of a parameter map.
        self.fit = FitRecord.in_meta(self.meta(0)) if index in MAP_NUMBERS and len(self) else None
        kind = self.fit.named(series_numbered(index)) if self.fit else series_numbered(index)
        self.name, self.title, self.unit = kind.name, kind.title, kind.unit

    def __len__(self) -> int:
        return len(self.headers)

    def __iter__(self) -> Iterator[np.ndarray]:
        return (self.pixels(row) for row in range(len(self)))

    def pixels(self, row: int) -> np.ndarray:
        """Axes (y, x): rows follow the phase-encoding direction."""
        pixels = self._pixels[row, 0, 0]
        if pixels.dtype.kind not in "iu":
            return pixels
        meta = self.meta(row)  # integers, as `bayesrecon send` saves a server's
        values = pixels * float(meta.get("RescaleSlope", 1)) + float(meta.get("RescaleIntercept", 0))
        return (np.where(pixels > 0, values, np.nan) if self.fit else values).astype(np.float32)

    def scale(self, rows: Iterable[int] | None = None, bits: int = 16) -> Scale:
        """Of these rows, or of all."""
        images = self if rows is None else map(self.pixels, rows)
        return Scale.of_map(images, bits, self.index == MAP_STD.number) if self.fit else Scale.fit(images, bits)

    def meta(self, row: int) -> dict[str, Any]:
        return ismrmrd.Meta.deserialize(self._attributes[row])

    def counters(self, row: int) -> dict[str, int]:
        return {name: int(self.headers[name][row]) for name in COUNTERS}

    @cached_property
    def _rows_by_counters(self) -> dict[tuple[int, ...], list[int]]:
        rows = defaultdict(list)
        for row in range(len(self)):
            rows[tuple(self.counters(row).values())].append(row)
        return rows

    def rows_with(self, counters: dict[str, int]) -> list[int]:
        return self._rows_by_counters.get(tuple(counters.values()), [])

    @cached_property
    def _varying(self) -> list[str]:
        return [name for name in COUNTERS if np.ptp(self.headers[name])]

    def frame(self, row: int) -> dict[str, int]:
        """The counters but the slice that tell this image from the others."""
        return {name: int(self.headers[name][row]) for name in self._varying if name != "slice"}

    def label(self, row: int) -> str:
        """The counters that tell this image from the others, such as "slice 3, contrast 1"."""
        return ", ".join(f"{name} {self.headers[name][row]}" for name in self._varying or ["slice"])


@dataclass(frozen=True)
class SliceDetails:
    """What is known of the chains behind one image of the mean series; empty where nothing was recorded."""

    figures: dict[str, Any]  #: the single values of `recon_core.result.Diagnostics`
    warnings: list[str]
    trace_steps: np.ndarray
    traces: dict[str, np.ndarray]  #: axes (chain, point)
    mask: np.ndarray | None  #: 1 where measured, axes (ky, kx), or (kz, ky) for a volume
    faulty_rows: tuple[int, ...] = ()  #: of the mask
    faulty_columns: tuple[int, ...] = ()
    findings: tuple[Finding, ...] = ()
    poses: tuple[Pose, ...] = ()  #: of the shots, if motion was corrected

    @property
    def verdict(self) -> Verdict:
        return verdict_of(self.findings)


class Result:
    """An open file of `bayesrecon send`: images, whose meta is all that is known of what made them."""

    def __init__(self, file: h5py.File) -> None:
        images = file[IMAGES_GROUP]
        self.header_xml: bytes = images["xml"][0]
        indices = sorted(int(name[6:]) for name in images if re.fullmatch(r"image_\d+", name))
        self.series = {index: StoredSeries(index, images[f"image_{index}"]) for index in indices}
        self.mean, self.std = self.series[MEAN.number], self.series[STD.number]
        errors = json.loads(file.attrs.get(SERVER_ERRORS, "[]"))
        self.notices: list[dict[str, str]] = [{"level": "error", "text": text} for text in errors]
        self.provenance = self._provenance()
        self.file_name = ""  #: as `open_result` was given it, without its folder

    def rows_in(self, series: StoredSeries, row: int) -> list[int]:
        """The rows of a series that belong to a row of the mean. A frame has the first map that it went into."""
        counters = self.mean.counters(row)
        return series.rows_with(self._maps.get(tuple(counters.values()), counters) if series.fit else counters)

    def frames_of_maps(self) -> dict[int, int]:
        """For each row of the parameter map, if there is one: the first row of the mean that has it."""
        maps, rows = self.series.get(MAP.number), reversed(range(len(self.mean)))
        found = {own[0]: row for row in rows if maps and maps.fit and (own := self.rows_in(maps, row))}
        return dict(sorted(found.items()))

    @cached_property
    def _maps(self) -> dict[tuple[int, ...], dict[str, int]]:
        """The counters of a parameter map, by those of each of its frames."""
        series, found = self.series[MAP.number], dict[tuple[int, ...], dict[str, int]]()
        for row in reversed(range(len(series))):
            if record := FitRecord.in_meta(series.meta(row)):
                counters = series.counters(row)
                found |= {tuple((counters | {record.counter: value}).values()): counters for value in record.frames}
        return found

    def details_of(self, series: StoredSeries, row: int) -> SliceDetails:
        """Those of the image of the mean that a row of any series belongs to. A parameter map has its own."""
        if series.fit:
            return self._details_in_meta(series, row)
        return self.details(row if series is self.mean else self.mean.rows_with(series.counters(row))[0])

    @cached_property
    def sample_count(self) -> int:
        """How many posterior samples every image has."""
        samples = self.series.get(SAMPLES.number)
        return min(len(self.rows_in(samples, row)) for row in range(len(self.mean))) if samples else 0

    def samples_of(self, series: StoredSeries, row: int) -> list[np.ndarray]:
        """The posterior samples of a row of the mean, or of the parameter map."""
        samples = self.series[(MAP_SAMPLES if series.fit else SAMPLES).number]
        return [*map(samples.pixels, samples.rows_with(series.counters(row))[: self.sample_count])]

    @cached_property
    def header_findings(self) -> tuple[Finding, ...]:
        return parse_header(self.header_xml).findings

    def other_notices(self, findings: Iterable[Finding]) -> list[str]:
        """The warnings and errors that none of these findings repeat."""
        texts = [finding.text.removesuffix(".") for finding in findings]
        grave = (notice["text"] for notice in self.notices if notice["level"].lower() != "info")
        return [notice for notice in grave if not any(text in notice for text in texts)]

    def zero_filled(self, row: int) -> np.ndarray | None:
        """The image of the measured samples alone, if the file holds it."""
        return None

    def _recorded(self, series: StoredSeries, row: int) -> dict[str, str]:
        meta = series.meta(row)
        return {name.removeprefix("bayesrecon_"): meta[name] for name in meta if name.startswith("bayesrecon_")}

    def _provenance(self) -> Provenance:
        made = self._recorded(self.mean, 0)
        options, libraries = json.loads(made["options"]), json.loads(made.get("libraries", "{}"))
        return Provenance(int(made["format_version"]), made["version"], int(made["seed"]), options, [], {}, libraries)

    def details(self, row: int) -> SliceDetails:
        return self._details_in_meta(self.mean, row)

    def all_details(self) -> list[SliceDetails]:
        """Those of each image of the mean, and then of each parameter map."""
        maps = self.series.get(MAP.number)
        of_maps = [self.details_of(maps, row) for row in range(len(maps))] if maps and maps.fit else []
        return [*map(self.details, range(len(self.mean))), *of_maps]

    def _details_in_meta(self, series: StoredSeries, row: int) -> SliceDetails:
        recorded = self._recorded(series, row)
        figures = {name: _typed(text) for name, text in recorded.items() if not hasattr(self.provenance, name)}
        warning = series.meta(row).get("ImageComments", "").partition("WARNING: ")[2].partition(" value = pixel")[0]
        records, warnings = figures.pop("findings", None), [warning] * bool(warning)
        findings = _findings(records, warnings, self)
        warnings = warnings if records is None else [finding.text for finding in findings]
        poses = tuple(Pose(**pose) for pose in figures.pop("poses", ()))
        return SliceDetails(figures, warnings, np.zeros(0), {}, None, findings=findings, poses=poses)


def _findings(records: list[dict[str, Any]] | None, warnings: list[str], result: Result) -> tuple[Finding, ...]:
    """An older result holds the text of its warnings alone, and not those about its header."""
    if records is None:
        return (*findings_in(warnings), *result.header_findings)
    return tuple(map(Finding.from_record, records))


def _typed(text: str) -> Any:
    try:
        return json.loads(text)
    except ValueError:
        return text


class _FullResult(Result):
    """An open file of `bayesrecon recon`, which also holds notices, traces and sampling patterns."""

    def __init__(self, file: h5py.File) -> None:
        self._extras = file[EXTRAS_GROUP]
        super().__init__(file)
        self.notices = json.loads(self._extras["notices"][()])

    def _provenance(self) -> Provenance:
        made = self._extras.attrs
        lists = [json.loads(made[name]) for name in ("options", "inputs", "reading")]
        lists.append(json.loads(made.get("libraries", "{}")))
        return Provenance(int(made["format_version"]), made["version"], int(made["seed"]), *lists)

    def details(self, row: int) -> SliceDetails:
        record = json.loads(self._extras["slices"][row])
        return SliceDetails(
            figures=record.get("figures", {}),
            warnings=record.get("warnings", []),
            trace_steps=np.array(record.get("trace_steps", [])),
            traces={name: np.array(trace) for name, trace in record.get("traces", {}).items()},
            mask=self._extras["masks"][record["mask"]][:] if "mask" in record else None,
            faulty_rows=tuple(record.get("faulty_rows", ())),
            faulty_columns=tuple(record.get("faulty_columns", ())),
            findings=_findings(record.get("findings"), record.get("warnings", []), self),
            poses=tuple(Pose(**pose) for pose in record.get("poses", ())),
        )

    def zero_filled(self, row: int) -> np.ndarray | None:
        peak = json.loads(self._extras["slices"][row]).get("zero_filled_peak")
        return None if peak is None else self._extras["zero_filled"][row] * np.float32(peak / 65535)


@contextlib.contextmanager
def open_result(path: Path, group: str | None = None, scan: Path | None = None) -> Iterator[Result]:
    """Open a file of `bayesrecon recon` or `send`, or a `group` of Gadgetron's client with the header of `scan`."""
    with contextlib.ExitStack() as stack:
        try:
            file = stack.enter_context(h5py.File(path, "r", locking=False))
            if (run := client_run(file, path, group)) is not None:
                file = stack.enter_context(as_sent(run, path, IMAGES_GROUP, scan))
            elif scan is not None and f"{IMAGES_GROUP}/xml" in file:
                raise ReconError(f"{path} has a header of its own; --scan is for the files of Gadgetron's client")
            if EXTRAS_GROUP in file:
                _check_version(path, file[EXTRAS_GROUP].attrs["format_version"])
                result: Result = _FullResult(file)
            else:
                result = Result(file)
                _check_version(path, result.provenance.format_version)
        except ReconError:
            raise
        except FileNotFoundError:
            raise ReconError(f"cannot read {path}: no such file") from None
        except (OSError, KeyError, ValueError, IndexError) as error:
            raise ReconError(f"{path} is not a whole result of bayesrecon recon or send") from error
        result.file_name = path.name
        yield result


def _check_version(path: Path, version: int) -> None:
    if version > FORMAT_VERSION:
        raise ReconError(
            f"{path} has result format {version} and this release reads up to {FORMAT_VERSION}; upgrade bayesrecon"
        )
