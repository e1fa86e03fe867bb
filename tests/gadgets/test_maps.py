"""Parameter maps from raw data: which frames are fitted, at all three entrances, and in every output."""

import json
import shutil
import subprocess
import threading
import tracemalloc

import nibabel
import numpy as np
import pydicom
import pytest
from PIL import Image

from gadgets import load_result
from gadgets.cli import main
from gadgets.formats.sources import open_source
from gadgets.mrd.header import parse_header
from gadgets.pipeline import SliceImages, reconstruct_scan, shelf
from gadgets.regions import Box, measure_result
from recon_core import ReconError, Settings
from recon_core.numerics.fourier import to_kspace
from tests.support import echo_planar, maps
from tests.support.browser import numbers
from tests.support.layouts import COMPLETE, QUICK, lines_of, pixels, run_pipeline, write_hdf5
from tests.support.online import Scan, assert_same_series, offline, through_gadget
from tests.support.results import true_values


def fitted(header, lines, options):
    """The slices of the maps, and the errors."""
    slices, notices = run_pipeline(header, lines, QUICK.updated(options))
    return [one for one in slices if one.frame is None], [one.text for one in notices if one.level == "error"]


def error_of(finished, truth):
    return maps.scores(pixels(finished, 8), pixels(finished, 9), truth)[0]


@pytest.mark.parametrize("fit", ["t1", "adc", "velocity"])
def test_the_header_gives_the_steps_and_all_three_entrances_agree(server, tmp_path, fit):
    header, lines, options = maps.scan(fit, **{"max-steps": 40, "phase": "true"})
    scan = Scan(header.xml, lines)
    expected = offline(scan, tmp_path, options)
    values, std = (next(one.data[0, 0] for one in expected if one.image_series_index == number) for number in (8, 9))
    assert maps.scores(values, std, maps.study(fit).truth)[0] < 0.08
    assert {image.image_series_index for image in expected} == {1, 2, 5, 8, 9, 10}
    assert_same_series(through_gadget(scan.for_gadget(options)).images, expected)
    assert_same_series(server.ask(scan.messages(options)).images, expected)


@pytest.mark.parametrize(
    "text", ["20,80,140,200", "[20, 80, 140, 200]", "20,0; 80,0; 140,0; 200,0", (20, 80, 140, 200)]
)
def test_steps_are_read_as_people_write_them(text):
    assert Settings().updated({"echo-times": text, "fit": "T2*"}) == Settings(
        fit="t2star", echo_times=[20, 80, 140, 200]
    )


def test_an_option_goes_before_the_header_and_finds_its_counter():
    header, lines, options = maps.scan("t2", echo_times=[20, 80, 140, 200])
    for line in lines:
        line.idx.repetition, line.idx.contrast = line.idx.contrast, 0
    (found,), _ = fitted(header.but(counts=(("repetition", 4),)), lines, options)
    assert error_of(found, 2 * maps.study("t2").truth) < 0.06


@pytest.mark.parametrize(
    ("options", "extra", "message"),
    [
        ({"fit": "t1"}, "", "needs the inversion times, which the header does not give in sequenceParameters/TI; set"),
        ({"fit": "adc"}, "", "set the option 'b-values', in s/mm²"),
        ({"fit": "velocity"}, "", "needs the VENC"),
        ({"fit": "t2"}, "<TE>10</TE>", "the header has 1, and the scan has 4 contrasts; set the option 'echo-times'"),
        ({"fit": "t2", "echo-times": "1,2,3"}, "", "the option 'echo-times' has 3, and the scan has 4 contrasts"),
        ({"fit": "t2"}, "<TE>0.01</TE><TE>0.02</TE><TE>0.03</TE><TE>0.04</TE>", "cannot be the echo times in ms"),
        ({"fit": "t2"}, 4 * "<TE>10</TE>", "needs frames at 2 different steps"),
        ({"fit": "adc", "b-values": "0,1000"}, "<diffusionDimension>average</diffusionDimension>", "make one image"),
    ],
)
def test_steps_that_are_missing_or_wrong_are_named_before_any_sampling(options, extra, message):
    header = COMPLETE.but(counts=(("contrast", 4),), extra=f"<sequenceParameters>{extra}</sequenceParameters>")
    with pytest.raises(ReconError, match=message):
        fitted(header, [], options)


