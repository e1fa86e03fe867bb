"""Writes a scan's k-space as BART pairs."""

from __future__ import annotations

import hashlib
import logging
import math
import tempfile
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import IO, Any

import numpy as np

from gadgets.export.staging import check_targets, reporting_failure, staged
from gadgets.formats.arrays import bart
from gadgets.formats.base import Source
from gadgets.frames.census import take_census
from gadgets.frames.lines import Counters, Line, is_noise
from gadgets.layouts.grid import Axis
from gadgets.offline.cfl_frames import BartFrame, frames_of
from gadgets.offline.replay import FILE_LIMITS
from recon_core.errors import ReconError
from recon_core.findings import Finding, gravest_first
from recon_core.numerics.fourier import resize

log = logging.getLogger(__name__)

_MOST_FINDINGS, _LONGEST_FINDING = 8, 300  # BART reads 4096 bytes of a header
_ENDINGS = {"kspace": "", **bart.ENDINGS}


def write_cfl(source: Source, path: Path, overwrite: bool) -> list[Path]:
    """Write the pair at `path`, with NAME_traj, NAME_noise and NAME_ref if the scan has them, and return the files.

    Cartesian k-space is centred on its grid, without readout oversampling and with its averages merged. The header
    keeps the fields of view and what the checks found, for a later reconstruction.
    """
    pairs = {name: bart.pair_of(bart.beside(path, ending)) for name, ending in _ENDINGS.items()}
    check_targets(pairs["kspace"], overwrite, source.companions)
    census = take_census(source.header, source.acquisitions(), FILE_LIMITS)
    with reporting_failure(path):
        path.parent.mkdir(parents=True, exist_ok=True)
    with reporting_failure(path), tempfile.TemporaryFile(dir=path.parent) as file:
        spool = _Spool(file, census.images)
        for counters, frame in frames_of(source, census):
            spool.add(counters, frame)
        noise = _noise(source, census.coils, spool) if census.noise else None
        names = [*spool.shapes, *["noise"] * (noise is not None)]
        targets = [file for name in names for file in pairs[name]]
        check_targets(targets, overwrite, source.companions)
        with staged(targets, overwrite) as folder:
            for name in names:
                values, header = (folder / target.name for target in pairs[name])
                shape = (
                    _write_noise(noise, values) if name == "noise" and noise is not None else spool.write(name, values)
                )
                record = _record(spool, names, source.header.findings) if name == "kspace" else {}
                header.write_text(bart.header_text(shape, record), encoding="ascii")
    if len(spool.repeats) > 1:
        log.warning("some lines were measured more often than others, and %s does not record which", path)
    return targets


class _Spool:
    """The frames wait on disk until the largest is known, since one array has to hold them all."""

    def __init__(self, file: IO[bytes], images: Sequence[Counters]) -> None:
        self._file = file
        self._values = {name: sorted({getattr(one, name) for one in images}) for name in Counters._fields}
        self._frames: dict[str, dict[tuple[int, ...], tuple[int, bytes]]] = defaultdict(dict)  # offset and digest
        self.shapes: dict[str, np.ndarray] = {}
        self.axes: tuple[Axis, ...] = ()
        self.dwell_time = 0.0
        self.repeats: set[float] = set()
        self.findings: dict[str, Finding] = {}

    def add(self, counters: Counters, frame: BartFrame) -> None:
        if self.shapes and ("trajectory" in frame.arrays) != ("trajectory" in self.shapes):
            raise ReconError("some frames are Cartesian and others are not, and one array of BART cannot hold both")
        place = [0] * bart.RANK
        for name, value in counters._asdict().items():
            place[bart.DIMENSIONS[name]] = self._values[name].index(value)
        for name, array in frame.arrays.items():
            digest = hashlib.sha256(array.tobytes()).digest() if name == "trajectory" else b""
            self._frames[name][tuple(place)] = self._file.tell(), digest
            np.save(self._file, array, allow_pickle=False)
            self.shapes[name] = np.maximum(self.shapes.get(name, 0), array.shape)
        self.axes = tuple(map(max, self.axes or frame.axes, frame.axes))
        self.dwell_time, self.repeats = frame.dwell_time, self.repeats | frame.repeats
        self.findings = {finding.code: finding for finding in frame.findings} | self.findings

    def write(self, name: str, path: Path) -> list[int]:
        """Returns the dimensions. What a frame lacks, and a frame that is missing, are zeros."""
        frames, shape = self._frames[name], self.shapes["kspace" if name == "reference" else name].tolist()
        sizes = np.max([*self._frames["kspace"]], axis=0) + 1
        if name == "trajectory":
            sizes = np.where([self._varies(name, axis) for axis in range(bart.RANK)], sizes, 1)
        frame_bytes = math.prod(shape) * bart.DTYPE.itemsize
        with path.open("wb") as file:
            file.truncate(frame_bytes * int(sizes.prod()))
            for place, (offset, _) in frames.items():
                self._file.seek(offset)
                file.seek(frame_bytes * int(np.ravel_multi_index(place, sizes, mode="clip", order="F")))
                for part in np.load(self._file, allow_pickle=False):
                    file.write(self._padded(part, shape[1:]).astype(bart.DTYPE).tobytes())
        return [*shape[::-1], *sizes[len(shape) :].tolist()]

    def _padded(self, part: np.ndarray, shape: Sequence[int]) -> np.ndarray:
        if "trajectory" not in self.shapes:
            return resize(part, shape)
        return np.pad(part, [(0, size - own) for size, own in zip(shape, part.shape, strict=True)])

    def _varies(self, name: str, axis: int) -> bool:
        digests = defaultdict(set)
        for place, (_, digest) in self._frames[name].items():
            digests[place[:axis] + place[axis + 1 :]].add(digest)
        missing = len(self._frames[name]) < math.prod(map(len, self._values.values()))
        return missing or any(len(own) > 1 for own in digests.values())


def _noise(source: Source, coils: int, spool: _Spool) -> np.ndarray | None:
    """Axes (coil, line, sample), at the level of the k-space as it is written: a pair has no dwell time."""
    alike = defaultdict(list)
    for acquisition in filter(is_noise, source.acquisitions()):
        samples, own = Line(acquisition).kept, acquisition.sample_time_us
        if len(samples) == coils and samples.any() and np.isfinite(samples).all():
            variance = (own / spool.dwell_time if own > 0 and spool.dwell_time > 0 else 1.0) / min(spool.repeats)
            alike[samples.shape[1]].append(
                math.sqrt(variance) * (samples.conj() if source.header.conjugate else samples)
            )
    return np.stack(alike[max(alike, key=lambda length: length * len(alike[length]))], 1) if alike else None


def _write_noise(noise: np.ndarray, path: Path) -> list[int]:
    path.write_bytes(noise.astype(bart.DTYPE).tobytes())
    coils, lines, samples = noise.shape
    return [samples, lines, 1, coils]


def _record(spool: _Spool, names: Sequence[str], of_header: Sequence[Finding]) -> dict[str, Any]:
    """Each space is a matrix and a field of view in mm, both (x, y, z)."""
    axes = spool.axes[::-1]
    findings = [one for one in gravest_first([*of_header, *spool.findings.values()]) if one.severity != "sound"]
    return {
        "encoded": [[axis.solved for axis in axes], [axis.interpolated * axis.spacing for axis in axes]],
        "recon": [[axis.kept for axis in axes], [axis.kept * axis.spacing for axis in axes]],
        **{name: True for name in names if name in bart.ENDINGS},
        "findings": {one.code: one.text[:_LONGEST_FINDING] for one in findings[:_MOST_FINDINGS]},
    }
