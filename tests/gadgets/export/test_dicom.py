import json
import shutil
import subprocess

import numpy as np
import pydicom
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pydicom.pixels import apply_modality_lut
from scipy.spatial.transform import Rotation

from gadgets.export.dicom_fields import fitted
from recon_core.simulation import asymmetric_object
from tests.support.results import finished_slice, header_xml, write_slices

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
            np.testing.assert_allclose(apply_modality_lut(item.pixel_array, item), values, atol=values.max() * 3e-5)
        assert series[-1].WindowCenter + series[-1].WindowWidth / 2 == pytest.approx(values.max(), rel=0.01)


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
