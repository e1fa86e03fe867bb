"""Label files as other programs save them: each gives the pixels that were drawn, or says that it may not."""

import shutil
import subprocess

import nibabel
import numpy as np
import pytest
from nibabel.affines import from_matvec

from gadgets.regions import Box, Circle, measure_result
from recon_core.errors import ReconError
from tests.support.results import finished_slice, sampled_slice, with_series, write_slices

LABELS = np.zeros((3, 24, 32), np.uint8)
LABELS[0, 3:6, 4:9], LABELS[1:, 10:14, 20:22] = 1, 7
VOXELS = LABELS.T
#: Of the axial result, whose pixels are 2 by 3 mm and whose slices are 4 mm thick.
AFFINE = from_matvec(np.diag([-2.0, -3, 4]), [32, 36, -4])
HALVED = from_matvec(np.eye(3) / 2, [-0.25] * 3)


def shifted(*voxels):
    return AFFINE @ from_matvec(np.eye(3), voxels)


def doubled(voxels):
    return voxels.repeat(2, 0).repeat(2, 1).repeat(2, 2)


@pytest.fixture(scope="module")
def axial(tmp_path_factory):
    slices = [sampled_slice(n, 4, position=(0, 0, 4 * n - 4), slice=n) for n in range(3)]
    return write_slices(tmp_path_factory.mktemp("axial") / "out.h5", slices)


@pytest.fixture(scope="module")
def unoriented(tmp_path_factory):
    slices = [sampled_slice(n, 4, axes=np.zeros((3, 3)), slice=n) for n in range(3)]
    return write_slices(tmp_path_factory.mktemp("unoriented") / "out.h5", slices, nifti=True, dicom=True)


@pytest.fixture
def save(tmp_path):
    def saved(voxels=VOXELS, affine=AFFINE, code=1, qform=None, dtype=None, scale=None, unit="mm"):
        image = nibabel.Nifti1Image(voxels, None, dtype=dtype)
        image.set_sform(affine, code)
        image.set_qform(*qform or (None, 0))
        image.header.set_xyzt_units(unit)
        if scale:
            image.header.set_slope_inter(*scale)
        nibabel.save(image, tmp_path / "labels.nii.gz")
        return tmp_path / "labels.nii.gz"

    return saved


def measured(result, labels, **arguments):
    (frame,) = measure_result(result, labels=labels, **arguments)
    return frame


def assert_as_drawn(result, labels, warning=None):
    frame = measured(result, labels)
    assert frame.estimates == measured(result, LABELS).estimates
    assert [warning in text for text in frame.warnings] == [True] * bool(warning)


@pytest.mark.parametrize("diagonal", [(-1, -1, 1), (-2, -3, 4), (1, 1, 1), (2, 3, 4)], ids=str)
def test_labels_with_no_more_than_a_spacing_are_matched_voxel_by_voxel(axial, unoriented, save, diagonal):
    affine = np.diag([*diagonal, 1.0])
    for result in (axial, unoriented):
        assert_as_drawn(result, save(affine=affine, qform=(affine, 1)))
    with pytest.raises(ReconError, match=r"no geometry, so its shape must be \(32, 24, 3\)"):
        measured(axial, save(VOXELS[:-1], affine))


def test_labels_of_the_results_shape_in_another_place_are_doubted(axial, save):
    frame = measured(axial, save(affine=shifted(2, 0, 0)))
    assert frame.estimates == measured(axial, np.roll(LABELS, 2, 2)).estimates
    assert ["lies elsewhere in the patient" in text for text in frame.warnings] == [True]


@pytest.mark.skipif(not shutil.which("dcm2niix"), reason="needs dcm2niix")
def test_labels_drawn_on_dcm2niixs_conversion_of_a_scan_without_orientation(unoriented, tmp_path, save):
    words = ["dcm2niix", "-f", "series%s", "-o", tmp_path, unoriented.parent / "out_dicom"]
    subprocess.run(words, check=True, capture_output=True)
    image = nibabel.load(tmp_path / "series1.nii")
    drawn = VOXELS[:, ::-1]
    assert image.get_fdata()[drawn == 1].mean() == pytest.approx(measured(unoriented, LABELS).estimates[0].mean, 1e-3)
    for code in (1, 2):  # with its header, and with its affine alone
        assert_as_drawn(unoriented, save(drawn, image.affine, code))


@pytest.mark.parametrize(
    "axes", [[[0, 1], [1, 1]], [[0, 1], [1, -1]], [[1, -1], [0, -1]]], ids=["kept", "flipped", "turned"]
)
@pytest.mark.parametrize("reader", ["nibabel", "itk", "dicom"])
def test_each_programs_stand_in_for_an_orientation_is_recognised(unoriented, save, reader, axes):
    affine = {
        "nibabel": nibabel.load(unoriented.parent / "out_nifti" / "mean.nii.gz").affine,
        "itk": np.diag([-2.0, -3, 4, 1]),
        "dicom": shifted(0, 0, 1),
    }[reader]
    image = nibabel.Nifti1Image(VOXELS, affine).as_reoriented(np.array([*axes, [2, 1]]))
    assert_as_drawn(unoriented, save(np.asarray(image.dataobj), image.affine, 2))


