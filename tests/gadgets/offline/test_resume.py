import contextlib
import errno
import gc
import io
import logging
import os
import shutil
import signal
import subprocess
import sys
import weakref
from concurrent.futures import Future
from types import SimpleNamespace
from unittest import mock

import h5py
import numpy as np
import pytest

from gadgets import reconstruct_file
from gadgets.cli import main
from gadgets.offline.resume import journal_of
from gadgets.offline.resume.folder import locked_folder
from gadgets.offline.resume.pool import JournalledPool
from gadgets.offline.simulate import Protocol, write_simulation
from gadgets.pipeline.workers import ThisProcess
from recon_core.errors import SettingsError
from recon_core.model.coupling import Study
from recon_core.priors.weights import SHIPPED, read_weights, write_weights
from recon_core.settings import Settings
from tests.support.results import listing

SLICES = 4
SMALL = {"object": "asymmetric", "matrix": (24, 32), "coils": 3, "acceleration": 2, "calibration": 12}
QUICK = ["--max-steps", "20", "--threads", "1"]

#: The command, which waits for a signal once two jobs are finished and the third has been handed out.
STALLING = """
import time
from gadgets.cli import program
from gadgets.offline.resume.journal import Journal

def recall(journal, job, recall=Journal.recall):
    if journal.asked == 3:
        print("stalled", flush=True)
        time.sleep(100)
    return recall(journal, job)

Journal.recall = recall
program()
"""


def simulated(path, **protocol):
    write_simulation(path, Protocol(**SMALL | protocol))
    return path


def recon(scan, output, *flags):
    return main(["recon", str(scan), "-o", str(output), *QUICK, *map(str, flags)])


def interrupted(scan, output, *flags):
    """Ctrl-C comes after the last job. Returns the journal's entries."""
    with mock.patch("gadgets.export.hdf5.write_result", side_effect=KeyboardInterrupt):
        assert recon(scan, output, *flags) == 130
    return entries(output)


def entries(output):
    return sorted(journal_of(output).rglob("*.job"))


def pixels(path):
    with h5py.File(path) as file:
        return {name: item["data"][:].tobytes() for name, item in file["dataset"].items() if name.startswith("image")}


def change_a_bit(path):
    """Of the last line's samples, and with the same size and time."""
    before = path.stat()
    with h5py.File(path) as file:
        place = path.read_bytes().index(file["dataset/data"][-1]["data"].tobytes())
    with path.open("r+b") as file:
        value = os.pread(file.fileno(), 1, place)[0]
        os.pwrite(file.fileno(), bytes([value ^ 1]), place)
    os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    """A scan, its pixels from a run that was not interrupted, and the journal of one that was."""
    folder = tmp_path_factory.mktemp("resume")
    scan = simulated(folder / "scan.h5", slices=SLICES)
    assert recon(scan, folder / "whole.h5") == 0 and listing(folder) == ["scan.h5", "whole.h5"]
    assert len(interrupted(scan, folder / "cut.h5")) == SLICES
    whole = folder / "whole.h5"
    return SimpleNamespace(scan=scan, whole=whole, pixels=pixels(whole), journal=journal_of(folder / "cut.h5"))


@pytest.fixture
def output(made, tmp_path):
    """Its run was interrupted with every job finished."""
    shutil.copytree(made.journal, journal_of(path := tmp_path / "out" / "result.h5"))
    return path


@pytest.fixture
def sampled():
    """Counts the jobs that this process samples."""
    with mock.patch.object(ThisProcess, "submit", autospec=True, side_effect=ThisProcess.submit) as submit:
        yield submit


