"""The report in a real browser."""

import re
import shutil
from dataclasses import replace

import h5py
import numpy as np
import pytest
from selenium.webdriver.common.keys import Keys
from selenium.webdriver.support.wait import WebDriverWait

from gadgets.cli import main
from gadgets.export import viewer_data
from gadgets.offline.simulate import Protocol, write_simulation
from gadgets.regions import Box, Circle, measure_result
from tests.support.browser import Viewer, chromium
from tests.support.results import finished_slice, header_xml, sampled_slice, with_series, write_slices

MARKUP = """</dd></script><script>alert("x")</script><img src=x onerror='y'> &amp; {{ 0 }} ü"""


@pytest.fixture(scope="module")
def browser():
    with chromium() as started:
        yield started


@pytest.fixture(scope="module")
def result(tmp_path_factory):
    """Five slices, numbered against their positions, in two repetitions. Slice 3 is the brightest."""
    slices = []
    for index, repetition in np.ndindex(5, 2):
        made = sampled_slice(2 * index + repetition, position=(0, 0, -4 * index), slice=index, repetition=repetition)
        for image in made.images:
            image.data[:] *= 1e-5 * (2 if (index, repetition) == (3, 0) else 1)
        made.zero_filled = made.images[0].data[0, 0] / 2
        slices.append(with_series(made, 7, [np.full((24, 32), 0.1 * index)]))
    return write_slices(tmp_path_factory.mktemp("viewer") / "out.h5", slices, report=True)


@pytest.fixture
def viewer(browser, result):
    opened = Viewer(browser, result.with_suffix(".html"))
    yield opened
    assert opened.complaints() == []
    assert opened.requests() == [result.with_suffix(".html").as_uri()]


def stored(path, series):
    with h5py.File(path) as file:
        return file[f"dataset/image_{series}/data"][:, 0, 0]


def numbers(text):
    return [float(word) for word in re.findall(r"-?\d+(?:\.\d+)?(?:e-?\d+)?", text)]


def test_it_opens_on_the_slice_with_most_signal_and_scrolls_by_position(viewer, result):
    assert viewer["title"].text == "slice 3, repetition 0: MMSE"
    viewer.scroll(2)
    viewer.scroll(1, Keys.SHIFT)
    assert viewer["title"].text == "slice 1, repetition 1: MMSE"
    viewer.point((20, 7))
    x, y, value, deviation, recovery = numbers(viewer["readout"].text)
    assert (x, y, recovery) == (20, 7, 10)
    assert value == pytest.approx(stored(result, 1)[6, 7, 20], rel=2e-4)
    assert deviation == pytest.approx(stored(result, 2)[6, 7, 20], rel=1e-3)
    viewer["view"].send_keys(Keys.ARROW_UP, Keys.ARROW_LEFT)
    assert viewer["title"].text == "slice 2, repetition 0: MMSE"


def test_the_grey_of_a_pixel_follows_window_level_and_zoom(viewer, result):
    def check():
        level, window = (float(viewer[name].get_attribute("value")) for name in ("level", "window"))
        grey = 255 * ((stored(result, 1)[3, 12, 15] - level) / window + 0.5)
        assert 5 < grey < 250 and viewer.colour(15, 12) == pytest.approx([grey] * 3, abs=1.5)
        return level, window

    before = check()
    viewer.point((10, 10), (14, 11))
    assert all(np.greater(check(), before))
    width = viewer.on_screen(17, 12)[0] - viewer.on_screen(15, 12)[0]
    viewer.scroll(-4, Keys.CONTROL)
    assert viewer.on_screen(17, 12)[0] - viewer.on_screen(15, 12)[0] == pytest.approx(2 * width, abs=3)
    check()


def test_drawn_regions_have_the_figures_of_roi(viewer, result):
    viewer.choose("tool", "circle")
    viewer.point((10, 12), (13, 12))
    viewer.choose("tool", "box")
    viewer.point((22, 15), (17, 9))
    assert viewer["command"].text.endswith("--circle 10,12,3.5,3 --box 17,9,22,15,3")
    for frame in measure_result(result, {"A": Circle(10, 12, 3.5), "B": Box(17, 9, 22, 15)}, slice=3):
        shown = [numbers(row.text) for row in viewer.all("#regions tr")[1:]]
        np.testing.assert_allclose(shown, [(one.mean, one.lower, one.upper) for one in frame.estimates], 1e-4, 2e-8)
        viewer.scroll(1, Keys.SHIFT)


@pytest.mark.parametrize("samples", [8, 9])
def test_the_probability_of_a_difference_is_that_of_roi(browser, tmp_path, samples):
    draws = 100 + 3 * np.random.default_rng(0).normal(size=(samples, 24, 32))
    made = with_series(finished_slice(100 + np.indices((24, 32))[1] / 10), 6, draws)
    viewer = Viewer(browser, write_slices(tmp_path / "out.h5", [made], report=True).with_suffix(".html"))
    viewer.choose("tool", "box")
    viewer.point((14, 3), (17, 6))
    viewer.point((3, 3), (6, 6))
    (frame,) = measure_result(tmp_path / "out.h5", {"A": Box(14, 3, 17, 6), "B": Box(3, 3, 6, 6)})
    assert 0.6 < (chance := frame.estimates[2].probability_positive) < 0.97
    assert numbers(viewer["chance"].text) == pytest.approx([chance], abs=1e-3)