def test_a_foreign_geometry_needs_the_exports_axes_for_a_scan_without_orientation(unoriented, save):
    assert_as_drawn(unoriented, save(affine=from_matvec(np.diag([-2, -3, 4]), [5, 6, 7])))
    with pytest.raises(ReconError, match="which way its rows run"):
        measured(unoriented, save(affine=from_matvec(np.diag([-2, 3, 4]), [5, 6, 7])))


def test_an_odd_matrix_gives_dcm2niix_and_nibabel_one_affine_so_only_the_code_tells(tmp_path, save):
    pixels = np.arange(35.0).reshape(5, 7)
    made = with_series(finished_slice(pixels, axes=np.zeros((3, 3)), size_mm=(7, 5, 1)), 6, [pixels] * 4)
    result, affine = write_slices(tmp_path / "out.h5", [made]), from_matvec(np.diag([-1, 1, 1]), [3, -2, 0])
    drawn = np.uint8(pixels == 8)[::-1].T
    assert measured(result, save(drawn, affine, 1)).estimates[0].mean == 8
    with pytest.raises(ReconError, match="which way its rows run"):
        measured(result, save(drawn, affine, 2))


@pytest.mark.parametrize(("code", "space"), [(3, "Talairach"), (4, "MNI"), (5, "a template's")])
def test_a_standard_space_is_not_taken_for_the_scanners(axial, save, code, space):
    elsewhere = AFFINE @ HALVED
    for arguments in ({"code": code}, {"code": code, "qform": (elsewhere, 1)}, {"code": 0, "qform": (elsewhere, code)}):
        with pytest.raises(ReconError, match=f"in {space} space"):
            measured(axial, save(doubled(VOXELS), elsewhere, **arguments))
    assert_as_drawn(axial, save(code=code), f"in {space} space")
    assert_as_drawn(axial, save(affine=shifted(5, 0, 0), code=code, qform=(AFFINE, 1)), "placed by the qform")


def test_an_atlas_that_lost_its_code_is_known_by_its_shape(axial, save):
    atlas = np.pad(VOXELS, [(0, 91 - 32), (0, 109 - 24), (0, 91 - 3)])
    assert_as_drawn(axial, save(atlas, code=2), "shape of an MNI template")


def test_forms_that_differ_are_reported(axial, save):
    assert_as_drawn(axial, save(code=2, qform=(shifted(5, 0, 0), 1)), "placed by the sform")


SAME_LABELS = {
    "finer": {"voxels": doubled(VOXELS), "affine": AFFINE @ HALVED},
    "cropped": {"voxels": VOXELS[4:22, 3:14], "affine": shifted(4, 3, 0)},
    "half a voxel off": {"voxels": VOXELS[:-1], "affine": shifted(0.5, 0.5, 0)},
    "metres": {"affine": np.diag([1e-3, 1e-3, 1e-3, 1]) @ AFFINE, "unit": "meter"},
    "spread over int16": {"voxels": np.float32(VOXELS), "dtype": np.int16},
    "spread over uint8": {"voxels": np.float32(VOXELS), "dtype": np.uint8},
    "tenths": {"voxels": 10 * VOXELS + 10, "scale": (0.1, -1)},
    "nan": {"voxels": np.where(VOXELS, VOXELS, np.nan)},
    "rounding": {"voxels": np.float32(VOXELS) * np.float32(1 - 1e-6)},
    "repeated for each frame": {"voxels": np.stack([VOXELS] * 2, -1)},
}


@pytest.mark.parametrize("arguments", SAME_LABELS.values(), ids=SAME_LABELS)
def test_other_ways_to_store_the_same_labels(axial, save, arguments):
    assert_as_drawn(axial, save(**arguments))


@pytest.mark.parametrize("slope", [2.5e-6, 0.037, 1.9])
def test_a_scale_factor_copied_from_the_image_is_set_aside(axial, save, slope):
    assert_as_drawn(axial, save(scale=(slope, 0)), "stored numbers are the labels")


