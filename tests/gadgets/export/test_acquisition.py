"""What DICOM and NIfTI say of the sequence, and of the libraries that made the images."""

import json
import platform
from pathlib import Path

import nibabel
import numpy as np
import pydicom
import pytest
import scipy

from gadgets import load_result
from gadgets.cli import main
from gadgets.export.provenance import Provenance
from recon_core.settings import Settings
from recon_core.version import VERSION
from tests.support.layouts import COLUMNS, HEADER, ROWS, full_kspace, lines_of
from tests.support.online import Scan, small_scan
from tests.support.results import finished_slice, header_xml, write_slices

ROOT = Path(__file__).parents[3]


def exported(folder):
    """The first DICOM image, the NIfTI header and the sidecar of the mean."""
    sidecar = json.loads((folder / "out_nifti/mean.json").read_text())
    nifti = nibabel.load(folder / "out_nifti/mean.nii.gz").header
    return pydicom.dcmread(folder / "out_dicom/mean_0001.dcm"), nifti, sidecar


def reconstructed(scan, folder, *flags):
    words = ["recon", scan.write(folder / "scan.h5"), "-o", folder / "out.h5", "--max-steps", 20, "--dicom", "--nifti"]
    assert main([*map(str, words), *flags]) == 0
    return exported(folder)


@pytest.mark.parametrize(
    ("vendor", "protocol", "sequence", "is_inverted"),
    [
        ("SIEMENS", "SNR_R3", {"TR": "219.6", "TI": "300", "sequence_type": "SSFP"}, False),
        ("Siemens Healthineers", "first_tse_spair", {"TR": "4000", "TI": "300"}, False),
        ("SIEMENS", "gre", {"TR": "10", "TI": "900"}, False),
        ("SIEMENS", "gre", {"TR": "10", "TI": "300", "sequence_type": "IRFlash"}, True),
        ("SIEMENS", "DE_tfl_psir_sax", {"TR": "700", "TI": "300"}, True),
        ("SIEMENS", "t1_sag", {"TR": "2300", "TI": "900"}, True),
        ("GE", "gre", {"TR": "10", "TI": "300"}, True),
    ],
)
def test_a_siemens_inversion_time_needs_a_sign_of_an_inversion(tmp_path, vendor, protocol, sequence, is_inverted):
    xml = header_xml(
        acquisitionSystemInformation={"systemVendor": vendor},
        measurementInformation={"protocolName": protocol},
        sequenceParameters=sequence,
    )
    write_slices(tmp_path / "out.h5", xml=xml, dicom=True, nifti=True)
    item, _, sidecar = exported(tmp_path)
    assert ["IR" in item.ScanningSequence, "InversionTime" in item, "InversionTime" in sidecar] == [is_inverted] * 3


@pytest.mark.parametrize(("depth", "slices", "kind"), [(2, 1, "2D"), (4, 4, "2D"), (4, 1, "3D")])
def test_an_older_result_is_a_volume_only_if_its_matrix_counts_partitions(tmp_path, depth, slices, kind):
    header = HEADER.but(encoded=(COLUMNS, ROWS, depth), counts=(("slice", slices),))
    write_slices(tmp_path / "out.h5", xml=header.xml, dicom=True, nifti=True)
    item, _, sidecar = exported(tmp_path)
    assert item.MRAcquisitionType == sidecar["MRAcquisitionType"] == kind


def test_a_cartesian_slice_is_2d_whatever_its_matrix_and_records_its_libraries(tmp_path):
    scan = Scan(HEADER.but(encoded=(COLUMNS, ROWS, 8)).xml, lines_of(full_kspace()))
    item, nifti, sidecar = reconstructed(scan, tmp_path, "--report")
    assert item.MRAcquisitionType == sidecar["MRAcquisitionType"] == "2D"
    assert (item.InPlanePhaseEncodingDirection, sidecar["PhaseEncodingAxis"]) == ("COL", "j")
    assert nifti.get_dim_info() == (0, 1, 2)
    versions = {"python": platform.python_version(), "numpy": np.__version__, "scipy": scipy.__version__}
    assert versions.items() <= sidecar["libraries"].items()
    assert {"numba", "sigpy", "pywavelets", "finufft", "ismrmrd", "h5py"} <= set(sidecar["libraries"])
    assert json.loads(load_result(tmp_path / "out.h5").attrs["libraries"]) == sidecar["libraries"]
    assert f"numpy {np.__version__}" in item.ContributingEquipmentSequence[0].SoftwareVersions
    assert scipy.__version__ in (tmp_path / "out.html").read_text(encoding="utf-8").partition("Libraries")[2][:2000]


