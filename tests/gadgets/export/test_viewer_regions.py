"""Regions in the viewer. Their figures are held against what the page's own command prints."""

import csv
import json
import shlex

import numpy as np
import pytest
from selenium.webdriver.common.keys import Keys
from selenium.webdriver.support.wait import WebDriverWait

from gadgets.cli import main
from gadgets.export import viewer_data
from tests.support import maps
from tests.support.browser import CTRL, numbers
from tests.support.layouts import HEADER, lines_of, write_hdf5
from tests.support.results import finished_slice, sampled_slice, with_series, write_slices


@pytest.fixture
def roi(capsys, monkeypatch):
    def run(viewer, result):
        """The estimates by name, of each frame."""
        monkeypatch.chdir(result.parent)
        capsys.readouterr()
        assert main([*shlex.split(viewer.text("command"))[1:], "--format", "json"]) == 0
        return json.loads(capsys.readouterr().out)["frames"]

    return run


def assert_same(viewer, frame, slack=0.0):
    """To the last digit that is shown, and `slack` deviations."""
    names = [field.get_attribute("value") for field in viewer.all(".region input")]
    names.append(" - ".join(viewer[menu].get_attribute("value") for menu in ("minuend", "subtrahend")))
    shown = {
        name: numbers(estimate) + numbers(detail)
        for name, estimate, detail in zip(names, viewer.texts(".estimate"), viewer.texts(".detail"), strict=True)
        if estimate
    }
    assert list(shown) == [one["name"] for one in frame["estimates"]]
    for one in frame["estimates"]:
        mean, _, lower, upper, std, error, pixels, *area = shown[one["name"]]
        assert [mean, lower, upper] == pytest.approx(
            [one["mean"], one["lower"], one["upper"]], abs=(0.05 + slack) * std
        )
        assert std == pytest.approx(one["std"], rel=0.005 + slack) and pixels == one["pixels"]
        assert error == pytest.approx(one["monte_carlo_error"], rel=0.05 + slack)
        if one["probability_positive"] is None:
            assert area == pytest.approx([frame["extents"][one["name"]]["area_mm2"]], rel=0.005)
        else:
            expected = [one["probability_positive"], one["probability_error"]]
            said = numbers(viewer.text("chance"))
            assert said == pytest.approx(expected[: len(said)], abs=1.1e-3 + slack)


def test_regions_in_two_slices_have_the_figures_of_roi_in_every_frame_though_one_was_refused(opened, exam, roi):
    viewer = opened(exam)
    viewer.draw("circle", (10, 12), (13, 12))
    viewer.press("ArrowDown")
    viewer.draw("box", (22, 15), (17, 9))
    assert (
        viewer.text("command") == "bayesrecon roi exam.h5 --circle A=10,12,3.5,3 --box B=17,9,22,15,2 --difference A B"
    )
    viewer.press("End")  # the rows keep their own slices
    frames = roi(viewer, exam)
    assert [len(frame["estimates"]) for frame in frames] == [3, 1, 3, 3, 3, 3]
    for frame in frames:
        for name, value in frame["frame"].items():
            viewer[name].send_keys(Keys.HOME, *[Keys.RIGHT] * value)
        assert_same(viewer, frame)
        said = "contrast {contrast} (TE {0} ms), repetition {repetition}".format(
            10 + 25 * viewer.place["contrast"], **frame["frame"]
        )
        assert [text.partition(" (")[0] for text in viewer.texts(".where")] == ["slice 3", "slice 2"]
        assert all(said in text for text in viewer.texts(".where"))
        if len(frame["estimates"]) == 1:
            assert viewer.texts(".caution")[1] == "It has no image in this frame."
            assert viewer.text("chance") == "One of them has no value in this frame."
            assert "region 'B' is left out: the result has no image of its slice in this frame" in frame["warnings"]


