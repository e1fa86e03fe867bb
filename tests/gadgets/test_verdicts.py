"""Every check gives its finding with the right severity, and the verdict reaches every output."""

import csv
import json
import re
import shutil
from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np
import pydicom
import pytest

from gadgets.cli import main
from gadgets.export.result import open_result
from gadgets.formats.sources import open_source
from recon_core import Finding, Settings
from recon_core.findings import CHECKS
from recon_core.numerics.fourier import to_image, to_kspace
from recon_core.simulation.faults import with_carrier, with_clipping, with_lost_line, with_spike
from tests.support import echo_planar, maps, motion, pulseq, shading, trajectories, twix
from tests.support.contradictions import CALIBRATION, CASES, NOISE
from tests.support.layouts import (
    COILS,
    COLUMNS,
    COMPLETE,
    KEPT,
    ROWS,
    full_kspace,
    lines_of,
    noise,
    noise_lines,
    run_pipeline,
    truth,
    write_hdf5,
)
from tests.support.online import Scan, assert_same_series, read_images, small_scan, through_gadget

ROOT = Path(__file__).parents[2]
STEPS = 400


def case(name):
    return lambda: (CASES[name]().header, CASES[name]().lines, {})


def plain(extra=list, header=COMPLETE, kspace=full_kspace, rows=KEPT, **options):
    return lambda: (header, NOISE + lines_of(kspace(), rows) + extra(), options)


def radial(change=lambda lines: lines, options=None, **fields):
    def make():
        scan = small_scan(**{"matrix": (40, 40), "trajectory": "radial"} | fields)
        before, imaging = (part.lines for part in scan.split_noise())
        return scan, before + change(imaging), options or {}

    return make


def stretched(lines):
    for line in lines:
        line.traj[:] *= 0.7
    return lines


def moved_apart():
    lines = lines_of(full_kspace())
    lines[3].position[2] = 12
    return COMPLETE, NOISE + lines, {}


def beside_the_body_coils_slice():
    survey = shading.View(centre=(0, 0, 60)).lines(shading.body, flags=[shading.SURVEY])
    return shading.View().header(), survey + shading.View().lines(), {"intensity_correction": True}


def with_other_maps():
    """A ghost that the coils see in another order, which no image explains."""
    kspace = full_kspace()
    return kspace + 0.5 * np.roll(to_kspace(np.roll(to_image(kspace), 9, -2)), 1, 0)


def with_many_noisy_lines():
    """More than may be left out."""
    kspace = full_kspace()
    kspace[:, 6:35:4] += noise(kspace[:, 6:35:4].shape, 5)
    return kspace


def with_carrier_on_fine_detail():
    image = np.abs(truth()) * np.random.default_rng(0).uniform(0.5, 1, (ROWS, COLUMNS))
    return COMPLETE.but(coils=1), lines_of(with_carrier(full_kspace(image=image, coils=1), [20], 3.3), range(ROWS)), {}


def volume_of_partial_echoes():
    profile, clean = to_kspace(np.array([0.8, 1, 1, 0.9]), [0]), full_kspace(noise_std=0)[..., 18:]
    planes = [gain * clean + noise(clean.shape, seed=z) for z, gain in enumerate(profile)]
    lines = [one for z, own in enumerate(planes) for one in lines_of(own, center_sample=6, kspace_encode_step_2=z)]
    return COMPLETE.but(encoded=(COLUMNS, ROWS, 4), recon=(COLUMNS, ROWS, 4)), lines, {"max_steps": 20}


def with_opposite_read_directions():
    lines = lines_of(full_kspace()) + lines_of(full_kspace(1), contrast=1, read_dir=(-1, 0, 0))
    return COMPLETE.but(counts=(("contrast", 2),)), NOISE + lines, {}


