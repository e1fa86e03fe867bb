import errno
import importlib.util
import itertools
import os
import signal
import subprocess
import sys
import tracemalloc

import h5py
import ismrmrd
import numpy as np
import pytest

from gadgets.export import OutputOptions, export_result, open_outputs
from gadgets.export.result import open_result
from gadgets.export.staging import staged
from recon_core.errors import ReconError
from recon_core.settings import Settings
from recon_core.version import VERSION
from tests.support.results import EVERY_FORMAT, finished_slice, header_xml, listing, write_slices

EVERY_NAME = ["out.h5", "out.html", "out.png", "out_dicom", "out_nifti"]


def run_python(code, pytestconfig, *arguments):
    command = [sys.executable, "-B", "-c", f"from tests.support.results import *\nimport os, sys\n{code}"]
    return subprocess.run([*command, *map(str, arguments)], cwd=pytestconfig.rootpath, capture_output=True, text=True)


def test_images_are_in_counter_order_whatever_their_arrival(tmp_path):
    order = list(itertools.product(range(2), range(2), range(3)))
    slices = [
        finished_slice(np.full((6, 9), 1.0 + rank), repetition=r, contrast=c, slice=s, warnings=[f"number {rank}"])
        for rank, (r, c, s) in enumerate(order)
    ]
    path = write_slices(tmp_path / "out.h5", [slices[index] for index in np.random.default_rng(0).permutation(12)])

    with ismrmrd.Dataset(str(path), mode="r") as dataset:
        assert dataset.read_xml_header() == header_xml()
        for series, row in itertools.product((1, 2), range(12)):
            image, given = dataset.read_image(f"image_{series}", row), slices[row].images[series - 1]
            assert (image.repetition, image.contrast, image.slice) == order[row]
            assert image.data.dtype == np.float32 and (image.data == given.data).all() and image.meta == given.meta
    with open_result(path) as result:
        assert [result.details(row).warnings for row in range(12)] == [[f"number {rank}"] for rank in range(12)]


def test_result_records_what_made_it(tmp_path):
    with open_result(write_slices(tmp_path / "out.h5", notices=["a warning"])) as result:
        made, details = result.provenance, result.details(0)
        assert (made.format_version, made.version, made.seed) == (1, VERSION, 7)
        assert Settings().updated(made.options) == Settings(seed=7)
        assert result.notices == [{"level": "warning", "text": "a warning"}]
        assert details.figures["r_hat"] == 1.02 and (details.mask == finished_slice().mask).all()
        np.testing.assert_allclose(details.traces["energy"], finished_slice().diagnostics.traces["energy"], atol=1e-6)


def test_slices_are_not_kept_in_memory(tmp_path):
    pixels = np.ones((256, 256), np.float32)
    tracemalloc.start()
    write_slices(tmp_path / "out.h5", (finished_slice(pixels, slice=59 - index) for index in range(60)))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 0.2 * 60 * 2 * pixels.nbytes


@pytest.mark.parametrize("name", EVERY_NAME)
def test_existing_file_is_refused_before_any_work(tmp_path, name):
    (tmp_path / name).write_text("mine")
    with pytest.raises(ReconError, match=f"{name} already exists.*--overwrite"):
        write_slices(tmp_path / "out.h5", map(pytest.fail, ["a slice was asked for"]), **EVERY_FORMAT)
    assert listing(tmp_path) == [name] and (tmp_path / name).read_text() == "mine"


def test_result_that_appears_meanwhile_is_kept(tmp_path):
    with pytest.raises(ReconError, match="exists"), open_outputs(tmp_path / "out.h5", "<a/>", Settings()) as outputs:
        outputs.add(finished_slice())
        (tmp_path / "out.h5").write_text("theirs")
    assert listing(tmp_path) == ["out.h5"] and (tmp_path / "out.h5").read_text() == "theirs"


def test_overwriting_leaves_nothing_of_the_old_result(tmp_path):
    write_slices(tmp_path / "out.h5", [finished_slice(slice=index) for index in range(3)], **EVERY_FORMAT)
    write_slices(tmp_path / "out.h5", overwrite=True, **EVERY_FORMAT)
    assert listing(tmp_path) == EVERY_NAME and listing(tmp_path / "out_dicom") == ["mean_0001.dcm", "std_0001.dcm"]
    with h5py.File(tmp_path / "out.h5") as file:
        assert file["dataset/image_1/data"].shape == (1, 1, 1, 24, 32)