@pytest.mark.parametrize("samples", [5, 8, 19])
def test_a_difference_has_its_probability_with_the_error_of_roi_and_is_never_certain(opened, tmp_path, roi, samples):
    image = 100 + np.indices((24, 32))[1] / 10 + 50 * (np.indices((24, 32))[0] > 15)
    made = with_series(finished_slice(image), 6, image + 3 * np.random.default_rng(0).normal(size=(samples, 24, 32)))
    viewer = opened(result := write_slices(tmp_path / "it's.h5", [made], report=True))
    for corners in (((14, 3), (17, 6)), ((3, 3), (6, 6)), ((3, 18), (6, 21))):
        viewer.draw("box", *corners)
    (frame,) = roi(viewer, result)
    assert 0.6 < frame["estimates"][3]["probability_positive"] < 0.98 and len(numbers(viewer.text("chance"))) == 2
    assert_same(viewer, frame)
    viewer.choose("subtrahend", "C")
    assert viewer.text("chance") == "The probability that A is above C is under 0.001."
    assert_same(viewer, *roi(viewer, result))
    viewer.all(".region input")[2].send_keys("yst\n")
    assert viewer.text("command").endswith("--difference A Cyst")


def test_each_direction_of_a_velocity_has_its_own_map_and_a_refused_one_has_none(opened, tmp_path, roi):
    kspace = maps.measured(np.exp(1j * np.array([0, 0.3, 0.6, -0.9]))[:, None, None])
    kspace[2, 0, 20, 3] = np.nan
    lines = [line for number, own in enumerate(kspace) for line in lines_of(own, last=True, set=number)]
    scan = write_hdf5(tmp_path / "scan.h5", HEADER.but(counts=(("set", 4),)), lines)
    words = ["--fit=velocity", "--venc=100", "--posterior-samples=8", "--max-steps=60", "--workers=1", "--report"]
    assert main(["recon", str(scan), "-o", str(tmp_path / "out.h5"), *words]) == 1
    viewer = opened(result := tmp_path / "out.h5")
    assert viewer.text("verdict").startswith("Incomplete: 1 image and 1 map could not be made (set 2).")
    viewer.draw("box", (20, 16), (26, 22))
    frames = {frame["frame"]["set"]: frame for frame in roi(viewer, result)}
    viewer.press("Home")
    for direction in (1, 1, None, 3):
        if direction:
            assert_same(viewer, frames[direction])
            assert viewer.texts(".where")[0].endswith(f"set {direction}") and f"set {direction}:" in viewer.text(
                "map-value"
            )
        else:
            assert viewer.texts(".estimate")[0] == viewer.text("map-value") == viewer.text("map-verdict") == ""
            assert "it has no map" in viewer.text("second-absent") and "NaN" in viewer.text("absent")
        viewer.press("ArrowRight")


def test_regions_on_a_map_have_the_figures_of_roi_though_its_first_echo_was_refused(opened, tmp_path, roi):
    header, lines, _ = maps.scan("t2", slices=2)
    next(line for line in lines if (line.idx.slice, line.idx.contrast) == (1, 0)).data[0, 3] = np.nan
    words = [
        "recon",
        write_hdf5(tmp_path / "scan.h5", header, lines),
        "-o",
        result := tmp_path / "out.h5",
        "--fit",
        "t2",
    ]
    assert main([*map(str, words), "--posterior-samples", "8", "--report", "--workers", "1"]) == 1
    viewer = opened(result)
    viewer.press("Home")
    viewer.draw("box", (2, 16), (26, 22))
    viewer.press("ArrowDown")
    viewer.draw("circle", (24, 20), (27, 20))
    assert "NaN" in viewer.text("absent") and viewer.text("map-value").startswith("T2 ")
    assert (
        viewer.texts(".where") == ["slice 0 (0.0 mm)", "slice 1 (H 5.0 mm)"] and " ms" in viewer.texts(".estimate")[0]
    )
    (frame,) = roi(viewer, result)
    assert_same(viewer, frame)
    cautions = viewer.texts(".caution")
    assert cautions[0].removeprefix("It ")[:-1] in " ".join(frame["warnings"]) and cautions[1] == "The map is mended."
    viewer.screenshot("map")
    viewer.choose("series", "mean")
    for frame in roi(viewer, result):
        assert f"(TE {10 + 30 * frame['frame']['contrast']} ms)" in viewer.text("title")
        assert_same(viewer, frame)
        viewer.press("ArrowRight")


