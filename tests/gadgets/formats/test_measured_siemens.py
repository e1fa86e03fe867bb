"""The measured Siemens files in ../shared."""

import shutil
import subprocess

import numpy as np
import pydicom
import pytest
from PIL import Image
from scipy import ndimage

from gadgets import reconstruct_file
from gadgets.cli import main
from gadgets.formats.description import Description
from gadgets.formats.sources import open_source
from gadgets.frames.census import take_census
from gadgets.mrd.limits import Limits
from recon_core.errors import ReconError

#: Images; their matrix and field of view, readout first; and the codes of the reader's findings.
FILES = {
    "vb17_trufi_grappa2_12ch": (1, (128, 64, 1), (286, 143, 5), []),
    "vb19_gre_4ch": (1, (256, 256, 1), (256, 256, 3), ["labels-followed"]),
    "vb19_epi_4ch": (1, (128, 128, 1), (256, 256, 3), []),
    "ve11_epi_2ch": (1, (80, 80, 1), (200, 200, 4), []),
    "ve11_gre_1echo": (1, (256, 256, 1), (256, 256, 3), []),
    "ve11_gre_2ch": (1, (160, 160, 1), (200, 200, 4), []),
    "ve11_gre_3echo": (3, (256, 256, 1), (256, 256, 3), []),
    "ve11_gre_3echo_bipolar": (3, (256, 256, 1), (256, 256, 3), []),
    "ve11_se_32ch": (1, (64, 64, 1), (128, 128, 30), ["matrix-inferred"]),
    "ve12_7t_oblique": (1, (256, 256, 1), (224, 224, 3), []),
    "xa61_brain_16ch": (1, (128, 128, 1), (256, 256, 3), ["matrix-inferred"]),
    "xa61_brain_bodycoil": (1, (128, 128, 1), (256, 256, 3), ["matrix-inferred"]),
}


@pytest.fixture(scope="module")
def folder(shared):
    return shared / "data" / "siemens"


@pytest.mark.parametrize("name", FILES)
def test_number_matrix_and_size(folder, name):
    with open_source(folder / f"{name}.dat") as source:
        census, header = take_census(source.header, source.acquisitions(), Limits()), source.header
    assert (len(census.images), *header.encoding_space().recon, [one.code for one in header.findings]) == FILES[name]


@pytest.mark.parametrize(
    ("name", "other"),
    [
        ("ve11_gre_3echo", "ve11_gre_3echo_bipolar"),
        ("ve11_gre_3echo_bipolar", "ve11_gre_3echo"),
        ("ve11_gre_3echo", "ve11_gre_1echo"),
        ("ve11_gre_1echo", "ve12_7t_oblique"),
        ("vb19_gre_4ch", "ve11_gre_1echo"),
        ("ve12_7t_oblique", "vb19_gre_4ch"),
    ],
)
def test_the_sequence_of_another_scan_is_refused(folder, name, other):
    description = Description(sequence=folder / f"{other}.seq")
    with (
        pytest.raises(ReconError, match="does not fit the data"),
        open_source(folder / f"{name}.dat", None, description),
    ):
        pass


def test_the_dicom_is_the_consoles_image_at_the_same_places_in_the_patient(folder, tmp_path):
    assert main(["recon", str(folder / "vb19_gre_4ch.dat"), "-o", str(tmp_path / "a.h5"), "--dicom"]) == 0
    path = min((tmp_path / "a_dicom").rglob("*.dcm"), key=lambda path: pydicom.dcmread(path).SeriesNumber)
    ours, console = pydicom.dcmread(path), np.load(folder / "vb19_gre_4ch_console.npz")

    def steps(image):
        return (
            np.reshape(np.array(image["ImageOrientationPatient"], float), (2, 3))[::-1] * np.c_[image["PixelSpacing"]]
        )

    places = console["ImagePositionPatient"] + np.moveaxis(np.indices((256, 256)), 0, -1) @ steps(console)
    geometry = {name: np.array(ours.get(name), float) for name in ("ImageOrientationPatient", "PixelSpacing")}
    indices = (places - np.array(ours.ImagePositionPatient, float)) @ np.linalg.pinv(steps(geometry))
    sampled = ndimage.map_coordinates(ours.pixel_array.astype(float), np.moveaxis(indices, -1, 0), order=1)
    assert np.corrcoef(sampled.ravel(), console["pixels"].ravel())[0, 1] > 0.997
    if shutil.which("dcm2pnm"):
        subprocess.run(["dcm2pnm", "+Wi", "1", "+on", path, tmp_path / "a.png"], check=True)
        shown = np.array(Image.open(tmp_path / "a.png"))
        assert np.corrcoef(shown.ravel(), ours.pixel_array.ravel())[0, 1] > 0.99 and shown.max() > 200


def test_bipolar_echoes_have_one_orientation_and_a_still_phantom_has_no_motion(folder):
    result = reconstruct_file(folder / "ve11_gre_3echo_bipolar.dat")
    first, *others = result["mean"].values[:, 0]
    for echo in others:
        as_it_is, mirrored = (np.corrcoef(first.ravel(), one.ravel())[0, 1] for one in (echo, echo[:, ::-1]))
        assert as_it_is > 0.95 > 0.85 > mirrored
    assert "doubtful" not in result["verdict"].values