def test_a_header_may_list_more_echoes_than_were_measured():
    header, lines, options = maps.scan("t2", without=[3])
    (found,), errors = fitted(header.but(counts=(("contrast", 3),)), lines, options)
    assert error_of(found, maps.study("t2").truth) < 0.08 and not errors
    assert "map-frames-missing" not in {finding.code for finding in found.diagnostics.findings}


def test_too_few_frames_cost_the_map_and_not_the_images():
    header, lines, options = maps.scan("t2", without=[0, 1, 3])
    slices, notices = run_pipeline(header, lines, QUICK.updated(options))
    assert [one.counters.contrast for one in slices] == [2] and "it has no map, since the T2 map" in notices[-1].text


def test_each_direction_of_a_velocity_is_a_map_with_its_own_venc():
    study = maps.study("velocity")
    kspace = maps.measured(study.factors[1] ** np.array([0, 1, -0.5])[:, None, None])
    lines = [line for index, frame in enumerate(kspace) for line in lines_of(frame, set=index)]
    found, _ = fitted(COMPLETE.but(counts=(("set", 3),)), lines, {"fit": "velocity", "venc": "100,400"})
    assert [one.counters.set for one in found] == [1, 2]
    assert error_of(found[0], study.truth) < 0.06 and error_of(found[1], -2 * study.truth) < 0.12


def test_multiband_epi_with_its_b_values_in_a_user_counter():
    made = [echo_planar.Simulated.of(multiband=2, matrix=(32, 32), calibration=16) for _ in range(2)]
    for line in made[1].lines:
        line.data[:] *= np.exp(-0.7)
        line.idx.user[1] = 1
    navigated = [
        line for line in made[1].lines if not any(map(line.is_flag_set, (echo_planar.NOISE, echo_planar.REFERENCE)))
    ]
    dimension = "<diffusionDimension>user_1</diffusionDimension>"
    limit = "<user_1><minimum>0</minimum><maximum>1</maximum><center>0</center></user_1></encodingLimits>"
    xml = made[0].xml.replace("</encodingLimits>", limit, 1)
    xml = xml.replace("</ismrmrdHeader>", f"<sequenceParameters>{dimension}</sequenceParameters></ismrmrdHeader>")
    found, errors = fitted(made[0]._replace(xml=xml), made[0].lines + navigated, {"fit": "adc", "b-values": "0,1000"})
    assert [one.counters.slice for one in found] == [0, 1] and not errors
    assert [np.nanmedian(pixels(one, 8)) for one in found] == pytest.approx([0.7, 0.7], abs=0.02)


def test_late_lines_bring_the_map_again():
    header, lines, options = maps.scan("fieldmap")
    late = lines_of(maps.measured(maps.study("fieldmap").factors, seed=5)[1], contrast=1, average=1)
    has_left, found = threading.Event(), []

    def source():
        yield from lines
        assert has_left.wait(60)
        yield from late

    for one in reconstruct_scan(parse_header(header.xml), source(), QUICK.updated(options)):
        if isinstance(one, SliceImages) and one.frame is None:
            found.append(pixels(one, 8))
            has_left.set()
    (whole,), _ = fitted(header, lines + late, options)
    assert len(found) == 2 and np.array_equal(found[1], pixels(whole, 8), equal_nan=True)


def test_a_full_temporary_folder_costs_the_map_and_not_the_images(monkeypatch, tmp_path):
    monkeypatch.setattr(shelf, "_IN_MEMORY", 1)
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path / "absent"))
    header, lines, options = maps.scan("fieldmap")
    slices, notices = run_pipeline(header, lines, QUICK.updated(options))
    assert [one.counters.contrast for one in slices] == [0, 1] and "which TMPDIR names" in notices[-1].text


