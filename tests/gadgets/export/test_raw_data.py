"""No command replaces raw data, however the output is named."""

import io
import shutil
import sys

import h5py
import numpy as np
import pytest

from gadgets.cli import main
from gadgets.export.raw_data import raw_data_in
from gadgets.mrd.stream import CLOSE, MessageId, data_message, text_message
from tests.support.layouts import HEADER, full_kspace, lines_of, stream_bytes, write_hdf5
from tests.support.results import finished_slice, listing, write_slices

LINES = lines_of(full_kspace())


@pytest.fixture
def scan(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return write_hdf5(tmp_path / "a.h5", HEADER, LINES)


@pytest.mark.parametrize(
    "command",
    [
        "recon a.h5 -o new/../a.h5",
        "recon a.h5 -o new/deeper/../../other.h5",
        "recon - -o a.h5",
        "recon a.h5 -o other.h5",
        "recon a.h5 -o hard.h5",
        "recon a.h5 -o soft.h5",
        "recon a.h5 -o out.h5 --png",
        "recon a.h5 -o out.h5 --dicom",
        "recon a.h5 other.h5 -o out_dicom",
        "send a.h5 -o other.h5 --port 0",
        "simulate -o other.h5",
    ],
)
def test_overwrite_spares_raw_data(scan, monkeypatch, capsys, caplog, command):
    folder, content = scan.parent, scan.read_bytes()
    (folder / "out_dicom").mkdir()
    copies = ["other.h5", "out.png", "out_dicom/a.h5", "out_dicom/other.h5"]
    for name in copies:
        shutil.copy(scan, name)
    (folder / "hard.h5").hardlink_to(scan)
    (folder / "soft.h5").symlink_to("other.h5")
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(content)))
    before = listing(folder)
    assert main([*command.split(), "--overwrite"]) == 1
    said = capsys.readouterr().err + caplog.text
    assert "holds raw data" in said or "destroy the input" in said
    assert listing(folder) == before
    assert all((folder / name).read_bytes() == content for name in ["a.h5", "hard.h5", "soft.h5", *copies])


def test_a_simulation_replaces_its_own_kind_and_a_result_does_not(scan):
    words = ["simulate", "-o", "s.h5", "--matrix", "32", "32", "--overwrite"]
    assert main(words) == main([*words, "--coils", "2"]) == 0
    assert main(["recon", "a.h5", "-o", "s.h5", "--overwrite"]) == 1


def test_every_form_of_raw_data_is_known_by_its_content(tmp_path):
    stream = stream_bytes(HEADER, LINES)
    write_hdf5(tmp_path / "nested", HEADER, LINES, group="site/scan")
    (tmp_path / "truncated").write_bytes((tmp_path / "nested").read_bytes()[:5000])
    (tmp_path / "stream").write_bytes(stream)
    (tmp_path / "cut_stream").write_bytes(stream[: len(HEADER.xml) + 100])
    (tmp_path / "second_connection").write_bytes(bytes(CLOSE) + stream)
    (tmp_path / "mrd2").write_bytes(b"yardl\x01\0\0\0")
    (tmp_path / "siemens").write_bytes(bytes(10240) + b"Config\0<XProtocol>")
    np.savez(tmp_path / "arrays", kspace=full_kspace())
    for name, dataset in (("fastmri", "kspace"), ("ge", "Acquisition/ScanData_1_Block0")):
        with h5py.File(tmp_path / name, "w") as file:
            file[dataset] = full_kspace()
    assert [path.name for path in tmp_path.iterdir() if raw_data_in(path) != path] == []


def test_results_and_other_files_are_not_taken_for_raw_data(tmp_path):
    write_slices(tmp_path / "out.h5", png=True, dicom=True, nifti=True, report=True)
    (tmp_path / "empty").touch()
    (tmp_path / "notes").write_text("mine")
    images = [text_message(MessageId.HEADER, HEADER.xml), *map(data_message, finished_slice().images), CLOSE]
    (tmp_path / "images.mrd").write_bytes(b"".join(map(bytes, images)))
    assert raw_data_in(tmp_path) is None
