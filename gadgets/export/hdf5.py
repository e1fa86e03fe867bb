"""Writes the ISMRMRD result file; docs/reference/results.md describes its layout, and `result` reads it."""

from __future__ import annotations

import contextlib
import hashlib
import io
import json
from collections.abc import Iterator
from dataclasses import asdict
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from ismrmrd.hdf5 import image_header_dtype

from gadgets.export.collector import Collector, Entry
from gadgets.export.provenance import Provenance
from gadgets.export.result import EXTRAS_GROUP, IMAGES_GROUP
from gadgets.images.series import MEAN


class _ForgivingFile(io.FileIO):
    """Hides a failed write from HDF5, which cannot close a file after one and may crash when the process ends."""

    failure: OSError | None = None

    def write(self, data: Any) -> int:
        rest = memoryview(data).cast("B")
        size = len(rest)
        try:
            while rest and self.failure is None:
                rest = rest[super().write(rest) :]
        except OSError as error:
            self.failure = error
        return size

    def truncate(self, size: int | None = None) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self.failure = self.failure or error
            return size or 0


@contextlib.contextmanager
def create_hdf5(path: Path) -> Iterator[h5py.File]:
    """A new HDF5 file that meets a full disk with a plain OSError."""
    with _ForgivingFile(path, "w+") as raw:
        try:
            with h5py.File(raw, "w") as file:
                yield file
        finally:
            if raw.failure is not None:
                raise raw.failure


def create_dataset_group(file: h5py.File, header_xml: bytes | str) -> h5py.Group:
    """ISMRMRD's group, holding the header."""
    group = file.create_group(IMAGES_GROUP)
    group.create_dataset("xml", (1,), h5py.string_dtype("ascii"))[0] = header_xml
    return group


def write_result(path: Path, header_xml: bytes | str, provenance: Provenance, collector: Collector) -> None:
    """Write every series in the order of its counters, one image at a time."""
    with create_hdf5(path) as file:
        images = create_dataset_group(file, header_xml)
        for index, entries in sorted(collector.series.items()):
            _write_series(images.create_group(f"image_{index}"), sorted(entries), collector)
        extras = file.create_group(EXTRAS_GROUP)
        for name, value in vars(provenance).items():
            extras.attrs[name] = value if isinstance(value, int | str) else json.dumps(value)
        extras["notices"] = json.dumps([{"level": level, "text": text} for level, text in collector.notices])
        _write_details(extras, sorted(collector.series.get(MEAN.number, [])), collector)


def _write_series(group: h5py.Group, entries: list[Entry], collector: Collector) -> None:
    """The three extensible datasets that the ISMRMRD libraries write."""
    count, (_, _, first) = len(entries), collector.image(entries[0])
    headers = group.create_dataset("header", (count,), image_header_dtype, maxshape=(None,))
    # The C library cannot read strings that are marked as UTF-8, so other letters go in as XML references.
    attributes = group.create_dataset("attributes", (count,), h5py.string_dtype("ascii"), maxshape=(None,))
    pixels = group.create_dataset(
        "data", (count, *first.shape), first.dtype, maxshape=(None, *first.shape), chunks=(1, *first.shape)
    )
    for row, entry in enumerate(entries):
        head, text, pixels[row] = collector.image(entry)
        header = np.frombuffer(head, image_header_dtype).copy()
        plain = text.encode("ascii", "xmlcharrefreplace")
        header["attribute_string_len"] = len(plain)
        headers[row], attributes[row] = header[0], plain


def _write_details(group: h5py.Group, entries: list[Entry], collector: Collector) -> None:
    """One JSON record for each image of the mean series. Slices that share a sampling pattern share its copy."""
    records = group.create_dataset("slices", (len(entries),), h5py.string_dtype())
    masks = group.create_group("masks")
    names: dict[object, str] = {}
    for row, entry in enumerate(entries):
        diagnostics, mask = collector.details(entry)
        record: dict[str, Any] = {}
        if diagnostics is not None:
            record["figures"] = diagnostics.figures()
            record["warnings"] = list(diagnostics.warnings)
            record["findings"] = [asdict(finding) for finding in diagnostics.findings]
            record["poses"] = [pose.as_record() for pose in diagnostics.poses]
            record["trace_steps"] = np.asarray(diagnostics.trace_steps).tolist()
            record["traces"] = {name: _rounded(trace) for name, trace in diagnostics.traces.items()}
            record |= {"faulty_rows": diagnostics.faulty_rows, "faulty_columns": diagnostics.faulty_columns}
        if (image := collector.zero_filled(entry)) is not None:
            record["zero_filled_peak"] = peak = float(image.max()) or 1.0
            stored = group.require_dataset("zero_filled", (len(entries), *image.shape), np.uint16)
            stored[row] = np.rint(image / peak * 65535).astype(np.uint16)
        if mask is not None:
            measured = (mask > 0).astype(np.uint8)
            key = (measured.shape, hashlib.sha256(measured.tobytes()).digest())
            record["mask"] = names.setdefault(key, str(len(names)))
            if record["mask"] not in masks:
                masks.create_dataset(record["mask"], data=measured, compression="gzip")
        records[row] = json.dumps(record)


def _rounded(trace: np.ndarray) -> list[list[float]]:
    return [[float(f"{value:.7g}") for value in chain] for chain in np.atleast_2d(trace)]