#: For each check: the severity that it must have, and a scan that sets it off.
EXPECTED = {
    "not-converged": ("doubtful", plain(max_steps=20)),
    "model-misfit": ("doubtful", plain(kspace=with_other_maps, rows=range(ROWS), map_sets=1)),
    "unexplained-signal": ("doubtful", radial(gradient_delay=1.0, options={"gradient_delays": False})),
    "phase-jump": ("doubtful", case("motion_during_a_few_lines")),
    "bad-lines-remain": ("doubtful", plain(kspace=with_many_noisy_lines, rows=range(ROWS))),
    "central-lines-left-out": ("doubtful", plain(kspace=lambda: with_lost_line(full_kspace(), 21, 1.0))),
    "centre-not-measured": ("doubtful", case("last_cardiac_phase_lacks_its_centre")),
    "repeats-differ": ("doubtful", case("unlabelled_echoes")),
    "offset-suspected": ("doubtful", case("offset_without_a_noise_scan")),
    "lines-apart": ("doubtful", moved_apart),
    "squashed": ("doubtful", case("phase_oversampling_lost_from_the_field_of_view")),
    "trajectory-units": ("doubtful", radial(stretched)),
    "partitions-missing": (
        "doubtful",
        radial(lambda lines: [one for one in lines if one.idx.kspace_encode_step_2], volume=True, slices=4),
    ),
    "motion-suspected": ("doubtful", lambda: (*motion.scan(), {"motion": "none"})),
    "motion-not-rigid": ("doubtful", lambda: (*motion.scan(motion.STILL, warped=[3]), {})),
    "delay-uncertain": ("doubtful", trajectories.lag_among_other_faults),
    "too-few-shots": ("doubtful", trajectories.three_spokes_of_one_coil),
    "position-doubted": ("doubtful", trajectories.slice_perhaps_not_demodulated),
    "clipped": ("doubtful", plain(kspace=lambda: with_clipping(full_kspace(), 0.05))),
    "carrier-in-image": ("doubtful", with_carrier_on_fine_detail),
    "echo-zero-filled": ("doubtful", volume_of_partial_echoes),
    "may-be-mirrored": ("doubtful", with_opposite_read_directions),
    "ghost-remains": ("doubtful", lambda: (one := echo_planar.with_jitter(echo_planar.Simulated.of()), one.lines, {})),
    "weak-unfolding": ("doubtful", lambda: (one := echo_planar.Simulated.of(acceleration=6), one.lines, {})),
    "map-misfit": ("doubtful", lambda: maps.scan("t2", change=maps.with_beat)),
    "map-wraps": ("doubtful", lambda: maps.scan("velocity", change=lambda factors: factors**8)),
    "map-joint": ("doubtful", lambda: maps.scan("t2", joint="contrast")),
    "map-apparent": ("doubtful", lambda: maps.scan("t1", protocol="MOLLI_5(3)3")),
    "map-frames-missing": ("mended", lambda: maps.scan("t2", without=[1])),
    "opposite-repeats": ("mended", lambda: (one := echo_planar.with_opposite_repeat(), one.lines, {})),
    "motion-corrected": ("mended", lambda: (*motion.scan(), {})),
    "points-left-out": ("mended", trajectories.point_that_is_not_a_number),
    "position-applied": ("mended", trajectories.slice_not_demodulated),
    "clipped-restored": ("mended", case("saturated_receiver")),
    "carrier-subtracted": ("mended", case("carrier_in_one_coil_and_its_noise_scan")),
    "echo-moved": ("mended", case("partial_echo_whose_centre_is_given_as_its_middle")),
    "read-direction": ("mended", case("echo_that_is_marked_as_reversed_twice")),
    "spikes-left-out": ("mended", case("spike")),
    "spikes-subtracted": ("mended", case("spike_in_an_oversampled_readout")),
    "lines-left-out": ("mended", case("lost_line")),
    "offset-subtracted": ("mended", case("offset_in_noise_lines_and_data")),
    "noise-level": ("mended", case("noise_scan_at_a_lower_gain")),
    "noise-scan-unused": (
        "mended",
        lambda: (COMPLETE, noise_lines(noise((8, 3, COLUMNS))) + lines_of(full_kspace()), {}),
    ),
    "centre-moved": ("mended", case("centre_is_not_where_the_header_puts_it")),
    "trajectory-followed": ("mended", case("trajectory_runs_against_the_counters")),
    "lines-outside-matrix": ("mended", plain(lambda: lines_of(noise((COILS, 60, COLUMNS)), [55]))),
    "matrix-widened": (
        "mended",
        plain(header=COMPLETE.but(encoded=(COLUMNS, 26, 1), encoded_view=(2 * COLUMNS, 2 * ROWS, 5))),
    ),
    "calibration-left-out": ("mended", radial(lambda lines: lines_of(full_kspace(), flags=CALIBRATION) + lines)),
    "view-in-metres": ("mended", case("field_of_view_in_metres")),
    "table-position": ("sound", case("relative_table_position")),
    "option-ignored": ("sound", plain(shots_per_frame=8)),
    "other-encoding-space": ("sound", case("field_map_in_a_second_encoding_space")),
    "body-coil-unused": ("sound", beside_the_body_coils_slice),
    "other-coils": ("sound", plain(lambda: lines_of(full_kspace(coils=2)))),
    "unusable-noise-lines": ("sound", plain(lambda: noise_lines(np.zeros((1, COILS, COLUMNS))))),
    "empty-lines": ("sound", plain(lambda: lines_of(np.zeros((COILS, ROWS, 0)), [1]))),
    "blank-frames": ("sound", plain(lambda: lines_of(np.zeros((COILS, ROWS, COLUMNS)), slice=1))),
}