@pytest.mark.parametrize("suffix", [".mgz", ".mgh"])
def test_freesurfers_volumes_are_placed_in_the_patient(axial, tmp_path, suffix):
    image = nibabel.Nifti1Image(np.int32(doubled(VOXELS)), AFFINE @ HALVED).as_reoriented([[0, 1], [2, -1], [1, -1]])
    nibabel.save(nibabel.MGHImage(np.asarray(image.dataobj), image.affine), path := tmp_path / f"aseg{suffix}")
    assert_as_drawn(axial, path)
    path.write_bytes(path.read_bytes()[:100])
    with pytest.raises(ReconError, match="not a whole FreeSurfer file"):
        measured(axial, path)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"voxels": VOXELS / 7}, "threshold a map of probabilities"),
        ({"voxels": VOXELS / 8, "dtype": np.uint8}, "threshold a map of probabilities"),
        ({"scale": (1 / 255, 0)}, "threshold a map of probabilities"),
        ({"voxels": np.where(VOXELS, np.inf, 0)}, "whole numbers"),
        ({"voxels": np.uint8(np.stack([VOXELS == 1, VOXELS == 7], -1))}, "must be one volume"),
        ({"affine": shifted(100, 0, 0)}, "mark no pixel"),
    ],
)
def test_a_volume_that_is_no_label_image_is_refused(axial, save, arguments, cause):
    with pytest.raises(ReconError, match=cause):
        measured(axial, save(**arguments))


def test_labels_that_are_lost_or_cut_are_named(axial, save):
    voxels = np.pad(doubled(VOXELS), 4)
    voxels[20, 20, 4] = 2  # pixels take the odd voxels
    voxels[0:8, 30:34, 4:6] = 3  # over the edge
    voxels[30:34, 30:34, 8:14] = 4  # past the last slice
    voxels[30:34, 30:34, 0:2] = 5  # before the first
    path = save(voxels, AFFINE @ HALVED @ from_matvec(np.eye(3), [-4] * 3))
    frame = measured(axial, path, names={2: "lesion"})
    assert {one.name: one.pixels for one in frame.estimates} == {
        "label 1": 15,
        "label 3": 4,
        "label 4": 4,
        "label 7": 16,
    }
    assert [text.rpartition(": ")[2] for text in frame.warnings] == [
        "'label 5'",
        "'lesion'",
        "'label 3' (50% outside), 'label 4' (67% outside)",
    ]
    assert "outside the image" in frame.warnings[0] and "too small" in frame.warnings[1]
    with pytest.raises(ReconError, match="'label 2' holds no pixel"):
        measured(axial, path, differences=[("label 1", "label 2")])


@pytest.mark.parametrize(("heights", "warnings"), [((-5, 0, 5), []), ((-5, 5), ["(47% outside)"])])
def test_a_missing_slice_cuts_a_label_but_a_narrow_gap_does_not(tmp_path, save, heights, warnings):
    slices = [sampled_slice(n, 4, position=(0, 0, z), slice=n) for n, z in enumerate(heights)]
    path = save(np.ones((4, 4, 30), np.uint8), from_matvec(np.diag([-2, -3, 0.5]), [8, 9, -7.25]))
    frame = measured(write_slices(tmp_path / "out.h5", slices), path)
    assert [text[-13:] for text in frame.warnings] == warnings


def test_slices_that_move_between_frames_are_reported(tmp_path, save):
    slices = [sampled_slice(n, 4, position=(6 * n, 0, -4), repetition=n) for n in range(2)]
    for frame in measure_result(write_slices(tmp_path / "out.h5", slices), labels=save()):
        assert "the slices move between frames" in frame.warnings[0]


def test_an_archive_gives_a_region_for_each_mask_and_each_label(axial, tmp_path):
    path = tmp_path / "labels.npz"
    np.savez(path, one=np.uint8(255) * (LABELS == 1), seven=np.where(LABELS == 7, 1, np.nan), atlas=LABELS)
    one, seven, _ = (each.mean for each in measured(axial, LABELS).estimates)
    found = {each.name: each.mean for each in measured(axial, path, names={7: "cyst"}).estimates}
    assert found == {"one": one, "seven": seven, "atlas: label 1": one, "atlas: cyst": seven}
    np.savez(path, white=LABELS == 1, grey=LABELS / 8)
    with pytest.raises(ReconError, match=r"'grey' in .*threshold a map of probabilities"):
        measured(axial, path)


@pytest.mark.parametrize("array", [LABELS, 0.3 * (LABELS == 1)], ids=["labels", "probabilities"])
def test_a_region_that_is_no_mask_is_refused(axial, array):
    with pytest.raises(ReconError, match="'a' is not a mask"):
        measure_result(axial, {"a": array})


def test_names_of_other_labels_are_doubted(axial):
    assert "none of the labels is among the names" in measured(axial, LABELS, names={2: "cyst"}).warnings[0]


def test_a_shape_that_the_edge_cuts_is_named(axial):
    shapes = {"a": Circle(1, 9, 2), "b": Circle(2, 9, 2.9), "c": Box(0, 0, 31, 23), "d": Box(30, 20, 31, 24)}
    (frame,) = measure_result(axial, shapes, slice=0)
    assert [text.split()[1] for text in frame.warnings] == ["'a'", "'d'"]
    assert [each.pixels for each in frame.estimates] == [12, 25, 768, 8]