def test_input_survives_even_overwrite(tmp_path):
    scan = tmp_path / "scan.h5"
    scan.write_text("raw data")
    with pytest.raises(ReconError, match="destroy the input"):
        open_outputs(scan, "<a/>", Settings(), OutputOptions(overwrite=True), protect=[scan]).__enter__()


@pytest.mark.parametrize(
    ("slices", "cause"), [([], "no images"), ([finished_slice(), finished_slice(np.ones((5, 4)))], "24×32 and 5×4")]
)
def test_failed_run_keeps_the_old_result(tmp_path, slices, cause):
    old = write_slices(tmp_path / "out.h5").read_bytes()
    with pytest.raises(ReconError, match=cause):
        write_slices(tmp_path / "out.h5", slices, overwrite=True)
    assert listing(tmp_path) == ["out.h5"] and (tmp_path / "out.h5").read_bytes() == old


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        (".", "is a folder"),
        ("new/..", "is a folder"),
        ("file/out.h5", "cannot write"),
        ("out.png", "ending in .h5"),
        ("pipe", "regular"),
    ],
)
def test_unusable_output_path_is_refused(tmp_path, name, cause):
    (tmp_path / "file").touch()
    os.mkfifo(tmp_path / "pipe")
    with pytest.raises(ReconError, match=cause):
        write_slices(tmp_path / name, png=True, overwrite=True)


def test_missing_package_is_named_before_any_work(tmp_path, monkeypatch):
    monkeypatch.setattr(importlib.util, "find_spec", lambda name: None)
    with pytest.raises(ReconError, match=r"--dicom needs the package pydicom.*'export' extra"):
        write_slices(tmp_path / "out.h5", [], dicom=True)


def test_full_disk_reported_only_at_flush_leaves_nothing(tmp_path, monkeypatch):
    def full(descriptor):
        raise OSError(errno.ENOSPC, "")

    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(ReconError, match="No space left"):
        write_slices(tmp_path / "out.h5", **EVERY_FORMAT)
    assert listing(tmp_path) == []


def test_write_that_fails_at_any_point_leaves_nothing(tmp_path, pytestconfig):
    """The kernel's limit on file size stands in for a full disk, first in the spool and then inside HDF5."""
    code = """
import resource, pathlib
from gadgets.export.staging import staged
from recon_core.errors import ReconError
for limit in (round(1000 * 1.35**power) for power in range(24)):
    resource.setrlimit(resource.RLIMIT_FSIZE, (limit, resource.RLIM_INFINITY))
    try:
        write_slices(pathlib.Path(sys.argv[1], "out.h5"), **EVERY_FORMAT)
        break
    except ReconError as error:
        print(error, os.listdir(sys.argv[1]))
"""
    run = run_python(code, pytestconfig, tmp_path)
    lines = run.stdout.splitlines()
    assert (run.returncode, run.stderr) == (0, "") and len(lines) > 8
    assert set(lines) == {f"cannot write {tmp_path / 'out.h5'}: File too large []"}
    assert listing(tmp_path) == EVERY_NAME


@pytest.mark.parametrize("moment", ["gadgets.export.collector.Collector.note", "gadgets.export.nifti.write"])
def test_killed_run_leaves_no_result_and_the_next_one_tidies_up(tmp_path, pytestconfig, moment):
    code = f"""
import pathlib, unittest.mock
with unittest.mock.patch("{moment}", lambda *_: os.kill(os.getpid(), 9)):
    write_slices(pathlib.Path(sys.argv[1], "out.h5"), notices=["x"], **EVERY_FORMAT)
"""
    assert run_python(code, pytestconfig, tmp_path).returncode == -signal.SIGKILL
    left = [name.startswith(".out.h5.") and name.endswith(".partial") for name in listing(tmp_path)]
    assert left == ([True] if "nifti" in moment else [])
    write_slices(tmp_path / "out.h5", **EVERY_FORMAT)
    assert listing(tmp_path) == EVERY_NAME


def test_tidying_up_spares_the_folder_of_a_run_that_is_still_writing(tmp_path):
    with staged([tmp_path / "out.h5"], overwrite=True) as folder:
        (folder / "out.h5").write_text("the slower run")
        write_slices(tmp_path / "out.h5")
    assert listing(tmp_path) == ["out.h5"] and (tmp_path / "out.h5").read_text() == "the slower run"


def test_companions_can_be_made_later(tmp_path):
    path = write_slices(tmp_path / "out.h5")
    export_result(path, OutputOptions(**EVERY_FORMAT))
    assert listing(tmp_path) == EVERY_NAME
    with pytest.raises(ReconError, match="already exists"):
        export_result(path, OutputOptions(png=True))
