"""ISMRMRD's own HDF5 files, read a block of acquisitions at a time."""

from __future__ import annotations

import itertools
import re
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

import h5py
import ismrmrd
import numpy as np
from ismrmrd.hdf5 import acquisition_header_dtype

from gadgets.formats.base import Request
from gadgets.formats.hdf5_reading import reading, text_of
from gadgets.mrd.coils import channels_of, with_coils
from gadgets.mrd.fields import flag_bits
from gadgets.mrd.header import parse_header
from gadgets.mrd.limits import Limits
from gadgets.mrd.survey import as_survey
from recon_core.errors import ReconError

_SURVEY_PROTOCOL = re.compile(rb"protocolName>\s*Adj(Quiet)?CoilSens\s*<")  # the converter need not flag its lines
_BLOCK = 128  # acquisitions
_READ_ONCE_BYTES, _READ_ONCE_RECORDS = 2**24, 2**14  # a file this small stays in memory between its two passes


def holds_acquisitions(dataset: object) -> bool:
    """Whether this item of an HDF5 file is a table of ISMRMRD acquisitions."""
    return isinstance(dataset, h5py.Dataset) and {"head", "data", "traj"} <= set(dataset.dtype.names or ())


def chosen_scan(scans: Mapping[str, h5py.Group], request: Request) -> IsmrmrdFile:
    """Of the groups that hold acquisitions, by name."""
    request.description.allow_only(of="an ISMRMRD file")
    wanted, for_noise, keep = request.group, request.for_noise, request.path.stat().st_size <= _READ_ONCE_BYTES
    adjustments = [name for name, group in scans.items() if len(scans) > 1 and _is_adjustment(group)]
    if wanted is None:
        names = [name for name in scans if (name in adjustments) == for_noise] or list(scans)
        wanted = names[0] if len(names) == 1 else "dataset"
        if wanted not in scans:
            how = "--noise FILE:GROUP" if for_noise else "--group"
            raise ReconError(f"it holds several scans; choose one with {how}: {', '.join(map(repr, scans))}")
    group = scans.get(wanted.strip("/") or "/")
    if group is None:
        raise ReconError(f"it has no raw data in group {wanted!r}, only in {', '.join(map(repr, scans))}")
    if "xml" not in group:
        raise ReconError("it holds acquisitions, and no ISMRMRD header")
    others = [IsmrmrdFile(other) for other in scans.values() if other != group and "xml" in other]
    return IsmrmrdFile(group, keep, others, request.with_survey, not request.as_measured)


def _first_flags(group: h5py.Group) -> np.ndarray:
    return group["data"][:_BLOCK].ravel()["head"]["flags"]


def _have(flags: np.ndarray, *wanted: int) -> np.ndarray:
    return flags & np.uint64(flag_bits(*wanted)) > 0


def _is_adjustment(group: h5py.Group) -> bool:
    """Whether a scan is Siemens' survey of the coils, or begins with noise lines and has nothing else but a survey."""
    if "xml" in group and _SURVEY_PROTOCOL.search(text_of(group["xml"])):
        return True
    flags, noise = _first_flags(group), ismrmrd.ACQ_IS_NOISE_MEASUREMENT
    last = group["data"][-1:].ravel()["head"]["flags"]
    return bool(
        _have(flags, noise).any()
        and _have(np.r_[flags, last], noise, ismrmrd.ACQ_IS_SURFACECOILCORRECTIONSCAN_DATA).all()
    )


