"""What the report says and shows, in a real browser."""

import shutil
from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from selenium.webdriver.common.keys import Keys
from selenium.webdriver.support.wait import WebDriverWait

from gadgets.cli import main
from gadgets.offline.simulate import Protocol, truth, write_simulation
from recon_core.result import Pose
from tests.support import maps
from tests.support.browser import LAPTOP, SHIFT, TABLET, numbers
from tests.support.exam import ERROR, REFUSED, stored
from tests.support.layouts import HEADER, full_kspace, lines_of, write_hdf5
from tests.support.results import finished_slice, header_xml, with_series, write_slices

MARKUP = """</dd></script><script>alert("x")</script><img src=x onerror='y'> &amp; {{ 0 }} ü"""
FIRST = {"slice": 3, "contrast": 0, "repetition": 0}


@pytest.mark.parametrize("screen", [LAPTOP, TABLET])
def test_the_verdict_the_image_and_the_readout_are_in_view_and_the_refusal_is_first(opened, exam, screen):
    viewer = opened(exam, screen)
    assert viewer.text("verdict") == (
        "Incomplete: 1 image could not be made (slice 2, contrast 1, repetition 0). "
        "The other 47 images can be used. Faults were corrected in 7 images."
    )
    assert "Found: data that could not be used; spikes in the raw data. Done: " in viewer.text("faults")
    assert viewer.texts(".fault summary") == [
        "Refused: data that could not be used (1 image)",
        "Mended: spikes in the raw data (7 images)",
    ]
    for part in ("#verdict", "#faults", "#view", "#value", "#lesion", "#slice", ".fault summary", "#box-tool"):
        assert viewer.is_in_view(part), part
    assert viewer.run("return document.documentElement.scrollHeight") == screen[1]
    left, top, right, bottom = viewer.box("#view")
    assert min(right - left, bottom - top) > 450
    viewer.screenshot(f"findings_{screen[0]}")


def test_marks_on_the_slices_lead_to_their_gravest_frame(opened, exam):
    viewer = opened(exam)
    marks = viewer.all("label:has(#slice) i")
    assert "".join(mark.text for mark in sorted(marks, key=lambda mark: mark.location["x"])) == "••••×••"
    viewer.all("label:has(#slice) i.refused")[0].click()
    assert viewer.place == REFUSED and viewer.text("absent") == f"This image was refused.\n{ERROR}"
    assert viewer.text("value") == "" and viewer.colour(15, 12) == [0, 0, 0]
    assert viewer.texts("label:has(#contrast) i") == ["•", "×"]
    viewer.screenshot("refused")
    viewer.press("ArrowRight")
    assert viewer.place == REFUSED | {"contrast": 2} and viewer.text("own-verdict") == "Image: sound"


def test_each_counter_has_a_slider_that_says_what_it_stands_for(opened, exam):
    viewer = opened(exam)
    assert viewer.place == FIRST
    viewer["contrast"].send_keys(Keys.RIGHT)
    viewer["repetition"].send_keys(Keys.RIGHT)
    assert viewer.texts(".caption")[:3] == [
        "Slice 3 (F 4.0 mm) · 5 of 8",
        "Contrast 1 (TE 35 ms) · 2 of 3",
        "Repetition 1 (at 3 s) · 2 of 2",
    ]
    viewer.point((20, 7))
    value, deviation, _, lower, upper = numbers(viewer.text("value"))
    mean, std = (stored(exam, series, slice=3, contrast=1, repetition=1)[0, 7, 20] for series in (1, 2))
    expected = [mean, std, mean - 1.645 * std, mean + 1.645 * std]
    assert numbers(viewer.text("place")) == [20, 7]
    assert [value, deviation, lower, upper] == pytest.approx(expected, abs=float(std) / 19)


def test_the_readout_has_no_pixel_in_the_margin_and_no_digit_that_is_not_known(opened, tmp_path):
    pixels = np.where(np.indices((24, 32))[1] < 16, 1.234567e-3, 987.654321)
    viewer = opened(write_slices(tmp_path / "out.h5", [finished_slice(pixels, size_mm=(64, 24, 4))], report=True))
    viewer.point((20, 7))
    assert viewer.text("value").startswith("Image 988 ± 11 ")
    viewer.point((3, 7))
    assert viewer.text("value") == "Image 0 ± 0.99 no clear signal"
    viewer.point((3, -2), (3, -2))
    assert viewer.text("readout") == "The pointer is outside the image."
    viewer.mouse("mouseMoved", (5, 5))
    assert viewer.text("place") == "At the cross: x 16, y 12"


