"""What gadgetron_ismrmrd_client saves, brought into the layout of `bayesrecon send`.

That client saves no header. It appends images as they arrive, to a group that it names after the time of the run.
"""

from __future__ import annotations

import io
import logging
from pathlib import Path

import h5py
import ismrmrd
import numpy as np

from gadgets.export.client_header import header_of_scan, stand_in_header
from gadgets.export.collector import ORDER
from gadgets.images.series import MEAN, STD
from recon_core.errors import ReconError

log = logging.getLogger(__name__)

_MEAN, _STD = (f"image_{series.number}" for series in (MEAN, STD))
_OPTIONS = "bayesrecon_options"
_ADVICE = "run the scan again, with `bayesrecon send` or into a new file"

_Rows = dict[tuple[int, ...], int]


def client_run(file: h5py.File, path: Path, group: str | None) -> h5py.Group | None:
    """The group of images that has no header, if the file has one. `group` chooses among several."""
    runs: dict[str, h5py.Group] = {}

    def note(name: str, item: object) -> None:
        if isinstance(item, h5py.Group) and _series(item):
            runs[name] = item

    if group is None and "dataset/xml" in file and _series(file["dataset"]):
        return None
    file.visititems(note)
    names = ", ".join(map(repr, runs))
    if group is None and len(runs) > 1:
        raise ReconError(f"{path} holds several runs; save each to its own file, or export one with --group: {names}")
    if not runs:
        return None
    name = next(iter(runs)) if group is None else group.strip("/")
    if name not in runs:
        raise ReconError(f"{path} has no images in group {group!r}, only in {names}")
    return None if name == "dataset" and "xml" in runs[name] else runs[name]


def as_sent(run: h5py.Group, path: Path, name: str, scan: Path | None) -> h5py.File:
    """A file in memory whose group `name` has the run's images in order, and the header of `scan` or a stand-in.

    The run's own file is closed, since it may be `scan` too.
    """
    series = _series(run)
    rows = {key: _latest_in_order(images["header"][:]) for key, images in series.items()}
    _check(series, rows, path)
    file = h5py.File(io.BytesIO(), "w")
    for key, images in series.items():
        for part in ("header", "attributes", "data"):
            source = images[part]
            copy = file.create_dataset(f"{name}/{key}/{part}", (len(rows[key]), *source.shape[1:]), source.dtype)
            for place, row in enumerate(rows[key].values()):
                copy[place] = source[row]
    run.file.close()
    mean = file[name][_MEAN]
    header = stand_in_header(mean) if scan is None else header_of_scan(scan, mean["header"][0], path)
    file.create_dataset(f"{name}/xml", (1,), h5py.string_dtype("ascii"))[0] = header
    return file


def _check(series: dict[str, h5py.Group], rows: dict[str, _Rows], path: Path) -> None:
    texts = series[_MEAN]["attributes"][:] if _MEAN in series else []
    if not len(texts) or not all(_OPTIONS.encode() in text for text in texts):
        raise ReconError(
            f"{path} holds images that bayesrecon did not make; use one of its chains, or `bayesrecon send`"
        )
    if list(rows[_MEAN]) != list(rows.get(_STD, {})):
        raise ReconError(f"{path} is not a whole result: its images and uncertainty maps do not pair up; {_ADVICE}")
    if len(rows[_MEAN]) < len(texts):
        options = (ismrmrd.Meta.deserialize(text)[_OPTIONS] for text in texts)
        if len(set(zip(series[_MEAN]["header"]["measurement_uid"], options, strict=True))) > 1:
            raise ReconError(f"{path} has several runs in one group; {_ADVICE}")
        log.warning("%s has images that came more than once; the last of each is used", path)


def _series(group: h5py.Group) -> dict[str, h5py.Group]:
    return {name: group[name] for name in group if name.startswith("image_") and f"{name}/header" in group}


def _latest_in_order(heads: np.ndarray) -> _Rows:
    """The row of each image, by its counters. One that was sent again replaces the earlier one."""
    return dict(sorted({tuple(int(head[name]) for name in ORDER): row for row, head in enumerate(heads)}.items()))