@pytest.mark.parametrize(("number", "status"), [(signal.SIGKILL, -signal.SIGKILL), (signal.SIGINT, 130)])
def test_a_stopped_command_goes_on_and_gives_the_same_pixels(made, tmp_path, pytestconfig, sampled, number, status):
    output = tmp_path / "result.h5"
    words = [sys.executable, "-c", STALLING, "recon", made.scan, "-o", output, *QUICK]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True, "cwd": pytestconfig.rootpath}
    with subprocess.Popen(words, **pipes, preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)) as process:
        assert process.stdout.readline() == "stalled\n"
        process.send_signal(number)
        said = process.communicate()[1]
    assert process.returncode == status and listing(tmp_path) == ["result.h5.resume"]
    assert 2 <= (finished := len(entries(output))) < SLICES
    if number == signal.SIGINT:
        assert said.endswith(f"{finished} finished jobs; to go on, run the same command with --resume\n"
                             "bayesrecon: error: interrupted\n")  # fmt: skip
    assert not any(path.stat().st_mode & 0o077 for path in (journal_of(output), *entries(output)))

    assert recon(made.scan, output, "--resume", "--threads", 2, "--cfl") == 0
    assert sampled.call_count == SLICES - finished and pixels(output) == made.pixels
    assert (tmp_path / "result.cfl").exists() and not journal_of(output).exists()


@pytest.mark.parametrize(
    ("protocol", "flags"),
    [
        ({"volume": True, "slices": 8, "matrix": (12, 22), "calibration": 8}, []),
        ({"contrasts": 3}, ["--fit", "t2", "--echo-times", "10,20,30", "--phase"]),
        ({"multiband": 2, "slices": 4}, ["--intensity-correction"]),
    ],
    ids=["volume", "map", "multiband"],
)
def test_a_job_of_several_images_or_with_extras_is_taken_from_the_journal(tmp_path, sampled, protocol, flags):
    scan, output = simulated(tmp_path / "scan.h5", **protocol), tmp_path / "result.h5"
    with mock.patch("gadgets.offline.resume.entries.Entries.remove"):
        assert recon(scan, tmp_path / "whole.h5", *flags) == 0
    journal_of(tmp_path / "whole.h5").rename(journal_of(output))
    jobs = sampled.call_count
    assert len(entries(output)) == jobs > 1
    max(entries(output), key=lambda path: path.stat().st_mtime_ns).unlink()
    assert recon(scan, output, *flags, "--resume") == 0
    assert sampled.call_count == jobs + 1 and pixels(output) == pixels(tmp_path / "whole.h5")


def test_workers_take_the_jobs_that_one_process_finished(made, output, caplog):
    assert recon(made.scan, output, "--resume", "--workers", 2) == 0
    assert "took 4 of 4 jobs from the journal" in caplog.messages and pixels(output) == made.pixels


def test_a_torn_damaged_or_misplaced_entry_is_sampled_again(made, output, sampled):
    torn, damaged, misplaced, sound = entries(output)
    torn.write_bytes(torn.read_bytes()[:1000])
    damaged.write_bytes(damaged.read_bytes()[:-1] + b"?")
    shutil.copy(sound, misplaced)
    sound.with_name("run.json").write_text("{")
    sound.with_name("tmp1234.partial").touch()
    (output.parent / ".result.h5.abcdefgh.partial").mkdir()
    assert recon(made.scan, output, "--resume") == 0
    assert sampled.call_count == 3 and pixels(output) == made.pixels and listing(output.parent) == ["result.h5"]


@pytest.mark.parametrize(
    ("flags", "patch", "change"),
    [
        (["--seed", 3, "--phase"], None, "--phase (was False, is True), --seed (was 0, is 3)"),
        (["--group", "dataset"], None, "--group (was not given, is dataset)"),
        ([], ("VERSION", "99"), "the version of bayesrecon (was "),
        ([], ("SHIPPED", SHIPPED.with_name("weights.py")), "the code of bayesrecon"),
    ],
)
def test_a_changed_option_or_program_is_named_and_loses_nothing(made, output, capsys, flags, patch, change):
    with mock.patch(f"gadgets.offline.resume.identity.{patch[0]}", patch[1]) if patch else contextlib.nullcontext():
        assert recon(made.scan, output, "--resume", *flags) == 1
    said = capsys.readouterr().err
    assert f"this has changed: {change}" in said and "leave out --resume to start afresh" in said
    assert len(entries(output)) == SLICES and not output.exists()