class IsmrmrdFile:
    """One group. If it has no noise lines, those of its noise measurement among the file's `others` come first.

    `with_survey` puts the survey of the coils from one of those before its own lines too. With `may_sort`, passes after
    the first give the echoes of one slice before those of the next. They wait for each other, so that saves memory.
    """

    companions: tuple[Path, ...] = ()

    def __init__(
        self,
        group: h5py.Group,
        keep: bool = False,
        others: Sequence[IsmrmrdFile] = (),
        with_survey: bool = False,
        may_sort: bool = False,
    ) -> None:
        self.format = f"ISMRMRD HDF5, group {group.name.strip('/')!r}"
        self.header = parse_header(text_of(group["xml"]))
        self._group, self._records = group, group["data"]
        self._may_sort = may_sort and self._records.ndim == 1 and not self.header.encoding_space().is_echo_planar
        self._order: np.ndarray | None = None
        Limits().check_acquisitions(len(self._records))
        self._noise = self._noise_among(others)
        self._survey = self._survey_among(others) if with_survey else []
        self._kept = list(self._read()) if keep and len(self._records) <= _READ_ONCE_RECORDS else None

    def acquisitions(self) -> Iterator[ismrmrd.Acquisition]:
        return itertools.chain(self._noise, self._survey, self._read() if self._kept is None else self._kept)

    def _candidates(self, dependency: str, others: Sequence[IsmrmrdFile]) -> list[IsmrmrdFile]:
        """The measurement that the header names for it, and then the adjustments, the latest first."""
        wanted = self.header.dependencies.get(dependency)
        named = [other for other in others if wanted and other.header.measurement.get("measurementID") == wanted]
        return named + [other for other in reversed(others) if _is_adjustment(other._group)]

    def _noise_among(self, others: Sequence[IsmrmrdFile]) -> list[ismrmrd.Acquisition]:
        """The noise lines of the measurement that the header names, or of the last adjustment, in our coil order."""
        if not others or _have(_first_flags(self._group), ismrmrd.ACQ_IS_NOISE_MEASUREMENT).any():
            return []
        names = self.header.coil_names
        for other in self._candidates("noise", others):
            theirs = other.header.coil_names
            try:
                order = channels_of(names, theirs)
            except ReconError:
                continue
            self.format += f", with the noise lines of group {other._group.name.strip('/')!r}"
            lines = [line for line in other._read() if line.is_flag_set(ismrmrd.ACQ_IS_NOISE_MEASUREMENT)]
            if order is None:
                return lines
            return [with_coils(line, order) for line in lines if line.active_channels == len(theirs)]
        return []

    def _survey_among(self, others: Sequence[IsmrmrdFile]) -> list[ismrmrd.Acquisition]:
        """The lines of the survey that the header names, or of the last one. The header gains its encoding spaces."""
        for other in self._candidates("senmap", others):
            lines = [line for line in other._read() if not line.is_flag_set(ismrmrd.ACQ_IS_NOISE_MEASUREMENT)]
            if lines and other.header.table_position == self.header.table_position:
                self.format += f", with the survey of group {other._group.name.strip('/')!r}"
                self.header, survey = as_survey(self.header, lines, other.header)
                return survey
        return []

    def _read(self) -> Iterator[ismrmrd.Acquisition]:
        # Whole records, even for a first pass: asked for the headers alone, HDF5 reads the samples too and leaks them.
        order, keys = np.arange(len(self._records)) if self._order is None else self._order, []
        with reading():
            for start in range(0, len(order), _BLOCK):
                numbers = order[start : start + _BLOCK]
                runs = np.split(numbers, 1 + np.flatnonzero(np.diff(numbers) != 1))
                block = np.concatenate([self._records[run[0] : run[-1] + 1].ravel() for run in runs])
                heads = block["head"].astype(acquisition_header_dtype)
                if self._may_sort:
                    keys.append(_sorting_keys(heads))
                for index, (samples, trajectory) in enumerate(zip(block["data"], block["traj"], strict=True)):
                    number = start + index if self._order is None else numbers[index]
                    yield _acquisition(heads[index].tobytes(), samples, trajectory, number)
        if self._may_sort and keys:
            places, echoes = np.concatenate(keys, axis=1)
            self._order = order[np.argsort(places, kind="stable")] if np.ptp(echoes) else None
            self._may_sort = False


def _sorting_keys(heads: np.ndarray) -> np.ndarray:
    """Each line's repetition and slice as one number, which for noise is the lowest; and its contrast and set."""
    names = ("repetition", "slice"), ("contrast", "set")
    places, echoes = ((heads["idx"][slow].astype(np.int64) << 16) + heads["idx"][fast] for slow, fast in names)
    return np.array([np.where(_have(heads["flags"], ismrmrd.ACQ_IS_NOISE_MEASUREMENT), -1, places), echoes])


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