def test_other_images_and_overlays(viewer, result):
    viewer.choose("image", "zero_filled")
    viewer.point((20, 7))
    assert numbers(viewer["readout"].text)[4] == pytest.approx(stored(result, 1)[3, 7, 20] / 2, rel=1e-3)
    viewer.choose("image", "sample")
    viewer["sample"].send_keys(Keys.ARROW_RIGHT)
    viewer.point((20, 7))
    assert numbers(viewer["readout"].text)[4] == pytest.approx(stored(result, 6)[3 * 16 + 1, 7, 20], rel=1e-3)
    colours = set()
    for overlay in ("", "std", "relative", "contrast_recovery"):
        viewer.choose("overlay", overlay)
        colours.add(tuple(viewer.colour(15, 12)))
    assert len(colours) == 4


def test_a_click_in_a_cut_goes_to_that_slice(viewer):
    viewer["across"].click()  # at its centre
    assert viewer["title"].text.startswith("slice 2,")


def test_letters_follow_the_directions_and_are_absent_without_them(tmp_path):
    def letters(name, axes):
        page = write_slices(tmp_path / name, [finished_slice(axes=axes)], report=True).with_suffix(".html")
        return re.search(r'"letters": (null|\[.*?\]\])', page.read_text(encoding="utf-8"))[1]

    assert letters("sagittal.h5", [(0, 1, 0), (0, 0, -1), (-1, 0, 0)]) == '[["A", "P"], ["H", "F"], ["L", "R"]]'
    assert letters("unknown.h5", np.zeros((3, 3))) == "null"


def test_header_text_stays_text_and_warnings_come_first(browser, tmp_path):
    xml = header_xml(subjectInformation={"patientName": MARKUP}, measurementInformation={"protocolName": MARKUP})
    warned = finished_slice(np.ones((24, 32)), warnings=[MARKUP], slice=1)
    warned.diagnostics = replace(warned.diagnostics, faulty_rows=(4,))
    path = write_slices(tmp_path / "<script>.h5", [finished_slice(), warned], xml, ["a notice"], report=True)
    viewer = Viewer(browser, path.with_suffix(".html"))
    assert [each.text for each in viewer.all(".warning")] == [f"Doubtful: {MARKUP}. Slice 1", "a notice"]
    assert viewer["verdict"].text.startswith("Verdict: doubtful (1 of 2 images; 1 sound).")
    assert viewer["own-verdict"].text == "This image is sound."
    assert viewer["warnings"].location["y"] < viewer["view"].location["y"]
    assert [each.get_attribute("textContent") for each in viewer.all("dd")].count(MARKUP) == 2
    assert not any(each.is_displayed() for each in viewer.all("dd, .fault"))
    viewer.all(".warning button")[0].click()
    assert viewer["title"].text == "slice 1: MMSE" and viewer.all(".fault")[0].is_displayed()
    assert viewer["own-verdict"].text == "This image is doubtful."
    assert viewer.all("h1")[0].text == "<script>" and viewer.complaints() == [] and len(viewer.requests()) == 1


def test_samples_that_do_not_fit_are_left_out_and_the_page_says_so(browser, tmp_path, monkeypatch):
    monkeypatch.setattr(viewer_data, "SAMPLE_BYTES", 2 * 16 * 24 * 32)
    path = write_slices(tmp_path / "out.h5", [sampled_slice(slice=index) for index in range(2)], report=True)
    viewer = Viewer(browser, path.with_suffix(".html"))
    viewer.scroll(1)
    viewer.choose("tool", "box")
    viewer.point((3, 3), (6, 6))
    assert "did not fit in the page" in viewer["regions"].text and viewer.complaints() == []


def test_a_volume_of_200_large_slices_opens_scrolls_and_has_its_diagnostics_once(browser, tmp_path):
    ramp = np.indices((256, 256)).sum(0)
    slices = (finished_slice(ramp + index, position=(0, 0, 4 * index), slice=index) for index in range(200))
    size = "<matrixSize><x>256</x><y>256</y><z>200</z></matrixSize>"
    xml = header_xml().replace(b"</", f"<encoding><encodedSpace>{size}</encodedSpace></encoding></".encode())
    viewer = Viewer(browser, write_slices(tmp_path / "out.h5", slices, xml, report=True).with_suffix(".html"))
    viewer.scroll(-7)
    viewer.point((100, 50))
    assert viewer["title"].text == "slice 192: MMSE"
    assert numbers(viewer["readout"].text)[2] == pytest.approx(150 + 192, abs=0.01)
    assert len(viewer.all("#diagnostics section")) == 1 and viewer["across"].is_displayed()


def test_a_result_of_the_first_release_opens(browser, tmp_path):
    path = shutil.copy("test_data/result_format_1.h5", tmp_path / "old.h5")
    assert main(["export", str(path), "--report"]) == 0
    viewer = Viewer(browser, path.with_suffix(".html"))
    x, y, value, _ = numbers(viewer["readout"].text)
    images = stored(path, 1)
    assert value == pytest.approx(images[images.sum((1, 2)).argmax(), int(y), int(x)], abs=1e-4 * float(images.max()))
    assert not viewer.all("option[value=zero_filled]")[0].is_enabled() and viewer.complaints() == []


def test_a_radial_cine_shows_its_spokes_and_plays(browser, tmp_path):
    scan, page = tmp_path / "scan.h5", tmp_path / "out.html"
    write_simulation(scan, Protocol(matrix=(32, 32), coils=2, trajectory="golden-angle", shots=8, phases=3))
    assert main(["recon", str(scan), "-o", str(tmp_path / "out.h5"), "--report", "--max-steps", "20"]) == 0
    viewer = Viewer(browser, page)
    assert len(viewer.all(".pattern")) == 3
    viewer["cine"].click()
    for phase in (2, 1):
        WebDriverWait(browser, 60, 0.01).until(lambda _, phase=phase: f"phase {phase}" in viewer["title"].text)
    viewer["cine"].click()
    assert viewer["cine"].text == "Play frames" and not viewer.complaints()