def test_other_images_and_second_views(opened, exam):
    viewer = opened(exam)
    for name, series, scale in (("zero_filled", 1, 0.5), ("sample", 6, 1)):
        viewer.choose("image", name)
        viewer.point((20, 7))
        expected = scale * stored(exam, series, **FIRST)[0, 7, 20]
        assert numbers(viewer.text("place"))[2] == pytest.approx(expected, rel=2e-3)
    viewer["sample"].send_keys(Keys.RIGHT)
    viewer.point((20, 7))
    assert numbers(viewer.text("place"))[2] == pytest.approx(stored(exam, 6, **FIRST)[1, 7, 20], rel=2e-3)
    plain, colours = viewer.colour(15, 12), set()
    for overlay in ("std", "relative", "lesion", "contrast_recovery"):
        viewer.choose("overlay", overlay)
        colours.add(tuple(beside := viewer.colour(15, 12, "second")))
        viewer["over"].click()
        assert viewer.colour(15, 12) == pytest.approx(0.3 * np.array(plain) + 0.7 * np.array(beside), abs=4)
        viewer["over"].click()
    assert len(colours) == 4
    viewer["slice"].send_keys(Keys.HOME)  # to slice 7, whose contrast recovery is stored as 1.25
    viewer.point((20, 7))
    assert "100% of a faint lesion's contrast is kept" in viewer.text("place")


def test_the_lesion_has_its_size_in_mm_and_needs_more_contrast_in_a_noisier_scan(opened, tmp_path):
    needs, square = [], np.pad(np.full((32, 32), 150.0), 8)
    for noise in (3, 12):
        scan, result = tmp_path / f"scan{noise}.h5", tmp_path / f"out{noise}.h5"
        protocol = Protocol(matrix=(48, 48), coils=4, acceleration=2, calibration=12, noise_std=noise)
        write_simulation(scan, protocol, image=np.broadcast_to(square, truth(protocol).shape))
        assert main(["recon", str(scan), "-o", str(result), "--report", "--contrast-recovery"]) == 0
        viewer = opened(result)
        viewer.point((24, 24))
        size, percent, contrast, thickness = numbers(viewer.text("lesion"))
        assert (size, thickness) == (3 * 240 / 48, 5)
        assert percent == pytest.approx(100 * contrast / stored(result, 1)[0, 24, 24], rel=0.1)
        needs.append(contrast)
    assert 2 < needs[1] / needs[0] < 8
    viewer.point((0, 0))
    assert "would not show here" in viewer.text("lesion")


def test_in_a_volume_the_lesion_has_a_depth_and_an_array_without_a_size_has_no_millimetres(opened, tmp_path):
    protocol = Protocol(matrix=(24, 24), coils=2, slices=6, volume=True, acceleration=1, calibration=8)
    write_simulation(tmp_path / "volume.h5", protocol)
    np.save(tmp_path / "array.npy", full_kspace())
    said = []
    for name, *words in (["volume.h5"], ["array.npy", "--axes=coil,ky,kx"]):
        words += ["-o", str(tmp_path / "out.h5"), "--overwrite", "--report", "--contrast-recovery", "--max-steps=40"]
        assert main(["recon", str(tmp_path / name), "--workers=1", *words]) == 0
        viewer = opened(tmp_path / "out.h5")
        said.append(viewer.text("lesion"))
    assert "lesion of 30 × 30 × 15 mm " in said[0] and "fills" not in said[0]
    assert "lesion of 3 pixels " in said[1] and "if it fills the slice." in said[1]
    viewer.draw("box", (3, 3), (6, 6))
    assert viewer.texts(".detail")[0] == "16\xa0pixels" and "Field of view (mm)" not in viewer.texts("dt")


def test_a_map_whose_first_echo_was_never_measured_shows_with_every_echo(opened, tmp_path):
    header, lines, _ = maps.scan("t2", without=(0,))
    words = ["-o", str(tmp_path / "out.h5"), "--fit=t2", "--max-steps=40", "--workers=1", "--report"]
    assert main(["recon", str(write_hdf5(tmp_path / "scan.h5", header, lines)), *words]) == 0
    viewer = opened(tmp_path / "out.h5")
    said = viewer.text("map-value")
    assert "contrast 1 (TE 40 ms)" in viewer.text("title") and said.startswith("T2 ")
    viewer.press("Home")
    assert viewer.text("absent") == "The result has no image for this frame." and viewer.text("map-value") == said


def test_a_slice_that_a_server_refused_is_missed_in_what_send_saved(opened, server, tmp_path):
    lines = [line for index in range(2) for line in lines_of(full_kspace(index), last=True, slice=index)]
    lines[-3].data[0, 0] = np.nan
    scan = write_hdf5(tmp_path / "scan.h5", HEADER.but(counts=(("slice", 2),)), lines)
    assert main(["send", str(scan), "--port", str(server.port), "-o", str(tmp_path / "out.h5"), "--max-steps=20"]) == 1
    assert main(["export", str(tmp_path / "out.h5"), "--report"]) == 0
    assert opened(tmp_path / "out.h5").text("verdict").startswith("Incomplete: 1 image could not be made (slice 1).")