def test_a_scan_counts_by_all_its_content_and_not_by_its_name(made, output, tmp_path, capsys, sampled, monkeypatch):
    change_a_bit(changed := shutil.copy2(made.scan, tmp_path / "changed.h5"))
    assert recon(changed, output, "--resume") == 1
    assert f"this has changed: the content of {changed}." in capsys.readouterr().err
    for scan, status in ((changed, 1), (made.scan, 0)):
        monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(scan.read_bytes())))
        assert recon("-", output, "--resume") == status
    assert "the content of standard input" in capsys.readouterr().err
    assert sampled.call_count == 0 and pixels(output) == made.pixels


def test_a_changed_companion_is_named(made, tmp_path, capsys):
    noise, prior = shutil.copy(made.scan, tmp_path / "noise.h5"), shutil.copy(SHIPPED, tmp_path / "prior.npz")
    scan, output = tmp_path / "k.cfl", tmp_path / "result.h5"
    assert main(["convert", str(simulated(tmp_path / "two.h5", slices=2)), "-o", str(scan)]) == 0
    flags = ["--noise", noise, "--prior-file", prior]
    with mock.patch.object(ThisProcess, "submit", side_effect=lambda *_, **__: done(["made up"])):
        assert recon(scan, output, *flags) == 1 and len(entries(output)) == 2
    change_a_bit(noise)
    write_weights(prior, (arrays := read_weights(prior).arrays) | {"biases": arrays["biases"] + 1})
    with (header := tmp_path / "k.hdr").open("a") as file:
        file.write("\n")
    assert recon(scan, output, *flags, "--resume") == 1
    said = capsys.readouterr().err
    assert all(f"the content of {path}" in said for path in (noise, prior, header)) and f"of {scan}" not in said


def test_a_run_without_the_flag_warns_and_leaves_the_journal_until_it_has_a_result(made, output, caplog, sampled):
    assert len(interrupted(made.scan, output, "--seed", 1)) == 2 * SLICES
    assert "holds 4 finished jobs of an interrupted run. This run starts afresh" in caplog.text
    assert recon(made.scan, output, "--resume") == 0
    assert sampled.call_count == SLICES and pixels(output) == made.pixels and listing(output.parent) == ["result.h5"]


def test_long_work_of_another_command_outlasts_a_quick_run(made, output, tmp_path, caplog, sampled):
    os.utime(entries(output)[0].with_name("run.json"), (0, 0))
    one = simulated(tmp_path / "one.h5")
    assert recon(one, output) == 0 and recon(one, output, "--resume") == 0
    assert caplog.text.count("still holds the work of another run") == 2
    assert recon(made.scan, output, "--resume", "--overwrite") == 0
    assert sampled.call_count == 1 and pixels(output) == made.pixels and listing(output.parent) == ["result.h5"]


def test_with_nothing_to_resume_it_starts_and_with_a_finished_result_it_adds_formats(tmp_path, caplog, capsys, sampled):
    scan, output = simulated(tmp_path / "scan.h5"), tmp_path / "out" / "result.h5"
    assert recon(scan, output, "--resume") == 0 and "nothing to resume" in caplog.text
    before = output.read_bytes()
    assert recon(scan, output, "--resume", "--cfl") == 0 and "is finished already" in caplog.text
    assert output.with_suffix(".cfl").exists() and caplog.text.count(f"wrote {output}") == 1
    assert recon(scan, output, "--resume", "--seed", 1) == 1
    assert "other options (seed); use --overwrite" in capsys.readouterr().err
    os.utime(output, (0, 0))
    assert recon(scan, output, "--resume") == 1 and "may have changed since" in capsys.readouterr().err
    assert sampled.call_count == 1 and output.read_bytes() == before


@pytest.mark.parametrize("is_later", [False, True])
def test_a_finished_result_clears_the_leftovers_of_its_own_run_only(made, output, is_later):
    shutil.copy(made.whole, output)
    (output.parent / ".result.h5.abcdefgh.partial").mkdir()
    if is_later:
        os.utime(journal_of(output) / "lock", (2**32, 2**32))
    assert recon(made.scan, output, "--resume") == 0
    assert listing(output.parent) == ["result.h5"] + ["result.h5.resume"] * is_later


