"""Peak memory for each input format as the slices grow tenfold, and the time that reading a Siemens file takes.

The files are made by the writers that the tests use.
"""

from __future__ import annotations

import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import mrd
import numpy as np
import twixtools

from benchmarks.common import Report
from benchmarks.speed.scaling import measure
from gadgets.formats.sources import open_source
from tests.support import pulseq, twix
from tests.support.arrays import in_barts_order, save
from tests.support.layouts import full_kspace, truth

SIZE, COILS, FEW = 128, 8, 8
_AXES = ("--axes", "slice,coil,ky,kx")
_MATLAB_AXES = ("--axes", "kx,ky,coil,slice")


def _in_turns(kspace: np.ndarray) -> list[tuple[int, int]]:
    """(row, slice), as a scanner measures them."""
    return list(np.ndindex(SIZE, len(kspace)))


def _siemens(folder: Path, kspace: np.ndarray) -> None:
    lines = [
        twix.Line(kspace[number, :, row], 0, {"line": row, "slice": number}, (SIZE // 2, SIZE // 2, 0), 4.0 * number)
        for row, number in _in_turns(kspace)
    ]
    twix.write_dat(
        folder / "scan", twix.Measurement(lines, {"sKSpace.lBaseResolution": SIZE}, {"flReadoutOSFactor": 1.0})
    )


def _pulseq(folder: Path, kspace: np.ndarray) -> None:
    builder, lines, half = pulseq.Builder(), [], SIZE // 2
    for row, number in _in_turns(kspace):
        builder.shots([[pulseq.Readout((-half, row - half, 0), (half - 1, row - half, 0), SIZE)]], depth=0.004 * number)
        lines.append(twix.Line(kspace[number, :, row], 0, {"line": len(lines)}, (half, 0, 0)))
    builder.write(folder / "scan", lines)


def _mrd2(folder: Path, kspace: np.ndarray) -> None:
    space = mrd.EncodingSpaceType(
        matrix_size=mrd.MatrixSizeType(x=SIZE, y=SIZE, z=1), field_of_view_mm=mrd.FieldOfViewMm(x=SIZE, y=SIZE, z=1.0)
    )

    def item(number: int, row: int) -> object:
        head = mrd.AcquisitionHeader(
            center_sample=SIZE // 2, idx=mrd.EncodingCounters(slice=number, kspace_encode_step_1=row)
        )
        return mrd.StreamItem.Acquisition(mrd.Acquisition(head=head, data=kspace[number, :, row].copy()))

    with mrd.BinaryMrdWriter(str(folder / "scan")) as writer:
        writer.write_header(mrd.Header(encoding=[mrd.EncodingType(encoded_space=space, recon_space=space)]))
        writer.write_data(item(*place) for place in np.ndindex(len(kspace), SIZE))


def _array(
    kind: str, arranged: Callable[[np.ndarray], np.ndarray] = np.asarray
) -> Callable[[Path, np.ndarray], object]:
    return lambda folder, kspace: save(folder, kind, kspace=arranged(kspace))


WRITERS = {
    "Siemens, slices in turns": (_siemens, ()),
    "Pulseq, slices in turns": (_pulseq, ()),
    "MRD 2": (_mrd2, ()),
    "`.cfl`": (_array("cfl", lambda kspace: in_barts_order(kspace, (13, 3, 1, 0))), ()),
    "`.npy`": (_array("npy"), _AXES),
    "`.npz`, compressed": (_array("npz compressed"), _AXES),
    "`.mat`, version 7": (_array("mat 7", np.transpose), _MATLAB_AXES),
    "`.mat`, version 7.3": (_array("mat 7.3", np.transpose), _MATLAB_AXES),
    "HDF5": (_array("hdf5"), _AXES),
}


def _slices(count: int) -> np.ndarray:
    return np.stack([full_kspace(image=truth((SIZE, SIZE)), coils=COILS).astype(np.complex64)] * count)


def run(report: Report, data: Path) -> None:
    rows = []
    for name, (write, flags) in WRITERS.items():
        peaks = []
        for count in (FEW, 10 * FEW):
            with tempfile.TemporaryDirectory() as folder:
                write(Path(folder), _slices(count))
                options = ["--max-steps", "20", "--workers", "1", *flags]
                peaks.append(measure(Path(folder, "scan"), Path(folder, "result.h5"), *options)[1])
        rows.append([name, *map(round, peaks), peaks[1] / peaks[0]])
    report.table("Memory by format", ["Format", f"{FEW} slices, MB", f"{10 * FEW} slices, MB", "Ratio"], rows)
    _reading(report)


def _reading(report: Report) -> None:
    def ours(path: Path) -> object:
        with open_source(path) as source:
            return sum(line.data.size for line in source.acquisitions())

    def theirs(path: Path) -> object:
        scan = twixtools.read_twix(str(path), verbose=False, parse_geometry=False, parse_pmu=False)[-1]
        return sum(line.data.size for line in scan["mdb"])

    with tempfile.TemporaryDirectory() as folder:
        _siemens(Path(folder), _slices(10 * FEW))
        path, times = Path(folder, "scan").rename(Path(folder, "scan.dat")), {ours: np.inf, theirs: np.inf}
        for read in 3 * [*times]:
            started = time.perf_counter()
            read(path)
            times[read] = min(times[read], time.perf_counter() - started)
    report.table(
        "Reading a Siemens file", ["Ours, s", "twixtools, s", "Ratio"], [[*times.values(), times[ours] / times[theirs]]]
    )