def test_regions_are_added_moved_resized_named_deleted_and_brought_back(opened, exam):
    def shapes():
        return [word for word in shlex.split(viewer.text("command")) if "=" in word]

    viewer = opened(exam)
    for x in (4, 14, 24):
        viewer.draw("box", (x, 4), (x + 4, 8))
    viewer.point((16, 6), (18, 16))
    viewer.point((20.4, 18.4), (22, 21))
    viewer.point((6, 6), (-1, 5))  # it stays in the image
    viewer["reset"].click()
    assert shapes() == ["A=0,3,4,7,3", "B=16,14,22,21,3", "C=24,4,28,8,3"]
    for name in ("C", " ", "-x", "left lobe"):
        viewer.all(".region input")[0].send_keys(Keys.CONTROL, "a", Keys.NULL, f"{name}\n")
    viewer.all(".delete")[2].click()
    assert shapes() == ["left lobe=0,3,4,7,3", "B=16,14,22,21,3"]
    viewer.press("z", "z", "z", "z", modifiers=CTRL)
    assert shapes() == ["A=4,4,8,8,3", "B=16,14,20,18,3", "C=24,4,28,8,3"]
    viewer["redo"].click()
    viewer.browser.refresh()
    assert shapes() == ["A=4,4,8,8,3", "B=16,14,22,21,3", "C=24,4,28,8,3"]


def test_saved_regions_open_again_and_other_files_are_refused_with_the_cause(opened, exam, tmp_path, roi):
    def saved(button, name):
        viewer[button].click()
        return WebDriverWait(viewer.browser, 30, 0.02).until(lambda _: (tmp_path / name).exists() and tmp_path / name)

    def offer(content):
        (tmp_path / "given.json").write_bytes(content)
        viewer["file"].send_keys(str(tmp_path / "given.json"))
        WebDriverWait(viewer.browser, 30, 0.02).until(lambda _: not viewer["file"].get_attribute("value"))
        return viewer.text("file-error").removeprefix("given.json was not opened: ")

    viewer = opened(exam)
    viewer.browser.execute_cdp_cmd("Browser.setDownloadBehavior", {"behavior": "allow", "downloadPath": str(tmp_path)})
    viewer.draw("circle", (1, 12), (4, 12))
    viewer.draw("box", (22, 15), (17, 9))
    command, text = viewer.text("command"), saved("save", "exam_regions.json").read_text()
    assert viewer.texts(".caution")[0] == "It reaches beyond the image; only the part inside is measured."
    with saved("table", "exam_regions.csv").open(encoding="utf-8-sig") as file:
        for row, one in zip(csv.DictReader(file), roi(viewer, exam)[0]["estimates"], strict=True):
            assert row.pop("name") == one.pop("name")
            for name, value in one.items():
                assert (
                    row[name] == "" if value is None else float(row[name]) == pytest.approx(value, rel=2e-3, abs=1e-9)
                )

    viewer, record = opened(exam), json.loads(text)
    assert viewer.text("command") == ""
    for encoding in ("utf-8", "utf-8-sig", "utf-16"):
        assert offer(text.replace("\n", "\r\n").encode(encoding)) == "" and viewer.text("command") == command
    first = record["regions"][0]
    for change, cause in (
        ({"columns": 64}, "its regions are of images of 24 × 64, and these are 24 × 32."),
        ({"bayesrecon_regions": 2}, "a later release saved it."),
        ({"regions": [first | {"slice": 9}]}, "its region A lies in slice 9, which this result lacks."),
        (
            {"regions": [first | {"name": "Z"}, first | {"numbers": [3, "x", 1]}]},
            "its region 2 is no circle or box in the image.",
        ),
    ):
        assert offer(json.dumps(record | change).encode()) == cause
    assert offer(b"x,y") == "it is not JSON." and offer(b"[]") == "it holds no regions that this viewer saved."
    assert viewer.text("command") == command


def test_a_large_result_has_coarser_samples_and_leaves_out_those_that_do_not_fit(opened, tmp_path, monkeypatch, roi):
    monkeypatch.setattr(viewer_data, "SAMPLE_BYTES", 16 * 24 * 32)
    monkeypatch.setattr(viewer_data, "_FINE_SAMPLE_BYTES", 0)
    slices = [sampled_slice(slice=index) for index in range(2)]
    viewer = opened(result := write_slices(tmp_path / "out.h5", slices, report=True))
    viewer.draw("box", (3, 3), (6, 6))
    viewer.draw("circle", (20, 12), (25, 12))
    assert_same(viewer, *roi(viewer, result), slack=0.01)
    viewer.press("ArrowDown")
    viewer.draw("box", (3, 3), (6, 6))
    assert "did not fit in the page" in viewer.text("region-advice") and "90%" not in viewer.texts(".estimate")[2]