def test_a_second_run_leaves_the_journal_of_one_that_is_going(made, output, tmp_path, caplog, capsys):
    with locked_folder(journal_of(output)):
        assert recon(made.scan, output, "--resume") == 1
        assert "another run is still working" in capsys.readouterr().err
        assert recon(simulated(tmp_path / "one.h5"), output) == 0 and "keeps no journal" in caplog.text
    assert output.exists() and len(entries(output)) == SLICES


@pytest.mark.parametrize(
    ("target", "fault", "cause"),
    [
        ("tempfile.mkstemp", {"side_effect": OSError(errno.EACCES, "Permission denied")}, "Permission denied"),
        ("gadgets.offline.resume.entries.Entries.store", {"side_effect": OSError(errno.ENOSPC, "No space")}, "space"),
        ("shutil.disk_usage", {"return_value": SimpleNamespace(total=10**9, free=10**5)}, "the result needs the room"),
    ],
)
def test_a_journal_that_cannot_be_written_costs_one_warning(made, output, caplog, target, fault, cause):
    entries(output)[0].with_name("run.json").unlink()
    entries(output)[0].unlink()
    with mock.patch(target, **fault):
        assert recon(made.scan, output, "--resume") == 0
    (warning,) = [text for text in caplog.messages if "cannot write the journal" in text]
    assert cause in warning and pixels(output) == made.pixels and listing(output.parent) == ["result.h5"]


def test_a_link_in_the_journals_place_is_not_followed(made, output, tmp_path, caplog):
    journal_of(tmp_path / "other.h5").symlink_to(journal_of(output))
    assert recon(simulated(tmp_path / "one.h5"), tmp_path / "other.h5") == 0
    assert "it is not a folder" in caplog.text and len(entries(output)) == SLICES


def test_one_slice_keeps_no_journal(tmp_path):
    assert interrupted(simulated(tmp_path / "one.h5"), tmp_path / "result.h5") == []
    assert listing(tmp_path) == ["one.h5"]


def test_python_resumes_what_the_command_began(made, output, sampled):
    with pytest.raises(SettingsError, match="resume needs the output"):
        reconstruct_file(made.scan, resume=True)
    data = reconstruct_file(made.scan, output=output, resume=True, max_steps=20)
    assert sampled.call_count == 0 and data["mean"].values.tobytes() == made.pixels["image_1"]


def test_a_cohort_resumes_within_a_file(made, tmp_path, sampled, monkeypatch):
    monkeypatch.setattr(logging.getLogger("gadgets.offline.replay"), "disabled", False)  # a worker's is turned off
    shutil.copytree(made.journal, journal_of(output := tmp_path / "scan.h5"))
    with mock.patch("gadgets.offline.cohort.Workers", lambda *_, **__: ThisProcess()):
        assert main(["recon", str(made.scan), str(made.scan), "-o", str(tmp_path), *QUICK, "--resume"]) == 0
    assert sampled.call_count == 1, "the file's own task, and none of its slices"
    assert pixels(output) == made.pixels and listing(tmp_path) == ["scan.h5"]


def done(result):
    future = Future()
    future.set_result(result)
    return future


def test_the_pool_hands_on_cancelling_and_errors_and_holds_no_result():
    futures, kept = [Future() for _ in range(3)], []
    journal = SimpleNamespace(recall=lambda job: None, keep=lambda job, result, members: kept.append(len(result)))
    waiting = list(futures)
    pool = JournalledPool(SimpleNamespace(count=1, submit=lambda *_, **__: waiting.pop(0)), journal)
    cancelled, failed, finished = (
        pool.submit(print, Study((), None, range(1)), Settings(), progress=None, client=None) for _ in range(3)
    )
    assert cancelled.cancel() and futures[0].cancelled()
    futures[1].set_exception(error := KeyError())
    futures[2].set_result(np.zeros(5))
    assert failed.exception(0) is error and kept == [5]
    result = weakref.ref(finished.result(0))
    gc.disable()
    try:
        del finished, futures
        assert result() is None
    finally:
        gc.enable()
