import csv
import io
import json

import nibabel
import numpy as np
import pytest

from gadgets.cli import main
from gadgets.regions import Box, Circle, measure_result
from tests.support.results import sampled_slice, write_slices

SAGITTAL = [(0, 1, 0), (0, 0, -1), (-1, 0, 0)]
LABELS = np.zeros((3, 24, 32), np.uint8)
LABELS[0, 3:6, 4:9], LABELS[1:, 10:14, 20:22] = 1, 5


def slices():
    return [sampled_slice(index, position=(4 * index, 0, 0), axes=SAGITTAL, slice=index) for index in range(3)]


@pytest.fixture(scope="module")
def result(tmp_path_factory):
    """Its slices are numbered against their positions."""
    return write_slices(tmp_path_factory.mktemp("roi") / "out.h5", slices(), nifti=True)


@pytest.fixture
def roi(result, capsys):
    def run(*words, status=0):
        assert main(["roi", str(result), *map(str, words)]) == status
        out, error = capsys.readouterr()
        return error if status else out

    return run


def estimates(text):
    return {each["name"]: each for each in json.loads(text)["frames"][0]["estimates"]}


def test_labels_give_the_mean_of_the_image_and_the_spread_of_the_samples(roi, tmp_path):
    np.save(tmp_path / "labels.npy", LABELS)
    found = estimates(roi("--labels", tmp_path / "labels.npy", "--format", "json"))
    images = np.array([[image.data[0, 0] for image in each.images] for each in slices()]).swapaxes(0, 1)
    one, five = (images[:, value == LABELS].mean(1, dtype=float) for value in (1, 5))
    for name, values in {"label 1": one, "label 5": five, "label 1 - label 5": one - five}.items():
        assert (found[name]["mean"], found[name]["std"]) == pytest.approx((values[0], values[2:].std(ddof=1)))
        assert found[name]["upper"] - values[0] == pytest.approx(1.753 * found[name]["std"], rel=1e-3)
    assert found["label 5"]["pixels"] == 16 and found["label 5"]["probability_positive"] is None


@pytest.mark.parametrize("form", ["as exported", "reoriented", "without geometry"])
def test_nifti_labels_land_on_the_pixels_that_they_were_drawn_on(result, tmp_path, form):
    image = nibabel.load(result.parent / "out_nifti" / "mean.nii.gz")
    labels = nibabel.Nifti1Image(LABELS[::-1].T, np.eye(4) if form == "without geometry" else image.affine)
    nibabel.save(nibabel.as_closest_canonical(labels) if form == "reoriented" else labels, tmp_path / "labels.nii.gz")
    (frame,) = measure_result(result, labels=tmp_path / "labels.nii.gz")
    assert [frame] == measure_result(result, labels=LABELS)
    assert frame.estimates[0].mean == pytest.approx(image.get_fdata()[LABELS[::-1].T == 1].mean())


def test_shapes_are_the_masks_that_they_describe(roi, result, tmp_path):
    found = estimates(roi("--box", "a=8,5,4,3,0", "--circle", "10,10,1", "--slice", 2, "--format", "json"))
    assert found["a"]["mean"] == measure_result(result, labels=LABELS)[0].estimates[0].mean
    assert found["circle 2"]["pixels"] == 5 and "a - circle 2" in found
    np.savez(tmp_path / "masks.npz", lesion=LABELS == 1)
    named = estimates(roi("--labels", tmp_path / "masks.npz", "--format", "json"))
    assert named == {"lesion": found["a"] | {"name": "lesion"}}


@pytest.mark.parametrize("name", ["=1+1", "+x", "-x", "@SUM(A1)", "1-2", "007", "SEPT2", "TRUE", '"=x,y'])
def test_names_stay_text_in_a_spreadsheet(roi, tmp_path, name):
    np.save(tmp_path / "labels.npy", LABELS)
    (tmp_path / "names.json").write_text(json.dumps({1: name, 5: "white matter, left"}))
    words = ["--labels", tmp_path / "labels.npy", "--names", tmp_path / "names.json", "--difference", 5, 1]
    roi(*words, "-o", tmp_path / "out.csv")
    rows = list(csv.DictReader(io.StringIO((tmp_path / "out.csv").read_text())))
    assert [row["name"] for row in rows] == [f"'{name}", "white matter, left", f"white matter, left - {name}"]
    assert float(rows[2]["mean"]) == pytest.approx(float(rows[1]["mean"]) - float(rows[0]["mean"]))
    assert "already exists" in roi(*words, "-o", tmp_path / "out.csv", status=1)


def test_each_frame_is_measured_apart_and_carries_its_warnings(tmp_path):
    made = [sampled_slice(echo, contrast=echo, warnings=["it moved"] * echo) for echo in range(2)]
    frames = measure_result(write_slices(tmp_path / "out.h5", made), {"a": Circle(9, 9, 0), "b": Box(0, 0, 1, 1)})
    assert [(each.frame, each.warnings) for each in frames] == [
        ({"contrast": 0}, []),
        ({"contrast": 1}, ["contrast 1: it moved"]),
    ]
    assert [each.estimates[0].mean for each in frames] == [each.images[0].data[0, 0, 9, 9] for each in made]