def test_motion_is_named_on_the_image_and_plotted_for_the_slice_in_view(opened, tmp_path):
    moved, poses = finished_slice(slice=1), (Pose(0, 0, 0, 0, 0, 1), Pose(1, 3, 2, 0.5, 1.5, 0.2))
    corrections = {"motion_shift": 2.06, "motion_angle": 1.5}
    moved.diagnostics = replace(moved.diagnostics, poses=poses, corrections=corrections)
    viewer = opened(write_slices(tmp_path / "out.h5", [finished_slice(), moved], report=True))
    viewer["motion-tab"].click()
    assert viewer["motion-panel"].text == "No motion was corrected in this image." and not viewer.text("own-motion")
    viewer.press("ArrowDown")
    assert viewer.text("own-motion") == "Moved 2.1 mm, 1.5°" and viewer.is_in_view("#motion-panel img")
    assert viewer["motion-panel"].text.endswith("2.1 mm and 1.5° apart. No pose explains the red shots: 1.")
    assert "--contrast-recovery" in viewer.text("lesion")


def _turned(degrees):
    return Rotation.from_euler("xyz", degrees, degrees=True).as_matrix().T


def _named(direction):
    strongest = (axis for axis in np.argsort(-abs(direction)) if abs(direction[axis]) > 0.35)
    return "".join(("RL", "AP", "FH")[axis][int(direction[axis] > 0)] for axis in strongest)


#: Read and phase directions, and the letters at the left, the right, the top and the bottom.
PLANES = {
    "axial": ([(1, 0, 0), (0, 1, 0)], "R L A P"),
    "axial, mirrored": ([(-1, 0, 0), (0, 1, 0)], "R L A P"),
    "axial, on its side": ([(0, -1, 0), (1, 0, 0)], "R L A P"),
    "sagittal": ([(0, 0, 1), (0, -1, 0)], "A P H F"),
    "coronal": ([(0, 0, -1), (-1, 0, 0)], "R L H F"),
    "oblique": (np.array([(0, 0, 1), (0, 1, 0)]) @ _turned((25, 0, 30)), "ALF PRH HA FP"),
}


@pytest.mark.parametrize("plane", PLANES)
def test_every_plane_hangs_as_radiologists_read_it(opened, tmp_path, plane):
    """Each slice's pixels hold their distance towards the left, the back or the head, which is read off the screen."""
    (read, phase), letters = np.array(PLANES[plane][0], float), PLANES[plane][1].split()
    y, x = np.indices((24, 32)) - np.array([12, 16])[:, None, None]
    millimetres = 2 * x[..., None] * read + 3 * y[..., None] * phase
    axes = [read, phase, np.cross(read, phase)]
    slices = [finished_slice(100 + millimetres[..., axis], axes=axes, slice=axis) for axis in range(3)]
    viewer = opened(write_slices(tmp_path / "out.h5", slices, report=True))
    left, top, right, bottom = viewer.box("#view")
    rises = np.zeros((2, 3))
    for axis in range(3):
        viewer.press("Home", *["ArrowDown"] * axis)
        for way, step in enumerate(([150, 0], [0, 150])):
            ends = []
            for sign in (-1, 1):
                viewer.mouse(
                    "mouseMoved", np.add([(left + right) / 2, (top + bottom) / 2], sign * np.array(step)).tolist()
                )
                ends.append((numbers(viewer.text("value"))[0], viewer.colour(*numbers(viewer.text("place")))[0]))
            rises[way, axis], brighter = np.subtract(ends[1], ends[0])
            assert np.sign(brighter) == np.sign(rises[way, axis])
    lengths = np.linalg.norm(rises, axis=1)
    assert lengths[0] == pytest.approx(lengths[1], rel=0.1)  # millimetres are as long across as down
    named = [_named(way) for rise in rises / lengths[:, None] for way in (-rise, rise)]
    assert named == letters == viewer.run("return hangingAt(state.place).letters")
    viewer.press("ArrowRight", "ArrowDown", modifiers=SHIFT)
    assert np.all(np.subtract(viewer.on_screen(*numbers(viewer.text("place"))), viewer.on_screen(16, 12)) > 5)


def test_a_scan_without_directions_is_shown_as_stored_and_says_so(opened, tmp_path):
    viewer = opened(write_slices(tmp_path / "out.h5", [finished_slice(axes=np.zeros((3, 3)))], report=True))
    assert "orientation unknown" in viewer.text("title") and viewer.run("return hangingAt(state.place).letters") is None
    assert np.all(np.subtract(viewer.on_screen(20, 15), viewer.on_screen(10, 5)) > 0)


