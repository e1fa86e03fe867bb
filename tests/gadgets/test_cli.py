import os
import pty
import subprocess
import sys
import termios

import h5py
import ismrmrd
import numpy as np
import pytest

from gadgets.cli import main
from gadgets.frames.census import Census
from gadgets.frames.lines import Counters
from gadgets.frames.noise_scan import NoiseScan
from gadgets.mrd.header import parse_header
from gadgets.offline import replay
from recon_core.numerics.fourier import resize, to_image
from recon_core.simulation.faults import with_spike
from tests.support.layouts import (
    COILS,
    HEADER,
    OVERSAMPLED,
    ROWS,
    full_kspace,
    lines_of,
    noise,
    noise_lines,
    oversample,
    relative_error,
    stream_bytes,
    truth,
    write_hdf5,
)

FULL = full_kspace()
QUICK = ["--max-steps", "60", "--threads", "1"]
COMMAND = [sys.executable, "-m", "gadgets.cli"]


@pytest.fixture
def scan(tmp_path):
    return write_hdf5(tmp_path / "scan.h5", HEADER, lines_of(FULL))


def series(path):
    with h5py.File(path) as file:
        return np.array([file[f"dataset/image_{index}/data"][:, 0, 0] for index in (1, 2)])


def meta(path):
    with h5py.File(path) as file:
        return ismrmrd.Meta.deserialize(file["dataset/image_1/attributes"][0])


def recon(source, output, *words):
    assert main(["recon", str(source), "-o", str(output), *QUICK, *map(str, words)]) == 0
    return series(output)


def refusal(capsys, *words):
    """The one line that a failing command prints."""
    assert main(list(map(str, words))) in (1, 2)
    (line,) = capsys.readouterr().err.splitlines()
    return line


def test_piped_stream_gives_the_files_pixels_under_a_progress_bar(scan, tmp_path):
    terminal, standard_error = pty.openpty()
    termios.tcsetwinsize(standard_error, (24, 80))
    command = [*COMMAND, "recon", "-", "-o", tmp_path / "piped.h5", *QUICK]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stderr=standard_error) as process:
        os.close(standard_error)
        process.stdin.write(stream_bytes(HEADER, lines_of(FULL)[::-1]))
        process.stdin.close()
        shown = b""
        with pytest.raises(OSError), os.fdopen(terminal, "rb", buffering=0) as screen:  # a closed terminal raises
            while True:
                shown += screen.read(4096)
    assert process.returncode == 0
    assert b"%|" in shown and b"wrote" in shown
    np.testing.assert_array_equal(series(tmp_path / "piped.h5"), recon(scan, tmp_path / "file.h5"))


def test_slices_are_written_in_order(tmp_path):
    lines = [line for index in (2, 0, 1) for line in lines_of((1 + index) * FULL, slice=index)]
    means, _ = recon(write_hdf5(tmp_path / "scan.h5", HEADER, lines), tmp_path / "out.h5")
    assert means.sum((1, 2)) / means[0].sum() == pytest.approx([1, 2, 3], rel=0.02)


def test_noise_file_is_matched_by_coil_name_and_dwell_time(tmp_path, capsys):
    samples = noise((4, COILS, 128)) * np.array([1, 0.8, 1.2, 1.1], np.float32)[:, None]
    header = HEADER.but(coil_names="ABCD")
    inline = write_hdf5(tmp_path / "inline.h5", header, lines_of(FULL) + noise_lines(samples))
    other_noise = write_hdf5(tmp_path / "scan.h5", header, noise_lines(9 * samples) + lines_of(FULL))
    earlier = noise_lines(samples[:, ::-1] / 2, sample_time_us=20)
    (tmp_path / "noise").write_bytes(stream_bytes(HEADER.but(coil_names="DCBA", trajectory="other"), earlier))
    separate = recon(other_noise, tmp_path / "separate.h5", "--noise", tmp_path / "noise")
    np.testing.assert_array_equal(separate, recon(inline, tmp_path / "out.h5"))
    (tmp_path / "noise").write_bytes(stream_bytes(HEADER.but(coil_names="WXYZ"), earlier))
    capsys.readouterr()
    assert "other coils" in refusal(capsys, "recon", inline, "-o", tmp_path / "no.h5", "--noise", tmp_path / "noise")


@pytest.mark.parametrize("mask", ["uniform", "random"])
def test_fastmri_file_is_undersampled_and_scored(tmp_path, mask):
    with h5py.File(tmp_path / "file1.h5", "w") as file:
        file["kspace"] = (oversample(full_kspace(noise_std=0)) + noise((COILS, ROWS, 96))).swapaxes(1, 2)[None]
        file["ismrmrd_header"] = OVERSAMPLED.xml
        full = resize(np.linalg.norm(to_image(file["kspace"][0]), axis=0).T, truth().shape)
    words = ["--undersample", 2, "--calibration-lines", 12, "--mask", mask]
    (mean,), _ = recon(tmp_path / "file1.h5", tmp_path / "out.h5", *words)
    inside = full > 0.1 * np.percentile(full, 99)
    recorded = meta(tmp_path / "out.h5")
    assert float(recorded["bayesrecon_sampled_fraction"]) == 26 / 40
    assert float(recorded["bayesrecon_nrmse"]) == pytest.approx(relative_error(mean[inside], full[inside]), rel=1e-3)
    assert float(recorded["bayesrecon_nrmse"]) < 0.6 * float(recorded["bayesrecon_zero_filled_nrmse"])