def test_a_large_file_is_read_slice_by_slice_and_gives_the_same_maps(tmp_path, monkeypatch):
    header, lines, options = maps.scan("fieldmap", slices=3, **{"max-steps": 20})
    path = write_hdf5(tmp_path / "scan.h5", header, lines)
    expected = offline(path, tmp_path, options)
    monkeypatch.setattr("gadgets.formats.ismrmrd_file._READ_ONCE_BYTES", 0)
    assert_same_series(offline(path, tmp_path, options), expected)
    measured = [(line.idx.slice, line.idx.contrast) for line in lines]
    for as_measured, wanted in ((False, sorted(measured)), (True, measured)):
        with open_source(path, as_measured=as_measured) as source:
            passes = [[(line.idx.slice, line.idx.contrast) for line in source.acquisitions()] for _ in range(3)]
        assert passes == [measured, wanted, wanted] and measured != sorted(measured)


def test_a_cohort_knows_the_steps_of_its_finished_maps(tmp_path):
    (tmp_path / "scans").mkdir()
    write_hdf5(tmp_path / "scans" / "a.h5", *maps.scan("fieldmap")[:2])
    words = ["recon", str(tmp_path / "scans"), "-o", str(tmp_path / "out"), "--fit", "fieldmap", "--max-steps", "20"]
    assert [main([*words, "--echo-times", times]) for times in ("4,6.5", "4,6.5", "4,7")] == [0, 0, 1]


def test_samples_wait_on_disk_and_their_room_is_used_again(monkeypatch):
    monkeypatch.setattr(shelf, "_IN_MEMORY", 2**16)
    store, array = shelf.Shelf(), np.arange(2**15, dtype=np.complex64).reshape(8, -1)
    tracemalloc.start()
    items = [store.put(array + index) for index in range(20)]
    held = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    store.take_off(items[3])
    assert held < array.nbytes and store.put(array.T).offset == items[3].offset
    assert np.array_equal(store.read(items[4]), array + 4)
    store.close()


@pytest.fixture(scope="module")
def written(tmp_path_factory):
    """Two slices of ADC, the second of which the model does not describe."""
    folder, (header, lines, _) = tmp_path_factory.mktemp("maps"), maps.scan("adc", slices=2)
    for line in (line for line in lines if (line.idx.slice, line.idx.repetition) == (1, 1)):
        line.data[:] *= 0.4
    words = [
        "recon",
        write_hdf5(folder / "scan.h5", header, lines),
        "-o",
        folder / "out.h5",
        "--fit",
        "adc",
        "--strict",
    ]
    status = main([*map(str, words), "--posterior-samples", "8", "--dicom", "--nifti", "--report", "--png", "--cfl"])
    assert status == 3
    return folder


def test_python_has_the_unit_and_the_maps_own_verdict(written):
    data = load_result(written / "out.h5")
    assert data["map"].dims == data["map_std"].dims == ("slice", "y", "x") and data["map_samples"].shape[:2] == (2, 8)
    assert (data["map"].units, data["map"].verdict, data.attrs["verdict"]) == ("10^-3 mm^2/s", "doubtful", "doubtful")
    assert (data["verdict"] == "sound").all() and np.isnan(data["map"].values[1][maps.inside()]).mean() > 0.5


def test_nifti_and_dicom_have_the_unit_and_keep_the_marks(written):
    stored, sidecar = load_result(written / "out.h5"), json.loads((written / "out_nifti" / "map.json").read_text())
    assert (sidecar["Units"], sidecar["Quantity"], sidecar["FitSteps"]) == ("10^-3 mm^2/s", "ADC", [0, 500, 1000])
    assert sidecar["verdicts"] == [["sound"], ["doubtful"]]
    for name in ("map", "map_std"):
        values, file = stored[name].values, written / "out_dicom" / f"{name}_0001.dcm"
        np.testing.assert_array_equal(nibabel.load(written / "out_nifti" / f"{name}.nii.gz").get_fdata().T, values)
        item = pydicom.dcmread(file)
        code = item.RealWorldValueMappingSequence[0].MeasurementUnitsCodeSequence[0]
        assert (code.CodeValue, item.PixelPaddingValue) == ("10*-3.mm2/s", 0)
        assert item.SeriesDescription.startswith("ADC") and "(10^-3 mm^2/s) x1e3" in item.SeriesDescription
        np.testing.assert_allclose(np.where(item.pixel_array, true_values(item), np.nan), values[0], atol=2e-4)
    assert Image.open(written / "out.png").height > 4 * 260
    assert "ADC map (10^-3 mm^2/s)" in (written / "out_map.hdr").read_text()


