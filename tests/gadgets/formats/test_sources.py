import io
import sys

import h5py
import ismrmrd
import numpy as np
import pytest

from gadgets.formats import ismrmrd_file
from gadgets.formats.sources import open_source
from gadgets.frames.census import take_census
from gadgets.mrd.limits import Limits
from recon_core.errors import ReconError
from tests.support.layouts import (
    COLUMNS,
    HEADER,
    KEPT,
    OVERSAMPLED,
    ROWS,
    acquisition,
    assembled,
    full_kspace,
    lines_of,
    noise,
    noise_lines,
    oversample,
    stream_bytes,
    write_hdf5,
)

FULL = full_kspace()
LINES = lines_of(FULL)
REVERSE, PHASE = ismrmrd.ACQ_IS_REVERSE, ismrmrd.ACQ_IS_PHASECORR_DATA


def read(path, group=None):
    with open_source(path, group) as source:
        take_census(source.header, source.acquisitions(), Limits())
        return list(source.acquisitions())


@pytest.mark.parametrize("group", ["dataset", "2019-05-09 15:16:46"])
def test_hdf5_in_any_group_under_any_name(tmp_path, group):
    assert read(write_hdf5(tmp_path / "scan.bin", HEADER, LINES, group)) == LINES


def test_large_file_is_read_in_blocks(tmp_path, monkeypatch):
    monkeypatch.setattr(ismrmrd_file, "_READ_ONCE_BYTES", 0)
    monkeypatch.setattr(ismrmrd_file, "_BLOCK", 7)
    assert read(write_hdf5(tmp_path / "scan.h5", HEADER, LINES)) == LINES


def test_one_of_several_scans_is_chosen_by_group(tmp_path):
    path = write_hdf5(write_hdf5(tmp_path / "scan.h5", HEADER, LINES, "first"), HEADER, LINES[3:], "second")
    assert read(path, "second") == LINES[3:]
    with pytest.raises(ReconError, match="--group: 'first', 'second'"):
        read(path)
    with pytest.raises(ReconError, match="no raw data in group 'third'"):
        read(path, "third")


def test_stream_named_like_hdf5(tmp_path):
    (tmp_path / "scan.h5").write_bytes(stream_bytes(HEADER, LINES))
    assert read(tmp_path / "scan.h5") == LINES


def test_either_format_on_standard_input(tmp_path, monkeypatch):
    for content in (stream_bytes(HEADER, LINES), write_hdf5(tmp_path / "scan.h5", HEADER, LINES).read_bytes()):
        monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(content)))
        assert read("-") == LINES


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "empty"),
        (b"prior = 'tv'", "neither HDF5 nor an MRD stream"),
        (stream_bytes(HEADER, LINES)[:-2], "truncated"),
        (stream_bytes(HEADER, LINES)[:-200], "truncated"),
        (stream_bytes(HEADER, LINES) * 2, "more than one scan"),
        (stream_bytes(HEADER, []), "no acquisitions"),
    ],
    ids=["empty", "text", "unclosed", "cut", "two-scans", "header-only"],
)
def test_bad_files(tmp_path, content, cause):
    (tmp_path / "scan").write_bytes(content)
    with pytest.raises(ReconError, match=cause):
        read(tmp_path / "scan")


@pytest.mark.parametrize("share", [0.001, 0.5, 0.99])
def test_truncated_hdf5(tmp_path, share):
    content = write_hdf5(tmp_path / "scan.h5", HEADER, LINES).read_bytes()
    (tmp_path / "scan.h5").write_bytes(content[: int(share * len(content))])
    with pytest.raises(ReconError, match="truncated"):
        read(tmp_path / "scan.h5")


def with_trajectory(points_of):
    readout = np.linspace(-0.5, 0.5, COLUMNS)
    return [acquisition(FULL[:, row], row, trajectory=np.transpose(points_of(readout, row))) for row in KEPT]


def parameter(name, value):
    return f"<userParameters><userParameterLong><name>{name}</name><value>{value}</value></userParameterLong></userParameters>"  # noqa: E501


