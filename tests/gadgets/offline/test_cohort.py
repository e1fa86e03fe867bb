import logging
import sys
from functools import partial
from pathlib import Path

import h5py
import numpy as np
import psutil
import pytest

from gadgets.cli import main
from gadgets.export import OutputOptions
from gadgets.offline.cohort import plan_outputs, run_cohort
from gadgets.offline.replay import replay_file
from gadgets.offline.simulate import Protocol, write_simulation
from recon_core.errors import ReconError
from recon_core.settings import Settings
from tests.support.cohort_jobs import dying_once, made_up_result
from tests.support.results import listing

SETTINGS = Settings(max_steps=60, threads=1)


def pixels(path):
    with h5py.File(path) as file:
        return np.array([file[f"dataset/image_{series}/data"][:] for series in (1, 2)])


@pytest.fixture(scope="module")
def scans(tmp_path_factory):
    """Four scans, each with the pixels of a serial run."""
    folder, serial = tmp_path_factory.mktemp("scans"), tmp_path_factory.mktemp("serial")
    for seed in range(4):
        protocol = Protocol(matrix=(40, 48), coils=4, slices=2, acceleration=2, calibration=16, seed=seed)
        write_simulation(folder / f"{seed}.h5", protocol)
        replay_file(folder / f"{seed}.h5", serial / f"{seed}.h5", SETTINGS)
    return {path: pixels(serial / path.name) for path in sorted(folder.iterdir())}


def touch(folder, *names):
    for name in names:
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(name)
    return [folder / name for name in names]


def quick_cohort(sources, folder, settings=SETTINGS, reading=None, **options):
    options = OutputOptions(**options)
    job = partial(made_up_result, settings=settings, options=options, reading=reading)
    return run_cohort(sources, folder, job, settings, options, workers=1, reading=reading)


def test_command_lists_a_bad_file_finishes_the_rest_and_skips_them_on_a_rerun(scans, tmp_path, caplog):
    (bad,) = touch(tmp_path, "bad.h5")
    first, *others = scans
    words = ["recon", first, bad, *others, "-o", tmp_path / "out", "--max-steps", "60", "--workers", "2"]
    assert main(list(map(str, words))) == 1
    assert listing(tmp_path / "out") == ["0.h5", "1.h5", "2.h5", "3.h5"]
    for path, expected in scans.items():
        np.testing.assert_array_equal(pixels(tmp_path / "out" / path.name), expected)
    (error,) = [record.getMessage() for record in caplog.records if record.levelno == logging.ERROR]
    assert error.count("bad.h5") == 1 and "4 reconstructed, 0 skipped, 1 failed" in caplog.messages

    written = {path: path.stat().st_mtime_ns for path in (tmp_path / "out").iterdir()}
    assert main([str(word) for word in words if word != bad]) == 0
    assert "0 reconstructed, 4 skipped, 0 failed" in caplog.messages
    assert written == {path: path.stat().st_mtime_ns for path in written}


def test_dask_cluster_that_loses_a_worker_gives_the_pixels_of_a_serial_run(scans, tmp_path):
    distributed = pytest.importorskip("distributed")
    job = partial(dying_once, settings=SETTINGS, victim="1.h5", record=tmp_path / "killed")
    with distributed.LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None, silence_logs=logging.CRITICAL,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        local_directory=str(tmp_path / "dask"),
    ) as cluster:  # fmt: skip
        workers = {nanny.pid for nanny in cluster.workers.values()}
        listening = [c for pid in workers for c in psutil.Process(pid).net_connections() if c.status == "LISTEN"]
        assert {connection.laddr.ip for connection in listening} == {"127.0.0.1"}
        where = {"scheduler": cluster.scheduler_address}
        summary = run_cohort(list(scans), tmp_path / "out", job, SETTINGS, OutputOptions(), **where)
    assert int((tmp_path / "killed").read_text()) in workers
    assert not summary.failed and listing(tmp_path / "out") == ["0.h5", "1.h5", "2.h5", "3.h5"]
    for path, expected in scans.items():
        np.testing.assert_array_equal(pixels(tmp_path / "out" / path.name), expected)