def test_flags_override_the_config(scan, tmp_path):
    (tmp_path / "options.toml").write_text('Prior = "TV"\nseed = 3\n')
    recon(scan, tmp_path / "out.h5", "--config", tmp_path / "options.toml", "--seed", 4)
    assert [meta(tmp_path / "out.h5")[f"bayesrecon_{name}"] for name in ("prior", "seed")] == ["tv", "4"]


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["--prior", "tvv"], "must be one of"),
        (["--priro", "tv"], "unknown option '--priro'; the nearest valid one is '--prior'"),
        (["--workers", "0"], "1 or more"),
        (["--config", "absent.toml"], "cannot read config absent.toml: no such file"),
        (["--noise", "absent.h5"], "absent.h5: cannot be read: no such file"),
        (["--mask", "random"], "need --undersample"),
        (["--undersample", "2"], "needs a fully sampled scan"),
    ],
)
def test_wrong_options(scan, tmp_path, capsys, words, cause):
    assert cause in refusal(capsys, "recon", scan, "-o", tmp_path / "out.h5", *words)
    assert list(tmp_path.iterdir()) == [scan]


@pytest.mark.parametrize(
    ("bad", "cause"),
    [
        (lines_of(FULL, range(0, ROWS, 2), slice=1), "calibration"),
        (lines_of(np.where(np.arange(ROWS)[:, None] == 4, np.nan, FULL), slice=1), "line 4 holds NaN"),
    ],
)
def test_a_bad_slice_is_named_and_the_others_are_written(tmp_path, capsys, bad, cause):
    scan = write_hdf5(tmp_path / "scan.h5", HEADER, lines_of(FULL) + bad + lines_of(2 * FULL, slice=2))
    assert main(["recon", str(scan), "-o", str(tmp_path / "out.h5"), "--dicom", "--nifti", *QUICK]) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert "scan.h5: slice 1" in line and cause in line and "the other images were written" in line
    means, _ = series(tmp_path / "out.h5")
    assert means.sum((1, 2)) / means[0].sum() == pytest.approx([1, 2], rel=0.02)
    assert cause in refusal(capsys, "info", scan)


def test_a_scan_whose_every_slice_is_bad_leaves_no_result(tmp_path, capsys):
    scan = write_hdf5(tmp_path / "scan.h5", HEADER, lines_of(FULL, range(0, ROWS, 2)))
    assert "calibration" in refusal(capsys, "recon", scan, "-o", tmp_path / "out.h5", *QUICK)
    assert list(tmp_path.iterdir()) == [scan]


@pytest.mark.parametrize(
    ("output", "written"),
    [("new/", ["new/scan.h5"]), ("old", ["old/scan.h5"]), ("x.png", ["x.h5", "x.png"]), ("x.html", ["x.h5", "x.html"])],
)
def test_a_folder_or_a_picture_as_the_output(scan, tmp_path, output, written):
    (tmp_path / "old").mkdir()
    assert main(["recon", str(scan), "-o", f"{tmp_path}/{output}", *QUICK]) == 0
    found = sorted(str(path.relative_to(tmp_path)) for path in tmp_path.rglob("*.*") if path != scan)
    assert found == written and series(tmp_path / written[0]).shape == (2, 1, *truth().shape)


@pytest.mark.parametrize(("output", "hint"), [("x.nii.gz", "--nifti"), ("x.dcm", "--dicom"), ("x.jpg", "--png")])
def test_an_output_named_for_another_format_is_refused(scan, tmp_path, capsys, output, hint):
    assert hint in refusal(capsys, "recon", scan, "-o", tmp_path / output)


def test_the_noise_scan_in_another_group_is_found_or_named(tmp_path):
    adjustment = noise_lines(noise((8, COILS, 128), 1.2))
    inline = recon(write_hdf5(tmp_path / "inline.h5", HEADER, adjustment + lines_of(FULL)), tmp_path / "a.h5")
    write_hdf5(tmp_path / "both.h5", HEADER, adjustment, "dataset_1")
    both = write_hdf5(tmp_path / "both.h5", HEADER, lines_of(FULL), "dataset_2")
    np.testing.assert_array_equal(recon(both, tmp_path / "b.h5"), inline)
    alone = write_hdf5(tmp_path / "alone.h5", HEADER, lines_of(FULL))
    np.testing.assert_array_equal(recon(alone, tmp_path / "c.h5", "--noise", f"{both}:dataset_1"), inline)


def test_a_file_that_another_program_holds_open_is_read(scan, tmp_path):
    with h5py.File(scan, "r+"):
        run = subprocess.run([*COMMAND, "recon", scan, "-o", tmp_path / "out.h5", *QUICK], capture_output=True)
    assert run.returncode == 0 and b"in use by another program" in run.stderr
    np.testing.assert_array_equal(series(tmp_path / "out.h5"), recon(scan, tmp_path / "closed.h5"))


