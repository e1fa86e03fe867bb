import json

import nibabel
import numpy as np
import pytest

from tests.support.results import AXIAL, finished_slice, listing, write_slices

SAGITTAL = np.array([[0, 1, 0], [0, 0, 1], [1, 0, 0]])


def level(value, position, axes=AXIAL, **counters):
    return finished_slice(np.full((24, 32), float(value)), position, axes, **counters)


def volumes(tmp_path, slices):
    write_slices(tmp_path / "out.h5", slices, nifti=True)
    return [nibabel.load(path) for path in sorted((tmp_path / "out_nifti").glob("mean*.nii.gz"))]


def test_interleaved_slices_are_stacked_by_place_with_frames_last(tmp_path):
    heights = [0, 12, 6]
    slices = [
        level(100 * contrast + height, (0, 0, height), slice=index, contrast=contrast)
        for contrast in range(2)
        for index, height in enumerate(heights)
    ]
    (volume,) = volumes(tmp_path, slices)
    assert volume.shape == (32, 24, 3, 2) and volume.get_data_dtype() == np.float32
    assert volume.get_fdata()[0, 0].tolist() == [[0, 100], [6, 106], [12, 112]]
    expected = [[-2, 0, 0, 32], [0, -3, 0, 36], [0, 0, 6, 0], [0, 0, 0, 1]]
    for affine, code in (volume.get_sform(coded=True), volume.get_qform(coded=True)):
        np.testing.assert_allclose(affine, expected, atol=1e-5)
        assert code == 1
    assert listing(tmp_path / "out_nifti") == ["mean.json", "mean.nii.gz", "std.json", "std.nii.gz"]
    description = json.loads((tmp_path / "out_nifti/std.json").read_text())
    assert [frame["contrast"] for frame in description["frames"]] == [0, 1]
    assert (description["format_version"], description["seed"]) == (1, 7)
    assert b"seed 7" in volume.header["descrip"].item()


@pytest.mark.parametrize(
    ("places", "count"),
    [
        ([((0, 0, 0), AXIAL)], 1),
        ([((0, 0, height), AXIAL) for height in (0, 5, 10, 20, 25)], 2),
        ([((0, 0, 0), AXIAL), ((0, 0, 5), AXIAL), ((3, 1, 2), SAGITTAL)], 2),
        ([((0, 0, 0), AXIAL), ((40, 0, 0), AXIAL)], 2),
        ([((index, 0, 5 * index), AXIAL) for index in range(3)], 1),
        ([((0, 0, 5 * index), np.diag([1, -1, 1])) for index in range(3)], 1),
    ],
    ids=["single", "gap", "localiser", "side by side", "sheared", "left-handed"],
)
def test_every_slice_keeps_its_place_in_any_arrangement(tmp_path, places, count):
    found = volumes(tmp_path, [level(index, *place, slice=index) for index, place in enumerate(places)])
    assert len(found) == count and sum(volume.shape[2] for volume in found) == len(places)
    for volume in found:
        for depth, index in enumerate(volume.get_fdata()[0, 0].astype(int)):
            position, axes = places[index]
            for affine, code in (volume.get_sform(coded=True), volume.get_qform(coded=True)):
                if code:
                    point = nibabel.affines.apply_affine(affine, (17, 14, depth)) * (-1, -1, 1)
                    np.testing.assert_allclose(point, position + 2 * axes[0] + 6 * axes[1], atol=1e-3)


def test_scan_without_geometry_is_stacked_by_its_counter_and_not_called_scanner_space(tmp_path):
    (volume,) = volumes(tmp_path, [level(index, (0, 0, 0), np.zeros((3, 3)), slice=index) for index in range(3)])
    assert volume.get_fdata()[0, 0].tolist() == [0, 1, 2] and volume.header.get_zooms() == (2, 3, 4)
    assert volume.header["sform_code"] != 1
