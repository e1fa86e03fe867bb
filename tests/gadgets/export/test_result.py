"""test_data/result_format_1.h5 was written by release 0.1.0. Every release must go on reading it; never remake it."""

import shutil

import h5py
import numpy as np
import pytest

from gadgets.cli import main
from gadgets.export.provenance import fingerprint
from gadgets.export.result import open_result
from tests.support.results import listing, write_slices


@pytest.fixture
def stored(pytestconfig, tmp_path):
    return shutil.copyfile(pytestconfig.rootpath / "test_data/result_format_1.h5", tmp_path / "old.h5")


def layout(path):
    """The type and rank of every dataset, and the names of all attributes."""
    found = set()

    def visit(name, item):
        found.update((name, attribute) for attribute in item.attrs)
        if isinstance(item, h5py.Dataset):
            found.add((name, str(item.dtype), item.ndim))

    with h5py.File(path) as file:
        file.visititems(visit)
    return found


def test_format_1_is_read(stored):
    with open_result(stored) as result:
        made, details = result.provenance, result.details(1)
        assert (made.format_version, made.version, made.seed, made.options["max-steps"]) == (1, "0.1.0", 5, 200)
        assert [series.name for series in result.series.values()] == ["mean", "std", "phase"]
        assert [image.sum() for image in result.mean] == pytest.approx([54064.43, 27920.24])
        assert [image.sum() for image in result.std] == pytest.approx([2829.676, 2450.915])
        assert result.mean.label(1) == "slice 1" and result.mean.headers["position"][1].tolist() == [0, 0, 2.5]
        assert result.std.meta(0)["bayesrecon_seed"] == "5"
        assert (details.figures["burn_in"], details.warnings, details.mask.sum()) == (60, ["not converged"], 960)
        assert details.traces["mean intensity"].shape == (2, len(details.trace_steps))
        assert result.notices[0] == {"level": "warning", "text": "slice 0: not converged"}


def test_format_1_is_exported(stored, tmp_path):
    assert main(["export", str(stored), "--png", "--dicom", "--nifti", "--report"]) == 0
    assert listing(tmp_path) == ["old.h5", "old.html", "old.png", "old_dicom", "old_nifti"]
    assert len(listing(tmp_path / "old_dicom")) == 6


def test_new_results_keep_every_entry_of_format_1(stored, tmp_path):
    promised = {entry for entry in layout(stored) if "image_5" not in entry[0]}
    assert promised <= layout(write_slices(tmp_path / "new.h5"))


def test_fingerprint_is_the_one_that_stored_results_hold(tmp_path):
    (tmp_path / "scan").write_bytes(np.arange(10**6, dtype="<u4").tobytes())
    assert fingerprint(tmp_path / "scan") == "2ccc6d48b3e19cd19b468402c92e00a4"


def from_a_later_release(path):
    with h5py.File(path, "r+") as file:
        file["bayesrecon"].attrs["format_version"] = 99


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (from_a_later_release, "result format 99"),
        (lambda path: path.write_bytes(path.read_bytes()[:50_000]), "not a whole result"),
        (lambda path: h5py.File(path, "w").close(), "not a whole result"),
        (lambda path: path.unlink(), "no such file"),
    ],
)
def test_unreadable_result_is_refused_in_one_line(stored, tmp_path, capsys, spoil, cause):
    spoil(stored)
    assert main(["export", str(stored), "--png"]) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert cause in line and set(listing(tmp_path)) <= {"old.h5"}
