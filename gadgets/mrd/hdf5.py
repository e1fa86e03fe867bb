"""Raw data in HDF5 files, read a block of acquisitions at a time."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from pathlib import Path

import h5py
import ismrmrd
import numpy as np
from ismrmrd.hdf5 import acquisition_header_dtype

from gadgets.mrd.fastmri import FastMriFile
from gadgets.mrd.header import parse_header
from recon_core.errors import ReconError

_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_BLOCK = 128  # acquisitions
_READ_ONCE_BYTES = 2**24  # a file this small stays in memory between its two passes


def is_hdf5(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(len(_SIGNATURE)) == _SIGNATURE or h5py.is_hdf5(path)


@contextlib.contextmanager
def reading() -> Iterator[None]:
    """Turn the library's errors about a damaged file into one line."""
    try:
        yield
    except ReconError:
        raise
    except (OSError, RuntimeError, KeyError, ValueError, TypeError, IndexError) as error:
        state = "truncated" if "truncated" in str(error) else "damaged or unreadable"
        raise ReconError(f"the HDF5 file is {state}: {' '.join(str(error).split())}") from None


@contextlib.contextmanager
def open_hdf5(path: Path, group: str | None) -> Iterator[FastMriFile | IsmrmrdFile]:
    with contextlib.ExitStack() as stack:
        with reading():
            file = stack.enter_context(h5py.File(path, "r", locking="best-effort"))
            source = _find_scan(file, group, keep=path.stat().st_size <= _READ_ONCE_BYTES)
        yield source


def text_of(dataset: h5py.Dataset) -> bytes:
    """The one string of a dataset, whether scalar or an array, of fixed or variable length."""
    value = np.ravel(dataset[()])
    return value.tobytes() if value.dtype.kind in "iu" else bytes(value[0])


def holds_acquisitions(dataset: object) -> bool:
    """Whether this item of an HDF5 file is a table of ISMRMRD acquisitions."""
    return isinstance(dataset, h5py.Dataset) and {"head", "data", "traj"} <= set(dataset.dtype.names or ())


def _find_scan(file: h5py.File, wanted: str | None, keep: bool) -> FastMriFile | IsmrmrdFile:
    groups = {"/": file}
    file.visititems(lambda name, item: groups.update({name: item} if isinstance(item, h5py.Group) else {}))
    scans = {name: group for name, group in groups.items() if holds_acquisitions(group.get("data"))}
    if not scans:
        if isinstance(file.get("kspace"), h5py.Dataset):
            return FastMriFile(file, text_of(file["ismrmrd_header"]) if "ismrmrd_header" in file else None, reading)
        if any("header" in group and "data" in group for group in groups.values()):
            raise ReconError("it holds images, and no raw data")
        if any("xml" in group for group in groups.values()):
            raise ReconError("it holds a header, and no acquisitions")
        raise ReconError("it is HDF5, but not ISMRMRD or fastMRI raw data")
    if wanted is None:
        wanted = next(iter(scans)) if len(scans) == 1 else "dataset"
        if wanted not in scans:
            raise ReconError(f"it holds several scans; choose one with --group: {', '.join(map(repr, scans))}")
    group = scans.get(wanted.strip("/") or "/")
    if group is None:
        raise ReconError(f"it has no raw data in group {wanted!r}, only in {', '.join(map(repr, scans))}")
    if "xml" not in group:
        raise ReconError("it holds acquisitions, and no ISMRMRD header")
    return IsmrmrdFile(group, keep)


class IsmrmrdFile:
    def __init__(self, group: h5py.Group, keep: bool) -> None:
        self.format = f"ISMRMRD HDF5, group {group.name.strip('/')!r}"
        self.header = parse_header(text_of(group["xml"]))
        self._records = group["data"]
        self._kept = list(self._read()) if keep else None

    def acquisitions(self) -> Iterator[ismrmrd.Acquisition]:
        return self._read() if self._kept is None else iter(self._kept)

    def _read(self) -> Iterator[ismrmrd.Acquisition]:
        # Whole records, even for a first pass: asked for the headers alone, HDF5 reads the samples too and leaks them.
        with reading():
            for start in range(0, len(self._records), _BLOCK):
                block = self._records[start : start + _BLOCK].ravel()
                heads = block["head"].astype(acquisition_header_dtype)
                for index, (samples, trajectory) in enumerate(zip(block["data"], block["traj"], strict=True)):
                    yield _acquisition(heads[index].tobytes(), samples, trajectory, start + index)


def _acquisition(head_bytes: bytes, values: np.ndarray, trajectory: np.ndarray, number: int) -> ismrmrd.Acquisition:
    head = ismrmrd.AcquisitionHeader.from_buffer_copy(head_bytes)
    if values.size == 0:
        head.number_of_samples = 0
    shape = (head.active_channels, head.number_of_samples)
    if values.size != 2 * shape[0] * shape[1]:
        raise ReconError(f"acquisition {number} is damaged: {values.size // 2} samples, not {shape[0]}×{shape[1]}")
    if trajectory.size != head.trajectory_dimensions * shape[1]:
        head.trajectory_dimensions, trajectory = 0, trajectory[:0]
    samples = values.astype(np.float32, copy=False).view(np.complex64).reshape(shape)
    return ismrmrd.Acquisition(head, samples, trajectory.reshape(shape[1], head.trajectory_dimensions))
