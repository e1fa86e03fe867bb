"""An ISMRMRD header for images that were saved without one: the raw scan's, or a stand-in."""

from __future__ import annotations

import hashlib
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path

import h5py
import ismrmrd
import numpy as np

from gadgets.formats.hdf5_reading import is_hdf5, reading
from gadgets.formats.ismrmrd_file import holds_acquisitions
from gadgets.formats.sources import naming, open_source
from recon_core.errors import ReconError

_STAND_IN = "<ismrmrdHeader><!-- bayesrecon's stand-in -->"
_STAMPS = ("measurement_uid", "acquisition_time_stamp")


def header_of_scan(scan: Path, head: np.void, result: Path) -> bytes:
    """An image has the stamps of one of its lines. They keep another patient's name off it."""
    with naming(scan):
        for group in _groups(scan):
            with open_source(scan, group) as source:
                if any(all(getattr(line, name) == head[name] for name in _STAMPS) for line in source.acquisitions()):
                    return source.header.xml
    raise ReconError(f"{result} was not made from {scan}: no line has the measurement and time stamp of its images")


def _groups(scan: Path) -> Sequence[str | None]:
    """Each scan of a file that has several, beginning with the one that the client sends by default."""
    if not (scan.is_file() and is_hdf5(scan)):
        return [None]
    with reading(), h5py.File(scan, "r", locking=False) as file:
        names = [name for name in file if f"{name}/xml" in file and holds_acquisitions(file.get(f"{name}/data"))]
    return sorted(names, key=lambda name: name != "dataset") if len(names) > 1 else [None]


def stand_in_header(images: h5py.Group) -> bytes:
    """What the images themselves tell: matrix, echo times, and whether they are a volume.

    Its ID is a digest of pixels, so that the DICOM UIDs which are derived from a header differ between scans.
    """
    heads, metas = images["header"][:], [ismrmrd.Meta.deserialize(text) for text in images["attributes"]]
    slices = defaultdict(set)  # only the slices of a volume share their diagnostics
    for head, meta in zip(heads, metas, strict=True):
        slices[repr(sorted(item for item in meta.items() if item[0].startswith("bayesrecon_")))].add(head["slice"])
    (columns, rows, _), depth = heads[0]["matrix_size"], max(map(len, slices.values()))
    matrix = f"<matrixSize><x>{columns}</x><y>{rows}</y><z>{depth}</z></matrixSize>"
    times = {int(head["contrast"]): float(meta.get("GADGETRON_TE", 0)) for head, meta in zip(heads, metas, strict=True)}
    echoes = "".join(f"<TE>{times.get(contrast, 0)}</TE>" for contrast in range(max(times) + 1))
    digest = hashlib.sha256(images["data"][len(heads) // 2].tobytes()).hexdigest()[:32]
    return (
        f"{_STAND_IN}<measurementInformation><measurementID>{digest}</measurementID></measurementInformation>"
        f"<encoding><encodedSpace>{matrix}</encodedSpace><reconSpace>{matrix}</reconSpace>"
        f"<trajectory>other</trajectory></encoding><sequenceParameters>{echoes}</sequenceParameters></ismrmrdHeader>"
    ).encode()


def is_stand_in(header: bytes) -> bool:
    return header.startswith(_STAND_IN.encode())