def pulseq_scan(path, builder=pulseq.gradient_echo, change=None, **keywords):
    made = builder()
    return made.write(path, [replace(line, **(change or {})) for line in made.lines()], **keywords)


OTHER = {"signature": 32 * "a"}
OF_PULSEQ = {
    "sequence-doubted": ("doubtful", OTHER | {"settings": {"sSliceArray.asSlice[0].dPhaseFOV": 99.0}}),
    "matrix-inferred": ("mended", {}),
    "sequence-unconfirmed": ("sound", OTHER),
    "labels-followed": ("sound", {"builder": lambda: pulseq.labelled(1), "change": {"centres": (16, 16, 0)}}),
    "echoes-merged": ("doubtful", {"builder": pulseq.segmented}),
}


@pytest.mark.parametrize("code", OF_PULSEQ)
def test_severity_of_what_a_reader_finds(tmp_path, code):
    severity, keywords = OF_PULSEQ[code]
    path = pulseq_scan(tmp_path / "scan.dat", **keywords)
    if code == "matrix-inferred":
        path.with_suffix(".seq").unlink()
    with open_source(path) as source:
        (finding,) = source.header.findings
    assert (finding.code, finding.severity) == (code, severity) and Finding.from_text(finding.text) == finding
    assert twix.reconstructed(path, "--max-steps", STEPS)[0].meta["bayesrecon_verdict"] == severity


def test_every_check_has_a_scan_here():
    severities = {code: severity for code, (severity, _) in EXPECTED.items()} | {"file-in-use": "sound"}
    severities |= {"array-doubted": "doubtful"} | {code: severity for code, (severity, _) in OF_PULSEQ.items()}
    assert severities == {code: check.severity for code, check in CHECKS.items()}


@pytest.mark.parametrize("code", EXPECTED)
def test_severity(code):
    severity, make = EXPECTED[code]
    header, lines, options = make()
    slices, notices = run_pipeline(header, lines, Settings(max_steps=STEPS, threads=1).updated(options))
    finding = next(notice.finding for notice in notices if notice.finding and notice.finding.code == code)
    slices.sort(key=lambda one: one.frame is None)  # a parameter map goes last
    assert finding.severity == severity == slices[-1].diagnostics.verdict
    assert finding.text.endswith(".") and Finding.from_text(finding.text).code == code
    assert severity == "sound" or finding in slices[-1].diagnostics.findings


def test_a_file_that_another_program_holds_open_is_sound(tmp_path, monkeypatch):
    path, really_open = write_hdf5(tmp_path / "scan.h5", COMPLETE, lines_of(full_kspace())), h5py.File

    def locked(*arguments, locking=None):
        if locking:
            raise BlockingIOError
        return really_open(*arguments, locking=False)

    monkeypatch.setattr(h5py, "File", locked)
    with open_source(path) as source:
        (finding,) = source.header.findings
    assert (finding.code, finding.severity) == ("file-in-use", "sound") and Finding.from_text(finding.text) == finding


def test_an_array_that_was_transformed_along_its_readout_is_doubtful(tmp_path):
    np.save(tmp_path / "k.npy", to_image(full_kspace(), [-1]))
    assert recon(tmp_path / "k.npy", "-o", tmp_path / "out.h5", "--axes", "coil,ky,kx", "--strict") == 3
    with open_result(tmp_path / "out.h5") as result:
        (finding,) = (one for one in result.details(0).findings if one.code == "array-doubted")
    assert finding.severity == "doubtful" and Finding.from_text(finding.text) == finding


def three_slices():
    """Sound; with a spike in line 8; with another, and with repeats that differ."""
    spiked = [with_spike(full_kspace(seed), 8, 37) for seed in (1, 2)]
    lines = lines_of(full_kspace()) + lines_of(spiked[0], slice=1) + lines_of(spiked[1], slice=2)
    lines += lines_of(0.5 * spiked[1], [18], slice=2, average=1)
    for line in lines:
        line.position[2] = 5 * line.idx.slice
    return Scan(COMPLETE.but(counts=(("slice", 3),)).xml, NOISE + lines)


def recon(*words):
    return main(["recon", *map(str, words), "--max-steps", str(STEPS), "--workers", "1"])