def test_header_text_stays_text(opened, tmp_path):
    xml = header_xml(subjectInformation={"patientName": MARKUP}, measurementInformation={"protocolName": MARKUP})
    warned = finished_slice(np.ones((24, 32)), warnings=[MARKUP], slice=1)
    warned.diagnostics = replace(warned.diagnostics, faulty_rows=(4,))
    slices, error = [finished_slice(), warned], f"slice 2: {MARKUP}"
    viewer = opened(write_slices(tmp_path / "<script>.h5", slices, xml, ["a notice"], [error], report=True))
    assert viewer.texts(".fault .text") == [f"Slice 2: {MARKUP}.", f"{MARKUP}."] and viewer.texts(".warning") == [
        "a notice"
    ]
    assert viewer.texts("dd").count(MARKUP) == 2 and viewer.texts("h1") == ["<script>"]
    assert viewer.text("own-verdict") == "Image: sound" and not viewer.all(".pattern .doubtful")[0].is_displayed()
    viewer.all(".fault summary")[1].click()
    viewer.all(".fault button")[1].click()
    assert viewer.text("own-verdict") == "Image: doubtful" and viewer.all(".pattern .doubtful")[0].is_displayed()
    viewer.press("End")
    assert viewer.text("absent").endswith(error)


def test_a_volume_is_cut_across_and_has_its_diagnostics_once(opened, tmp_path):
    ramp = np.indices((64, 64)).sum(0)
    slices = (finished_slice(ramp + 4 * index, position=(0, 0, 4 * index), slice=index) for index in range(20))
    size = "<matrixSize><x>64</x><y>64</y><z>20</z></matrixSize>"
    xml = header_xml().replace(b"</", f"<encoding><encodedSpace>{size}</encodedSpace></encoding></".encode())
    viewer = opened(write_slices(tmp_path / "out.h5", slices, xml, report=True))
    assert len(viewer.all("#diagnostics section")) == 1
    viewer["cuts-tab"].click()
    for cut in ("across", "down"):  # the head is up, and the left and the back are to the right
        assert np.all(np.subtract(viewer.on_screen(50, 3, cut), viewer.on_screen(10, 15, cut)) > 0)
        assert viewer.colour(50, 15, cut)[0] > viewer.colour(50, 3, cut)[0] > viewer.colour(10, 3, cut)[0]
    viewer.point((10, 5), (10, 5), canvas="down")
    assert viewer.place == {"slice": 5} and numbers(viewer.text("place")) == [32, 10]
    assert numbers(viewer.text("value"))[0] == pytest.approx(32 + 10 + 4 * 5)


def test_results_of_earlier_releases_open(opened, tmp_path):
    for name in ("result_format_1.h5", "result_8dfe88d.h5"):
        path = tmp_path / name
        shutil.copy(f"test_data/{name}", path)
        assert main(["export", str(path), "--report"]) == 0
        viewer = opened(path)
        (x, y), (value, std) = np.int_(numbers(viewer.text("place"))), numbers(viewer.text("value"))[:2]
        assert value == pytest.approx(stored(path, 1, **viewer.place)[0, y, x], abs=std / 19)


def test_a_result_that_does_not_record_its_lesion_has_the_acquired_pixel_of_its_header(opened, tmp_path):
    made = with_series(finished_slice(), 7, [np.full((24, 32), 0.5)])
    made.diagnostics = replace(made.diagnostics, faintest_lesion=4.0)
    space = "<matrixSize><x>64</x><y>12</y><z>1</z></matrixSize><fieldOfView_mm><x>128</x><y>72</y></fieldOfView_mm>"
    xml = header_xml().replace(b"</", f"<encoding><encodedSpace>{space}</encodedSpace></encoding></".encode())
    viewer = opened(write_slices(tmp_path / "out.h5", [made], xml, report=True))
    assert "lesion of 6 × 18 mm" in viewer.text("lesion")


def test_a_radial_cine_shows_its_spokes_and_plays(opened, tmp_path):
    write_simulation(
        tmp_path / "scan.h5", Protocol(matrix=(32, 32), coils=2, trajectory="golden-angle", shots=8, phases=3)
    )
    assert (
        main(["recon", str(tmp_path / "scan.h5"), "-o", str(tmp_path / "out.h5"), "--report", "--max-steps", "20"]) == 0
    )
    viewer = opened(tmp_path / "out.h5")
    assert len(viewer.all(".pattern")) == 3
    viewer["play-phase"].click()
    for phase in (2, 1):
        WebDriverWait(viewer.browser, 60, 0.01).until(lambda _, phase=phase: viewer.place["phase"] == phase)
    viewer.press(" ")
    assert viewer.text("play-phase") == "Play"
