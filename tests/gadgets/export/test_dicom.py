import json
import shutil
import subprocess

import nibabel
import numpy as np
import pydicom
import pytest
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image
from pydicom.pixels import apply_modality_lut
from scipy.spatial.transform import Rotation

from gadgets.export.dicom_fields import fitted
from recon_core.simulation import asymmetric_object
from tests.support.results import finished_slice, header_xml, true_values, with_series, write_slices

FULL = {
    "subjectInformation": {
        "patientName": "TEST^PHANTÖM", "patientID": "P1", "patientBirthdate": "2001-02-03", "patientGender": "O",
        "patientWeight_kg": "5.5",
    },
    "studyInformation": {
        "studyDate": "2020-04-05", "studyTime": "13:14:15", "studyID": "S1", "accessionNumber": "42",
        "studyInstanceUID": "2.25.1234", "studyDescription": "R&D <test>", "bodyPartExamined": "brain",
    },
    "measurementInformation": {"patientPosition": "HFS", "frameOfReferenceUID": "2.25.99", "initialSeriesNumber": "7"},
    "acquisitionSystemInformation": {"systemVendor": "TEST", "systemFieldStrength_T": "2.89"},
    "sequenceParameters": {"TR": "500", "TE": "12.5", "flipAngle_deg": "70"},
}  # fmt: skip
AWKWARD = "../..\\a\n<b>^^^^^^=é=x=y" + "測" * 80
MALFORMED = {section: dict.fromkeys(values, AWKWARD) for section, values in FULL.items()}


def read_series(tmp_path, name):
    return [pydicom.dcmread(path) for path in sorted((tmp_path / "out_dicom").glob(f"{name}_*.dcm"))]


@pytest.mark.parametrize("unit", [1e-7, 1, 1e8])
def test_each_series_has_one_scale_that_gives_its_values_back(tmp_path, unit):
    slices = [finished_slice(asymmetric_object((24, 31)) * unit * (1 + index), slice=index) for index in range(3)]
    write_slices(tmp_path / "out.h5", slices, dicom=True)
    for place, name in enumerate(("mean", "std")):
        series = read_series(tmp_path, name)
        assert len({(item.SeriesInstanceUID, item.RescaleSlope, item.WindowWidth) for item in series}) == 1
        for item, finished in zip(series, slices, strict=True):
            values = finished.images[place].data[0, 0]
            np.testing.assert_allclose(true_values(item), values, atol=values.max() * 3e-5)
        top = apply_modality_lut(item.pixel_array, item).max()
        assert item.WindowCenter + item.WindowWidth / 2 == pytest.approx(top, rel=0.01)


@pytest.mark.parametrize(("peak", "powers"), [(2e-4, (9, 9)), (300, (0, 0)), (5e4, (0, 0)), (2e12, (-7, -7))])
def test_rescaled_values_are_true_if_they_can_be_shown_and_else_say_their_factor(tmp_path, peak, powers):
    finished = finished_slice(np.linspace(0, peak, 24 * 32).reshape(24, 32))
    write_slices(tmp_path / "out.h5", [finished], dicom=True)
    for name, image, power in zip(("mean", "std"), finished.images, powers, strict=True):
        (item,) = read_series(tmp_path, name)
        assert apply_modality_lut(item.pixel_array, item).max() == pytest.approx(image.data.max() * 10.0**power, 1e-4)
        assert item.SeriesDescription.partition(" x1e")[2] == (str(power) if power else "")
        assert (f"times 1e{power}." in item.ImageComments) == bool(power)


@pytest.mark.skipif(not shutil.which("dcm2pnm"), reason="needs dcm2pnm, from DCMTK")
@pytest.mark.parametrize("peak", [1e-20, 3e-3, 1, 15, 1e12])
def test_dcmtk_shows_every_series_of_a_result_in_raw_units(tmp_path, peak):
    ramp = np.linspace(0, 1, 24 * 32).reshape(24, 32)
    finished = with_series(with_series(finished_slice(peak * ramp), 5, [6.2 * ramp - 3.1]), 7, [ramp])
    write_slices(tmp_path / "out.h5", [finished], dicom=True)
    for name, expected in (("mean", ramp), ("std", (ramp + 0.1) / 1.1), ("phase", ramp), ("contrast_recovery", ramp)):
        command = ["dcm2pnm", "+Wi", "1", tmp_path / f"out_dicom/{name}_0001.dcm", tmp_path / "shown.pgm"]
        subprocess.run(command, check=True, capture_output=True)
        np.testing.assert_allclose(Image.open(tmp_path / "shown.pgm"), 255 * expected, atol=3)