def test_the_verdict_of_each_image_is_in_every_output(server, tmp_path, caplog):
    scan, wanted = three_slices(), ["sound", "mended", "doubtful"]
    path, result = scan.write(tmp_path / "scan.h5"), tmp_path / "out.h5"
    assert recon(path, "-o", result, "--strict", "--dicom", "--nifti", "--report", "--png") == 3
    assert "verdict: doubtful (1 of 3 images; 1 mended, 1 sound)" in caplog.messages
    images = read_images(result)
    assert [image.meta["bayesrecon_verdict"] for image in images] == 2 * wanted
    assert [image.meta["ImageComments"] for image in images[:2]] == [
        "MMSE. Verdict: sound.",
        "MMSE. Verdict: mended. WARNING: spikes in line 8 were left out (1 of the samples).",
    ]
    assert re.fullmatch(
        r"MMSE\. Verdict: doubtful\. WARNING: Repeats .*\. WARNING: .*\.", images[2].meta["ImageComments"]
    )
    for name in ("mean", "std"):
        files = sorted((tmp_path / "out_dicom").glob(f"{name}_*"))
        assert [re.search(r"Verdict: (\w+)\.", pydicom.dcmread(file).ImageComments)[1] for file in files] == wanted
        sidecar = json.loads((tmp_path / "out_nifti" / f"{name}.json").read_text())
        assert (sidecar["bayesrecon_verdict"], sidecar["verdicts"]) == ("doubtful", [[one] for one in wanted])
        assert {key: sidecar["findings"][0][key] for key in ("code", "lines", "images")} == {
            "code": "repeats-differ",
            "lines": [18],
            "images": [[2, 0]],
        }
    page = (tmp_path / "out.html").read_text()
    assert (
        page.index("Doubtful: do not rely on")
        < page.index("Repeats of line 18")
        < page.lower().index("spikes in line 8")
    )

    options = {"max-steps": STEPS}
    assert_same_series(through_gadget(scan.for_gadget(options)).images, images)
    send = ["send", str(path), "--port", str(server.port), "--max-steps", str(STEPS), "-o"]
    assert main([*send, str(tmp_path / "sent.h5"), "--strict"]) == 3
    with open_result(result) as written, open_result(tmp_path / "sent.h5") as sent:
        assert [sent.details(row).findings for row in range(3)] == [written.details(row).findings for row in range(3)]


def test_strict_passes_a_mended_scan_and_a_failure_goes_before_a_doubt(tmp_path):
    mended, doubtful = (CASES[name]() for name in ("spike", "unlabelled_echoes"))
    broken = doubtful.lines + lines_of(np.nan * full_kspace(), slice=1)
    for number, (lines, flags, status) in enumerate(
        [(mended.lines, ["--strict"], 0), (doubtful.lines, [], 0), (broken, ["--strict"], 1)]
    ):
        path = write_hdf5(tmp_path / f"{number}.h5", COMPLETE, lines)
        assert recon(path, "-o", tmp_path / f"out{number}.h5", *flags) == status


def test_a_cohorts_table_has_each_scans_verdict_on_a_rerun_too(tmp_path, caplog, capsys):
    (tmp_path / "scans").mkdir()
    three_slices().write(tmp_path / "scans" / "a.h5")
    write_hdf5(tmp_path / "scans" / "b.h5", COMPLETE, NOISE + lines_of(full_kspace()))
    words = [tmp_path / "scans", "-o", tmp_path / "out", "--strict", "--table"]
    for state in ("done", "skipped"):
        assert recon(*words, tmp_path / "table.csv") == 3
        rows = list(csv.DictReader((tmp_path / "table.csv").read_text().splitlines()))
        assert [[*row.values()][1:6] for row in rows] == [[state, "doubtful", *"111"], [state, "sound", *"100"]]
        assert rows[0]["findings"].startswith("repeats-differ") and re.search(rf"b\.h5 +{state} +sound", caplog.text)
    (tmp_path / "mine.csv").write_text("my own notes\n")
    assert recon(*words, tmp_path / "mine.csv") == 1 and "already exists" in capsys.readouterr().err


def test_a_result_without_verdicts_gets_them_from_its_warnings(tmp_path):
    path = shutil.copy(ROOT / "test_data" / "result_8dfe88d.h5", tmp_path / "old.h5")
    with h5py.File(shutil.copy(path, tmp_path / "sent.h5"), "r+") as file:
        del file["bayesrecon"]
    for stored in (path, tmp_path / "sent.h5"):
        with open_result(stored) as result:
            assert [result.details(row).verdict for row in range(3)] == ["sound", "mended", "doubtful"]
    assert main(["export", str(path), "--dicom"]) == 0
    assert "Verdict: doubtful." in pydicom.dcmread(tmp_path / "old_dicom" / "std_0003.dcm").ImageComments
