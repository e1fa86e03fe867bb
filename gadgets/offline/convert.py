"""Writes raw data as an ISMRMRD file."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

import h5py
import ismrmrd
import numpy as np
from ismrmrd.hdf5 import acquisition_dtype, acquisition_header_dtype

from gadgets.export.hdf5 import create_dataset_group, create_hdf5
from gadgets.export.provenance import fingerprint
from gadgets.export.staging import check_targets, staged
from gadgets.formats.base import Source
from recon_core.errors import ReconError

_ORIGIN = "bayesrecon_converted_from"  # an attribute of the file: the fingerprint of its source
_BATCH_BYTES, _BATCH_LINES = 2**22, 256


def write_ismrmrd(source: Source, path: Path, overwrite: bool = False, inputs: Sequence[Path] = ()) -> list[Path]:
    """`inputs` are the files of the source. `overwrite` replaces no raw data but a conversion of the first of them."""
    origin = fingerprint(inputs[0]) if inputs and inputs[0].is_file() else ""

    def is_ours(file: Path) -> bool:
        return bool(origin) and _origin_of(file) == origin

    check_targets([path], overwrite, inputs, is_ours)
    with staged([path], overwrite, is_ours) as folder, create_hdf5(folder / path.name) as file:
        file.attrs[_ORIGIN] = origin
        if not write_acquisitions(create_dataset_group(file, source.header.xml), source.acquisitions()):
            raise ReconError("there are no acquisitions")
    return [path]


def _origin_of(path: Path) -> str | None:
    try:
        with h5py.File(path, "r", locking=False) as file:
            return str(file.attrs.get(_ORIGIN)) if set(file) == {"dataset"} else None
    except OSError:
        return None


def write_acquisitions(group: h5py.Group, lines: Iterable[ismrmrd.Acquisition]) -> int:
    """Returns their number."""
    table = group.create_dataset("data", (0,), acquisition_dtype, maxshape=(None,))
    for batch in _batches(iter(lines)):
        rows = np.zeros(len(batch), acquisition_dtype)
        for row, line in zip(rows, batch, strict=True):
            row["head"] = np.frombuffer(line.getHead(), acquisition_header_dtype)[0]
            row["traj"], row["data"] = line.traj.ravel(), np.ascontiguousarray(line.data).view(np.float32).ravel()
        table.resize(len(table) + len(rows), axis=0)
        table[-len(rows) :] = rows
    return len(table)


def _batches(lines: Iterator[ismrmrd.Acquisition]) -> Iterator[list[ismrmrd.Acquisition]]:
    for first in lines:
        yield [first, *itertools.islice(lines, min(_BATCH_BYTES // max(first.data.nbytes, 1), _BATCH_LINES))]
