"""What `send` saves, and what can be made of it."""

import h5py
import ismrmrd
import nibabel
import numpy as np
import pytest

from gadgets.cli import main
from gadgets.commands.send import _latest
from tests.support.layouts import COILS, OVERSAMPLED, ROWS, full_kspace, noise, oversample
from tests.support.online import assert_same_series, offline, read_images, running, small_scan, values


@pytest.fixture(scope="module")
def send(tmp_path_factory):
    with running("serve", tmp_path_factory.mktemp("server"), "--workers", 2, "--max-steps", 40) as server:

        def send(source, output):
            assert main(["send", str(source), "-o", str(output), "--port", str(server.port)]) == 0

        yield send


def test_the_same_scan_gets_the_same_integers_and_export_opens_them(send, tmp_path):
    scan = small_scan(slices=4)
    for line in scan.split_noise()[1].lines:
        line.data[:] *= (1, 1.3, 0.8, 1.2)[line.idx.slice]
    source = scan.write(tmp_path / "scan.h5")
    for name in "abc":
        send(source, f"{tmp_path / name}/")
    first, *others = (read_images(tmp_path / name / "scan.h5") for name in "abc")
    assert all(np.array_equal(a.data, b.data) for other in others for a, b in zip(first, other, strict=True))
    assert main(["export", str(tmp_path / "a/scan.h5"), "--png", "--dicom", "--nifti", "--report"]) == 0
    means = [values(image)[0, 0] for image in first if image.image_series_index == 1]
    stacked = nibabel.load(tmp_path / "a/scan_nifti/mean.nii.gz").get_fdata().T
    np.testing.assert_allclose(np.sort(stacked, None), np.sort(means, None), rtol=1e-5)


def test_only_the_last_image_of_an_index_is_kept():
    places = [(1, 1), (2, 1), (1, 2), (1, 1), (3, 0), (3, 0)]
    images = [
        ismrmrd.Image.from_array(np.full((2, 2), arrival, np.float32), image_series_index=series, image_index=index)
        for arrival, (series, index) in enumerate(places)
    ]
    assert sorted(image.data.max() for image in _latest(images)) == [1, 2, 3, 4, 5]


def test_a_fastmri_file_is_sent_as_it_is_replayed(send, tmp_path):
    """Its header describes the scan before padding, as that of a fastMRI knee does."""
    kspace = oversample(full_kspace(noise_std=0)) + noise((COILS, ROWS, 96))
    kspace[:, :3] = kspace[:, -2:] = 0
    with h5py.File(tmp_path / "file1.h5", "w") as file:
        file["kspace"] = kspace.swapaxes(1, 2)[None]
        file["ismrmrd_header"] = OVERSAMPLED.but(lines=(0, 34, 17), vendor="SIEMENS").xml
    send(tmp_path / "file1.h5", tmp_path / "sent.h5")
    assert_same_series(read_images(tmp_path / "sent.h5"), offline(tmp_path / "file1.h5", tmp_path))
    assert main(["export", str(tmp_path / "sent.h5"), "--nifti"]) == 0
    header = nibabel.load(tmp_path / "sent_nifti/mean.nii.gz").header
    assert header["sform_code"] == header["qform_code"] == 0