def test_patient_study_and_provenance_are_carried_over(tmp_path):
    write_slices(tmp_path / "out.h5", [finished_slice(warnings=["Not converged."])], header_xml(**FULL), dicom=True)
    (mean,), (std,) = read_series(tmp_path, "mean"), read_series(tmp_path, "std")
    for item in (mean, std):
        assert (item.PatientName, item.PatientID, item.PatientBirthDate) == ("TEST^PHANTÖM", "P1", "20010203")
        assert (item.StudyInstanceUID, item.StudyDate, item.StudyTime) == ("2.25.1234", "20200405", "131415")
        assert (item.StudyDescription, item.AccessionNumber, item.FrameOfReferenceUID) == (
            "R&D <test>",
            "42",
            "2.25.99",
        )
        assert (item.RepetitionTime, item.EchoTime) == (500, 12.5)
        assert "Not converged." in item.ImageComments and "not a medical device" in item.ImageComments
        made = json.loads(item.DerivationDescription)
        assert (made["format_version"], made["seed"], made["options"]["sampler"]) == (1, 7, "langevin")
    assert (mean.SeriesNumber, std.SeriesNumber) == (701, 702)
    assert mean.SeriesInstanceUID != std.SeriesInstanceUID and mean.SOPInstanceUID != std.SOPInstanceUID


def test_series_share_a_study_and_frame_that_the_header_lacks(tmp_path):
    write_slices(tmp_path / "out.h5", dicom=True)
    (mean,), (std,) = read_series(tmp_path, "mean"), read_series(tmp_path, "std")
    assert mean.StudyInstanceUID == std.StudyInstanceUID and mean.StudyInstanceUID.is_valid
    assert mean.FrameOfReferenceUID == std.FrameOfReferenceUID


@given(
    keyword=st.sampled_from(["PatientName", "PatientID", "StudyID", "BodyPartExamined", "StudyDate", "StudyTime",
                             "PatientWeight", "StudyInstanceUID"]),
    text=st.text(st.characters(codec="utf-8"), max_size=90) | st.sampled_from([AWKWARD, "nan", "1e999", "1.02"]),
)  # fmt: skip
def test_any_header_text_becomes_one_valid_value(keyword, text):
    kind = pydicom.datadict.dictionary_VR(keyword)
    element = pydicom.DataElement(keyword, kind, fitted(keyword, text), validation_mode=pydicom.config.RAISE)
    assert element.VM <= 1


@pytest.mark.skipif(not shutil.which("dciodvfy"), reason="needs dciodvfy, from dicom3tools")
@pytest.mark.parametrize("sections", [FULL, {}, MALFORMED], ids=["full", "bare", "malformed"])
@pytest.mark.parametrize("axes", [Rotation.from_euler("xyz", [0.4, -0.3, 1.1]).as_matrix(), np.zeros((3, 3))])
def test_dciodvfy_finds_no_error(tmp_path, sections, axes):
    pixels = asymmetric_object((23, 31)) * 1e-7
    slices = [finished_slice(pixels, axes[2] * 5 * index, axes, warnings=[AWKWARD], slice=index) for index in range(2)]
    write_slices(tmp_path / "out.h5", slices, header_xml(**sections), dicom=True)
    files = sorted((tmp_path / "out_dicom").iterdir())
    assert [path.name for path in files] == ["mean_0001.dcm", "mean_0002.dcm", "std_0001.dcm", "std_0002.dcm"]
    for command in [*(["dciodvfy", path] for path in files), ["dcentvfy", *files]]:
        verdict = subprocess.run(command, capture_output=True, text=True, errors="replace")
        assert "Error" not in verdict.stderr and verdict.returncode == 0, verdict.stderr


