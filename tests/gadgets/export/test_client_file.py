"""Exports of what gadgetron_ismrmrd_client saves: images as they came, in a group named by time, and no header."""

import copy
import json

import ismrmrd
import nibabel
import numpy as np
import pydicom
import pytest

from gadgets.cli import main
from gadgets.export.result import open_result
from tests.support.online import QUICK, small_scan, through_gadget, values

FIRST, SECOND = "2024-05-06 07:08:09", "2024-05-06 07:09:00"
ECHOES = "<sequenceParameters><TR>50</TR><TE>4</TE><TE>9.5</TE></sequenceParameters></ismrmrdHeader>"


def stamped(scan, measurement):
    for number, line in enumerate(scan.lines):
        line.measurement_uid, line.acquisition_time_stamp = measurement, 1000 + number
    return scan._replace(xml=scan.xml.replace("</ismrmrdHeader>", ECHOES))


@pytest.fixture(scope="module")
def scan():
    return stamped(small_scan(slices=2, contrasts=2), 7)


@pytest.fixture(scope="module")
def images(scan):
    return through_gadget(scan.for_gadget(QUICK | {"pixels": "integer"})).images


@pytest.fixture(scope="module")
def volume():
    return through_gadget(stamped(small_scan(slices=8, volume=True, matrix=(32, 16)), 8).for_gadget()).images


def save(path, images, group=FIRST):
    with ismrmrd.Dataset(path, group) as dataset:
        for image in images:
            dataset.append_image(f"image_{image.image_series_index}", image)
    return path


def export(path, *flags):
    return main(["export", str(path), *map(str, flags)])


def dicom_files(path):
    return [pydicom.dcmread(file) for file in sorted(path.with_name(f"{path.stem}_dicom").glob("mean_*"))]


def test_images_in_any_order_are_exported_in_every_format(images, tmp_path, caplog):
    path = save(tmp_path / "out.h5", [images[row] for row in np.random.default_rng(0).permutation(len(images))])
    assert export(path, "--png", "--dicom", "--nifti", "--report") == 0
    assert "--scan RAW.h5 adds them" in caplog.text
    assert (tmp_path / "out.png").stat().st_size and (tmp_path / "out.html").stat().st_size
    stacks = {
        n: nibabel.load(tmp_path / f"out_nifti/{name}.nii.gz").get_fdata() for n, name in [(1, "mean"), (2, "std")]
    }
    for image in images:
        found = stacks[image.image_series_index][:, :, image.slice, image.contrast].T
        np.testing.assert_allclose(found, values(image)[0, 0], rtol=1e-5)
    found = [(file.EchoTime, file.MRAcquisitionType, file.PatientName) for file in dicom_files(path)]
    assert found == [(4, "2D", "")] * 2 + [(9.5, "2D", "")] * 2


def test_a_volume_is_3d_and_shares_no_study_with_another_scan(images, volume, tmp_path):
    paths = save(tmp_path / "slices.h5", images), save(tmp_path / "volume.h5", volume, "dataset")
    assert export(*paths, "--dicom") == 0
    (other, *_), files = map(dicom_files, paths)
    assert [(file.InstanceNumber, file.MRAcquisitionType) for file in files] == [(n, "3D") for n in range(1, 9)]
    assert files[0].StudyInstanceUID != other.StudyInstanceUID
    assert files[0].FrameOfReferenceUID != other.FrameOfReferenceUID


def test_the_raw_scan_gives_the_header_whichever_group_holds_it(scan, images, tmp_path, caplog):
    raw = stamped(small_scan(), 9).with_sections("").write(tmp_path / "raw.h5")
    with ismrmrd.Dataset(raw, "second") as dataset:
        dataset.write_xml_header(scan.xml)
        for line in scan.lines:
            dataset.append_acquisition(line)
    path = save(tmp_path / "out.h5", images)
    assert export(path, "--dicom", "--nifti", "--scan", raw) == 0
    assert "has no header" not in caplog.text
    assert {str(file.PatientName) for file in dicom_files(path)} == {"TEST^PHANTOM"}
    assert json.loads((tmp_path / "out_nifti/mean.json").read_text())["RepetitionTime"] == 0.05


def test_a_group_is_chosen_among_several_runs(images, volume, tmp_path):
    path = save(save(tmp_path / "out.h5", images), volume, SECOND)
    assert export(path, "--nifti", "--group", SECOND) == 0
    assert nibabel.load(tmp_path / "out_nifti/mean.nii.gz").shape == (16, 32, 8)


def test_images_saved_beside_the_raw_data_are_found(scan, images, tmp_path):
    path = save(scan.write(tmp_path / "both.h5"), images)
    with open_result(path, scan=path) as result:
        assert len(result.mean) == 4 and b"TEST^PHANTOM" in result.header_xml


def test_an_image_that_came_again_replaces_the_earlier_one(images, tmp_path):
    early = copy.deepcopy(images[0])
    early.data[:] = 0
    with open_result(save(tmp_path / "out.h5", [early, *images])) as result:
        assert len(result.mean) == 4 and all(pixels.any() for pixels in result.mean)


def test_what_cannot_be_exported_is_refused_in_one_line(scan, images, tmp_path, capsys):
    foreign = ismrmrd.Image.from_array(np.ones((4, 4), np.float32), image_series_index=1)
    later = copy.deepcopy(images[0])
    later.measurement_uid = 8
    one, two = save(tmp_path / "one.h5", images), save(save(tmp_path / "two.h5", images), images, SECOND)
    raw, other = scan.write(tmp_path / "raw.h5"), stamped(small_scan(), 9).write(tmp_path / "other.h5")
    cases = {
        f"export one with --group: '{FIRST}', '{SECOND}'": [two],
        "no images in group 'third'": [two, "--group", "third"],
        "did not make; use one of its chains, or `bayesrecon send`": [save(tmp_path / "foreign.h5", [foreign])],
        "do not pair up; run the scan again, with `bayesrecon send`": [save(tmp_path / "cut.h5", images[:-1])],
        "several runs in one group": [save(tmp_path / "mixed.h5", [*images, later])],
        "was not made from": [one, "--scan", other],
        "missing.h5: cannot be read": [one, "--scan", tmp_path / "missing.h5"],
        "a header of its own": [save(scan.write(tmp_path / "sent.h5"), images, "dataset"), "--scan", raw],
    }
    for cause, words in cases.items():
        assert export(*words, "--dicom") == 1
        (line,) = capsys.readouterr().err.splitlines()
        assert cause in line
    assert not list(tmp_path.glob("*_dicom"))