def test_info_gives_the_warnings_that_need_no_sampling(tmp_path, capsys):
    lines = lines_of(with_spike(FULL, 30, 9)) + lines_of(FULL, slice=1) + lines_of(FULL / 2, slice=1)
    assert main(["info", str(write_hdf5(tmp_path / "scan.h5", HEADER, lines))]) == 0
    text = " ".join(capsys.readouterr().out.split())
    assert "slice 0: spikes in line 30" in text and "may be separate images" in text


def test_info_prints_in_an_ascii_locale(tmp_path):
    path = write_hdf5(tmp_path / "scan.h5", HEADER, lines_of(full_kspace()))
    command = [sys.executable, "-m", "gadgets.cli", "info", path]
    done = subprocess.run(command, capture_output=True, env=os.environ | {"PYTHONIOENCODING": "ascii"}, check=True)
    assert b"Verdict" in done.stdout


def test_info(tmp_path, capsys):
    patient = "<subjectInformation><patientName>TEST^PHANTOM</patientName></subjectInformation>"
    lines = [line for index in range(2) for line in lines_of(oversample(FULL), slice=index)] + lines_of(FULL[:2], [3])
    assert main(["info", str(write_hdf5(tmp_path / "scan.h5", HEADER.but(extra=patient), lines))]) == 0
    text = capsys.readouterr().out
    for fact in ("2 slices", "26 of 40 lines", "oversampled by 2", "40 × 48", "estimated from the data", "body coil"):
        assert fact in text
    assert "PHANTOM" not in text


def test_only_enough_work_starts_a_pool(monkeypatch):
    monkeypatch.setattr(replay, "usable_cores", lambda: 8)
    header = parse_header(HEADER.but(recon=(256, 256, 1)).xml)
    scans = [Census(NoiseScan(), images=[Counters(slice=n) for n in range(count)]) for count in (1, 6, 100)]
    assert [replay.worthwhile_workers(header, census) for census in scans] == [1, 3, 8]


def test_help_loads_nothing_heavy():
    program = (
        "import sys, contextlib; from gadgets.cli import main\n"
        "with contextlib.suppress(SystemExit): main(['recon', '--help'])\n"
        "assert not {'h5py', 'ismrmrd', 'numba', 'scipy', 'sigpy'} & set(sys.modules)"
    )
    assert (
        "--max-steps"
        in subprocess.run([sys.executable, "-c", program], capture_output=True, check=True, text=True).stdout
    )


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("protocol_only.h5", "hold no samples"),
        ("images_only.h5", "holds images, and no raw data"),
        ("ge_scanarchive.h5", "HDF5, but not ISMRMRD"),
    ],
)
def test_other_converters_files_that_are_refused(shared, tmp_path, capsys, name, cause):
    assert cause in refusal(capsys, "recon", shared / "data/mrd" / name, "-o", tmp_path / "out.h5")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("sampler", "prior"),
    [
        ("langevin", "adaptive"),
        ("langevin", "tv"),
        ("langevin", "wavelet"),
        ("split-gibbs", "tv"),
        ("split-gibbs", "wavelet"),
    ],
)
def test_measured_siemens_scan_has_no_aliases(shared, tmp_path, sampler, prior):
    """Two round phantoms fill rows 39 to 122. At R = 3 their aliases would fall in the rows above and below."""
    words = ["--sampler", sampler, "--prior", prior, "--max-steps", 100]
    (mean,), (std,) = recon(shared / "data/mrd/siemens_r3.h5", tmp_path / "out.h5", *words)
    assert mean.shape == std.shape == (144, 192)
    phantom = mean[60:100, 30:75].mean()
    assert np.percentile(mean[np.r_[:34, 128:144]], 99) < 0.03 * phantom
    assert 0 < np.median(std[60:100, 30:75]) < 0.05 * phantom


def test_measured_volume(shared, tmp_path):
    """It is fully sampled, so the result must be close to the plain transform."""
    means, maps = recon(shared / "data/mrd/lowfield_3d.mrd", tmp_path / "out.h5", "--max-steps", 40)
    kspace = np.zeros((10, 100, 100), complex)
    with h5py.File(shared / "data/mrd/lowfield_3d.mrd") as file:
        for head, _, values in file["dataset/data"][:]:
            kspace[head["idx"]["kspace_encode_step_2"], head["idx"]["kspace_encode_step_1"]] = values.view("c8")
    assert means.shape == maps.shape == (10, 100, 100)
    assert relative_error(means, np.abs(to_image(kspace, (0, 1, 2)))) < 0.1


@pytest.mark.parametrize("flags", [[], ["--debug"]])
def test_debug_logs_the_traceback_of_a_failure(tmp_path, flags):
    words = [*COMMAND, "recon", tmp_path / "absent.h5", "-o", tmp_path / "out.h5", "--quiet", *flags]
    run = subprocess.run(words, capture_output=True, text=True)
    assert run.returncode == 1 and ("Traceback" in run.stderr) == bool(flags)