def test_a_radial_cine_has_a_time_step_and_no_phase_encoding_though_its_header_does_not_say_radial(tmp_path):
    scan = small_scan(trajectory="radial", matrix=(24, 24), phases=4, acceleration=1)
    item, nifti, sidecar = reconstructed(scan._replace(xml=scan.xml.replace(">radial<", ">other<")), tmp_path)
    assert "InPlanePhaseEncodingDirection" not in item and "PhaseEncodingAxis" not in sidecar
    assert nifti.get_dim_info() == (None, None, 2)
    assert (nifti.get_zooms()[3], nifti.get_xyzt_units()) == (0.25, ("mm", "sec"))


@pytest.mark.parametrize(
    ("counter", "ticks", "times", "step"),
    [
        ("repetition", (1000, 1800, 2600), [0, 2, 4], 2),
        ("repetition", (34_559_600, 400, 1200), [0, 2, 4], 2),
        ("phase", (1000, 1016, 1032), [0, 0.04, 0.08], 0.04),
        ("repetition", (1000, 1400, 5000), [0, 1, 10], None),
        ("repetition", (0, 0, 0), None, None),
        ("contrast", (1000, 1002, 1004), None, None),
    ],
    ids=["even", "midnight", "real time", "uneven", "no stamps", "echoes"],
)
def test_frames_that_follow_each_other_evenly_have_a_time_step(tmp_path, counter, ticks, times, step):
    frames = [finished_slice(acquisition_time_stamp=tick, **{counter: index}) for index, tick in enumerate(ticks)]
    write_slices(tmp_path / "out.h5", frames, dicom=True, nifti=True)
    _, nifti, sidecar = exported(tmp_path)
    assert sidecar.get("FrameTimesStart") == times
    assert (nifti.get_zooms()[3], nifti.get_xyzt_units()[1]) == (pytest.approx(step or 1), "sec" if step else "unknown")


def test_the_sidecar_has_the_warnings_of_the_images_and_of_the_scan_once_each(tmp_path):
    slices = [finished_slice(position=(0, 0, 4 * index), slice=index, warnings=["Not converged."]) for index in (0, 1)]
    notices = ["slice 0: Not converged.", "3 lines hold no samples."]
    write_slices(tmp_path / "out.h5", slices, notices=notices, dicom=True, nifti=True)
    assert exported(tmp_path)[2]["warnings"] == ["Not converged.", "3 lines hold no samples."]


def test_a_record_too_long_for_dicom_keeps_the_options_that_were_given():
    made = Provenance.of(Settings(seed=3), reading={"group": "g" * 500})
    assert json.loads(made.to_short_json(1024))["options"] == {"seed": 3}


def test_the_citation_is_of_this_release():
    assert f"\nversion: {VERSION}\n" in (ROOT / "CITATION.cff").read_text()


def test_epi_has_the_times_that_distortion_correction_needs(tmp_path):
    flags = ["--trajectory", "epi", "--multiband", "2", "--shots", "2", "--matrix", "48", "40", "--coils", "12"]
    assert main(["simulate", "-o", str(tmp_path / "scan.h5"), *flags]) == 0
    words = [tmp_path / "scan.h5", "-o", tmp_path / "out.h5", "--dicom", "--nifti", "--report", "--max-steps", 40]
    assert main(["recon", *map(str, words)]) == 0
    dicom, nifti, sidecar = exported(tmp_path)
    spacing = (100 + 240 + 100) * 1e-6  # the lobe of the readout; four lines lie between two echoes
    assert sidecar["EchoSpacing"] == pytest.approx(spacing) and sidecar["EchoStride"] == 4
    assert sidecar["EffectiveEchoSpacing"] == pytest.approx(spacing / 4)
    assert sidecar["TotalReadoutTime"] == pytest.approx(47 * spacing / 4)
    assert (sidecar["MultibandAccelerationFactor"], sidecar["EchoTrainLength"]) == (2, 12)
    assert nifti.get_data_shape() == (40, 48, 2) and nifti.get_zooms()[2] == 5
    assert (dicom.ScanningSequence, dicom.EchoTrainLength) == ("EP", 12)
    assert "Effective echo spacing 0.11 ms, total readout time 5.17 ms." in dicom.ImageComments


def test_info_describes_epi_and_bart_is_not_given_it(tmp_path, capsys):
    path = small_scan(trajectory="epi", multiband=2, slices=2, coils=12).write(tmp_path / "scan.h5")
    assert main(["info", str(path)]) == 0
    said = capsys.readouterr().out
    assert all(text in said for text in ("echo-planar, in 1 shot", "the navigators", "2 slices, each shifted by 0.5"))
    assert main(["convert", str(path), "-o", str(tmp_path / "k.cfl")]) == 1
    assert "BART's k-space cannot hold" in capsys.readouterr().err