@pytest.mark.parametrize(
    ("header", "lines", "cause"),
    [
        (HEADER.but(trajectory="radial"), LINES, "not Cartesian.*radial"),
        (HEADER.but(parallel_extra="<multiband><multiband_factor>2</multiband_factor></multiband>"), LINES, "multi-sl"),
        (HEADER.but(extra=parameter("MultiBandFactor", 3)), LINES, "multi-slice"),
        (HEADER, with_trajectory(lambda k, row: (k * np.cos(row), k * np.sin(row), k / 2)), "3-D trajectory"),
        (HEADER, with_trajectory(lambda k, row: (k * np.cos(row), k * np.sin(row), 0 * k + row - 9)), "kz differs"),
        (HEADER, with_trajectory(lambda k, row: (np.sin(3 * k),)), "unevenly sampled"),
        (HEADER, lines_of(0 * FULL), "all zero"),
        (HEADER, noise_lines(noise((2, 4, 64))), "only 2 noise"),
        (HEADER.but(recon=(60000, 40, 1)), LINES, "matrix.*exceeds the limit"),
        (HEADER, [acquisition(np.ones((300, 8)))], "300 coils exceed the limit"),
    ],
)
def test_refusals(tmp_path, header, lines, cause):
    (tmp_path / "scan").write_bytes(stream_bytes(header, lines))
    with pytest.raises(ReconError, match=cause):
        read(tmp_path / "scan")


def test_cartesian_scan_may_carry_a_trajectory_and_multiband_factor_one(tmp_path):
    lines = with_trajectory(lambda k, row: (k, 0 * k + row, 1 + k**2))
    assert read(write_hdf5(tmp_path / "scan.h5", HEADER.but(extra=parameter("MultiBandFactor", 1)), lines)) == lines


@pytest.mark.parametrize("coils", [slice(None), 0], ids=["multi-coil", "single-coil"])
@pytest.mark.parametrize("masked", [False, True])
def test_fastmri(tmp_path, coils, masked):
    """Readout before lines, padded with zeros, under a header that counts the lines before the padding."""
    kspace = np.stack([oversample(FULL), 2 * oversample(FULL)])[:, coils].swapaxes(-1, -2)
    kspace[..., :3] = kspace[..., -2:] = 0
    with h5py.File(tmp_path / "file1.h5", "w") as file:
        file["kspace"] = kspace
        file["ismrmrd_header"] = OVERSAMPLED.but(lines=(0, 34, 17), vendor="SIEMENS").xml
        if masked:
            file["mask"] = np.isin(np.arange(ROWS), KEPT)
    with open_source(tmp_path / "file1.h5") as source:
        frames = list(assembled(source.header, source.acquisitions()).values())
    rows = [row for row in (KEPT if masked else range(ROWS)) if 3 <= row < ROWS - 2]
    assert [frame.head.position[2] for frame in frames] == [-2.5, 2.5]
    assert np.flatnonzero(frames[1].counts[0, :, 0]).tolist() == rows
    np.testing.assert_allclose(frames[1].samples[0, 0, rows], 2 * FULL[0, rows], atol=1e-3)


def test_m4raw_slices_have_their_stated_spacing(tmp_path):
    with h5py.File(tmp_path / "scan.h5", "w") as file:
        file["kspace"] = np.stack([FULL.swapaxes(-1, -2)] * 3)
        file["ismrmrd_header"] = HEADER.but(parallel_extra="<spacingBetweenSlices>6.0</spacingBetweenSlices>").xml
    assert {line.position[2] for line in read(tmp_path / "scan.h5")} == {-6, 0, 6}


def test_kspace_array_without_a_header(tmp_path):
    with h5py.File(tmp_path / "scan.h5", "w") as file:
        file["kspace"] = FULL.swapaxes(-1, -2)[None]
    with open_source(tmp_path / "scan.h5") as source:
        ismrmrd.xsd.CreateFromDocument(source.header.xml)
        (frame,) = assembled(source.header, source.acquisitions()).values()
    np.testing.assert_array_equal(frame.samples[:, 0], FULL)