def series_of(tmp_path, sequence, **ranges):
    """Three interleaved slices, whose pixels tell their height and frame, for each value of one counter."""
    ((counter, count),) = ranges.items()
    slices = [
        finished_slice(
            np.full((24, 32), 100.0 * value + height + 1), (0, 0, height), slice=index, **{counter: value},
            physiology_time_stamp=(16 * value + 4, 0, 0),
        )
        for value in range(count)
        for index, height in enumerate((0, 8, 4))
    ]  # fmt: skip
    limit = f"<encodingLimits><{counter}><maximum>{count - 1}</maximum></{counter}></encodingLimits>"
    sections = f"<encoding>{limit}</encoding><sequenceParameters>{sequence}</sequenceParameters>"
    write_slices(
        tmp_path / "out.h5", slices, f"<ismrmrdHeader>{sections}</ismrmrdHeader>".encode(), dicom=True, nifti=True
    )
    return read_series(tmp_path, "mean"), json.loads((tmp_path / "out_nifti/mean.json").read_text())


@pytest.mark.skipif(not shutil.which("dcm2niix"), reason="needs dcm2niix")
def test_dcm2niix_stacks_interleaved_slices_with_repetitions(tmp_path):
    series_of(tmp_path, "<TR>2000</TR>", repetition=2)
    subprocess.run(
        ["dcm2niix", "-f", "series%s", "-o", tmp_path, tmp_path / "out_dicom"], check=True, capture_output=True
    )
    volume = nibabel.as_closest_canonical(nibabel.load(tmp_path / "series1.nii"))
    np.testing.assert_allclose(volume.get_fdata()[0, 0], [[1, 101], [5, 105], [9, 109]], atol=0.01)
    assert volume.header.get_zooms()[2] == 4


@pytest.mark.parametrize(
    ("counter", "sequence", "keyword", "key", "times"),
    [
        ("contrast", "<TE>2.5</TE><TE>7</TE>", "EchoTime", "EchoTime", [2.5, 7]),
        ("contrast", "<TE>3</TE><TI>120</TI><TI>900</TI>", "InversionTime", "InversionTime", [120, 900]),
        ("set", "<TE>3</TE><TI>120</TI><TI>900</TI>", "InversionTime", "InversionTime", [120, 900]),
        ("phase", "<TE>3</TE>", "TriggerTime", "TriggerDelayTime", [10, 50]),
    ],
)
def test_each_image_has_its_own_times_and_the_sidecar_has_them_in_seconds(
    tmp_path, counter, sequence, keyword, key, times
):
    series, sidecar = series_of(tmp_path, f"<TR>40</TR>{sequence}", **{counter: 2})
    assert [item[keyword].value for item in series] == np.repeat(times, 3).tolist()
    assert sidecar[key] == pytest.approx(np.divide(times, 1000))
    assert (sidecar["RepetitionTime"], sidecar["SliceThickness"], sidecar["OrientationKnown"]) == (0.04, 4, True)


def test_phase_is_typed_as_phase(tmp_path):
    finished = finished_slice()
    finished.images.append(finished_slice(np.linspace(-3, 3, 24 * 32).reshape(24, 32)).images[0])
    finished.images[-1].image_series_index = 5
    write_slices(tmp_path / "out.h5", [finished], dicom=True)
    assert [read_series(tmp_path, name)[0].ImageType[2] for name in ("mean", "std", "phase")] == ["M", "M", "P"]


def test_every_export_of_a_scan_joins_one_study_and_another_scan_does_not(tmp_path):
    studies = []
    for name, protocol in (("a", "T1"), ("b", "T1"), ("c", "T2")):
        write_slices(
            tmp_path / name / "out.h5", xml=header_xml(measurementInformation={"protocolName": protocol}), dicom=True
        )
        (item,) = read_series(tmp_path / name, "mean")
        studies.append((item.StudyInstanceUID, item.FrameOfReferenceUID))
    assert studies[0] == studies[1] and not set(studies[0]) & set(studies[2])