@pytest.mark.parametrize(
    ("words", "status", "cause"),
    [
        ([], 2, "name the regions"),
        (["--circle", "1,2"], 2, "X,Y,RADIUS"),
        (["--circle", "1,2,nan"], 2, "X,Y,RADIUS"),
        (["--circle", "1,2,3"], 1, "slices 0 to 2; say which"),
        (["--circle", "1,2,3,7"], 1, "no slice 7"),
        (["--box", "50,50,60,60,0"], 1, "holds no pixel"),
        (["--box", "a=1,1,2,2,0", "--box", "a=3,3,4,4,0"], 2, "two regions are named"),
        (["--box", "a=1,1,2,2,0", "--difference", "a", "b"], 1, "no region 'b'"),
        (["--box", "1,1,2,2,0", "--probability", "90"], 1, "between 0 and 1"),
        (["--labels", "README.md"], 1, "neither NIfTI"),
    ],
)
def test_a_bad_request_names_its_cause(roi, words, status, cause):
    assert cause in roi(*words, status=status)


@pytest.mark.parametrize(
    ("labels", "cause"), [(LABELS.T, "do not fit"), (LABELS / 2, "whole numbers"), (0 * LABELS, "mark no pixel")]
)
def test_bad_labels_name_their_cause(roi, tmp_path, labels, cause):
    np.save(tmp_path / "labels.npy", labels)
    assert cause in roi("--labels", tmp_path / "labels.npy", status=1)


def test_the_result_is_never_the_output(roi, result):
    assert "would destroy the input" in roi("--box", "1,1,2,2,0", "-o", result, "--overwrite", status=1)


def test_a_result_without_samples_says_how_to_get_them(tmp_path, capsys):
    assert main(["roi", str(write_slices(tmp_path / "out.h5")), "--circle", "5,5,2"]) == 1
    assert "--posterior-samples 64" in capsys.readouterr().err


def test_a_decimal_comma_is_not_silently_a_slice(roi, caplog):
    assert "slice 2, but --slice is 1; if 3,2 is one number" in roi("--circle", "9,9,3,2", "--slice", 1, status=2)
    roi("--circle", "9,9,3,1", "--slice", 1)
    assert not caplog.messages
    roi("--circle", "a=9,9,3,2", "--circle", "20,9,3", "--slice", 1)
    assert "region 'a' ends in slice 2, but --slice is 1" in caplog.text


def test_every_format_gives_each_regions_slices_and_size_and_the_warnings(roi, tmp_path, caplog):
    np.save(tmp_path / "labels.npy", LABELS)
    words = ["--labels", tmp_path / "labels.npy", "--circle", "edge=0,9,1,2", "--difference", 1, 5, "--format"]
    warning = "region 'edge' reaches beyond the image; only the part inside is measured"
    table = roi(*words, "table").splitlines()
    assert [line.split()[-3:] for line in table[2:5]] == [["0", "90", "mm²"], ["1-2", "384", "mm³"], ["2", "24", "mm²"]]
    assert table[6] == f"warning: {warning}"
    rows = list(csv.DictReader(io.StringIO(roi(*words, "csv"))))
    assert list(rows[1].values())[-5:] == ["1", "2", "96.0", "384.0", warning] and rows[3]["first_slice"] == ""
    (frame,) = json.loads(roi(*words, "json"))["frames"]
    assert frame["extents"]["label 5"] == {"slices": [1, 2], "area_mm2": 96, "volume_mm3": 384}
    assert frame["warnings"] == [warning] and caplog.messages == [warning] * 3


@pytest.mark.parametrize("form", ["table", "csv"])
def test_a_frame_that_lacks_a_region_costs_neither_the_other_regions_nor_the_other_frames(tmp_path, caplog, form):
    made = [sampled_slice(slice=index, contrast=echo) for index, echo in ((0, 0), (1, 0), (0, 1), (2, 2))]
    path = write_slices(tmp_path / "out.h5", made)
    regions = {"A": Box(2, 2, 5, 5, 0), "B": Box(2, 2, 5, 5, 1), "C": Box(8, 8, 9, 9, 0)}
    frames = measure_result(path, regions, differences=[("A", "B"), ("A", "C")])
    names = [[one.name for one in frame.estimates] for frame in frames]
    assert names == [["A", "B", "C", "A - B", "A - C"], ["A", "C", "A - C"], []]
    assert [len(frame.estimates) for frame in measure_result(path, regions)] == [3, 2, 0]
    assert main(["roi", str(path), "--box", "B=2,2,5,5,1", "--format", form]) == 0
    assert "region 'B' is left out: the result has no image of its slice in this frame" in caplog.text