def test_the_dicom_of_a_map_is_valid(written):
    if not (program := shutil.which("dciodvfy")):
        pytest.skip("dicom3tools is not installed")
    said = subprocess.run([program, written / "out_dicom" / "map_0001.dcm"], capture_output=True, text=True).stderr
    assert "MRImage" in said and "Error" not in said


def test_roi_measures_the_map_and_leaves_out_what_has_no_fit(written, capsys):
    stored, truth = load_result(written / "out.h5")["map"].values[0], maps.study("adc").truth
    regions = {"tissue": Box(20, 16, 26, 22), "all": Box(0, 0, 47, 39), "air": Box(0, 0, 1, 1)}
    (frame,) = measure_result(written / "out.h5", regions, slice=0)
    tissue, whole = frame.estimates
    assert tissue.mean == pytest.approx(truth[16:23, 20:27].mean(), abs=3 * tissue.std) and tissue.std < 0.02
    assert whole.pixels == np.isfinite(stored).sum() and whole.mean == pytest.approx(np.nanmean(stored))
    assert "region 'air' leaves out 4 of its 4 pixels: no fit" in frame.warnings
    assert len(measure_result(written / "out.h5", regions, slice=0, series="image")) == 3
    assert main(["roi", str(written / "out.h5"), "--box", "20,16,26,22,0"]) == 0
    assert capsys.readouterr().out.startswith("ADC in 10^-3 mm^2/s, 8 posterior samples")
    assert main(["roi", str(written / "out.h5"), "--box", "0,0,1,1,0"]) == 1


def test_what_a_server_sent_as_integers_keeps_its_marks(written, server, tmp_path):
    words = ["send", written / "scan.h5", "--port", server.port, "-o", tmp_path / "sent.h5", "--fit", "adc"]
    assert main([*map(str, words), "--b-values", "0,500,1000"]) == 0
    sent, stored = (load_result(path)["map"] for path in (tmp_path / "sent.h5", written / "out.h5"))
    np.testing.assert_allclose(sent, stored, atol=0.003)
    assert sent.units == stored.units


def test_the_viewer_reads_the_map_in_its_unit_with_its_interval(written, opened):
    stored, viewer = load_result(written / "out.h5"), opened(written / "out.h5")
    viewer.press("Home", "ArrowRight")
    viewer.point((23, 19), canvas="second")
    value, std = (float(stored[name][0, 19, 23]) for name in ("map", "map_std"))
    said = viewer.text("map-value")
    assert said.startswith("ADC ") and said.count(" 10⁻³ mm²/s") == 2
    expected = [value, std, 90, value - 1.645 * std, value + 1.645 * std]
    assert numbers(said.replace("10⁻³", "")) == pytest.approx(expected, abs=std / 19)
    assert "repetition 1 (b 500 s/mm²)" in viewer.text("title") and viewer.text("map-verdict") == "ADC map: sound"
    assert viewer.text("second-title") == "ADC (10⁻³ mm²/s)"
    viewer.point((1, 1))
    assert viewer.text("map-value") == "ADC: no fit here" and viewer.colour(1, 1, "second") == [0, 0, 0]
    assert "do not rely on 1 map (map of slice 1). The other 6 images and 1 map can" in viewer.text("verdict")


def test_the_fbirn_phantom_has_its_t2(shared, tmp_path):
    data = np.load(shared / "data" / "echoes" / "fbirn_T2_magnitude.npz")
    np.save(tmp_path / "k.npy", to_kspace(data["images"].astype(np.complex64)))
    words = ["recon", tmp_path / "k.npy", "--axes", "echo,ky,kx", "-o", tmp_path / "out.h5", "--fit", "t2"]
    assert main([*map(str, words), "--echo-times", ",".join(map(str, data["te_ms"]))]) == 0
    found = load_result(tmp_path / "out.h5")["map"].values[0]
    assert found[25:55, 25:55].mean() == pytest.approx(82, rel=0.03) and np.isnan(found[:6, :6]).all()