def test_file_that_kills_its_workers_or_meets_a_bug_stops_no_other(tmp_path):
    crash, bug, good = touch(tmp_path, "crash.h5", "bug.h5", "good.h5")
    summary = quick_cohort([crash, bug, good], tmp_path / "out")
    assert summary.done == [good] and listing(tmp_path / "out") == ["good.h5"]
    assert "died" in summary.failed[crash] and summary.failed[bug] == "KeyError: 'bug'"


def test_rerun_adds_missing_companions_without_sampling_again(tmp_path):
    sources = touch(tmp_path, "a.h5")
    quick_cohort(sources, tmp_path / "out", png=True)
    assert quick_cohort(sources, tmp_path / "out", png=True, nifti=True).skipped == sources
    assert listing(tmp_path / "out") == ["a.h5", "a.png", "a_nifti"]


def test_result_of_other_options_or_another_scan_is_neither_skipped_nor_replaced(tmp_path):
    scan, namesake = touch(tmp_path, "first/a.h5", "second/a.h5")
    quick_cohort([scan], tmp_path / "out")
    before = (tmp_path / "out/a.h5").read_bytes()
    changed = quick_cohort([scan], tmp_path / "out", SETTINGS.updated({"seed": 1, "threads": 2}), {"undersample": 4})
    assert "other options (seed, undersample)" in changed.failed[scan]
    assert "another scan" in quick_cohort([namesake], tmp_path / "out").failed[namesake]
    assert (tmp_path / "out/a.h5").read_bytes() == before
    assert quick_cohort([namesake], tmp_path / "out", overwrite=True).done == [namesake]


@pytest.mark.parametrize(
    ("names", "expected"),
    [
        (["x/a.h5", "y/b.mrd", "x/a.h5"], ["a.h5", "b.h5"]),
        (["x/1/scan.h5", "x/2/scan.h5", "y/b.h5"], ["1/scan.h5", "2/scan.h5", "b.h5"]),
        (["x/a.h5", "x/a.mrd"], ["a.h5.h5", "a.mrd.h5"]),
    ],
)
def test_every_scan_gets_a_result_of_its_own(tmp_path, names, expected):
    outputs = plan_outputs(touch(tmp_path, *names), Path("out"))
    assert list(outputs.values()) == [Path("out", name) for name in expected]


def test_folder_is_mirrored_without_hidden_files_other_files_and_results(tmp_path):
    touch(tmp_path, "a.H5", "deep/b.mrd", "notes.txt", "._a.h5", "out/a.h5")
    outputs = plan_outputs([tmp_path], tmp_path / "out")
    assert outputs == {tmp_path / "a.H5": tmp_path / "out/a.h5", tmp_path / "deep/b.mrd": tmp_path / "out/deep/b.h5"}


@pytest.mark.parametrize(
    ("sources", "folder", "cause"),
    [
        (["a.h5", "b.h5"], ".", "replace one of the scans"),
        (["a.h5", "b.h5"], "out.h5", "need a folder"),
        (["a.h5", "-"], "out", "standard input"),
        (["empty"], "out", "holds no file"),
    ],
)
def test_impossible_cohort_is_refused(tmp_path, monkeypatch, sources, folder, cause):
    touch(tmp_path, "a.h5", "b.h5", "empty/notes.txt")
    monkeypatch.chdir(tmp_path)
    with pytest.raises(ReconError, match=cause):
        plan_outputs(list(map(Path, sources)), Path(folder))


def test_missing_dask_is_named(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(ReconError, match="'cluster' extra"):
        run_cohort(touch(tmp_path, "a.h5"), tmp_path / "out", print, SETTINGS, OutputOptions(), scheduler="unused")
