"""The verdict in plain words, and the places that errors leave without an image."""

import pytest

from gadgets.export.report_verdict import PlainVerdict
from gadgets.export.result import open_result
from gadgets.export.viewer_data import ViewerData
from gadgets.images.meta import DIMENSIONS
from recon_core.findings import Finding
from tests.support.results import finished_slice, header_xml, write_slices

UNCOVERED = "A fault remains or is suspected, and the error bars do not cover it."


def made(*codes, **counters):
    finished = finished_slice(**counters)
    finished.diagnostics = finished.diagnostics.with_findings(Finding.of(code, f"About {code}") for code in codes)
    return finished


def read(folder, slices, errors=(), xml=None):
    with open_result(write_slices(folder / "out.h5", slices, xml, errors=errors)) as result:
        data = ViewerData(result)
        return PlainVerdict(result, data.frames, data.runs), data.frames


@pytest.mark.parametrize(
    ("codes", "headline"),
    [
        ([["table-position"]], "Sound: the image can be used. The checks found no fault."),
        ([["spikes-left-out"]], "Mended: the image can be used. Faults were corrected."),
        ([["spikes-left-out"], []], "Mended: the 2 images can be used. Faults were corrected in 1 image."),
        ([["clipped"], ["clipped"]], f"Doubtful: do not rely on the 2 images. {UNCOVERED}"),
        (
            [[], *[["spikes-left-out", "clipped"]] * 4],
            "Doubtful: do not rely on 4 images (slice 1; slice 2; slice 3; and 1 more). The other image can be used.",
        ),
    ],
)
def test_the_headline_says_whether_the_images_can_be_used(tmp_path, codes, headline):
    assert read(tmp_path, [made(*own, slice=index) for index, own in enumerate(codes)])[0].headline == headline


def test_faults_are_named_once_each_and_the_gravest_first(tmp_path):
    codes = [["table-position", "spikes-left-out"], ["spikes-subtracted", "motion-suspected"], ["spikes-left-out"]]
    verdict, _ = read(tmp_path, [made(*own, slice=index) for index, own in enumerate(codes)])
    assert verdict.found == "signs that the patient moved; spikes in the raw data"
    assert verdict.done.startswith("the suspected motion was not removed") and verdict.done.count(";") == 2
    counts = [(fault.severity, fault.images) for fault in verdict.faults]
    assert counts == [("doubtful", 1), ("mended", 2), ("mended", 1), ("sound", 1)]


def test_an_echo_that_a_volume_lost_is_missing_in_each_of_its_slices(tmp_path):
    slices = [made(slice=index, contrast=contrast) for index in range(3) for contrast in (0, 2)]
    errors = ["slice 0, contrast 1: no calibration"]
    assert [*read(tmp_path / "slices", slices, errors)[1].errors.values()] == [[(0, 1)]]
    for one in slices:
        one.images[0].meta[DIMENSIONS] = "3D"
    verdict, frames = read(tmp_path, slices, errors)
    assert frames.axes["contrast"] == [0, 1, 2] and [*frames.errors.values()] == [[(0, 1), (1, 1), (2, 1)]]
    assert verdict.headline.startswith("Incomplete: 3 images could not be made (slice 0, contrast 1; ")


def test_an_error_that_cost_no_image_still_comes_first(tmp_path):
    verdict, frames = read(tmp_path, [made("clipped")], ["slice 0: 3 lines came too late"])
    assert verdict.headline.startswith("Incomplete: there was an error. Do not rely on the image.")
    assert verdict.faults[0].severity == "refused" and [*frames.errors.values()] == [[]]


@pytest.mark.parametrize(
    ("heights", "order"), [((0, 4, 12), [0, 1, 2, 3]), ((12, 8, 0), [3, 2, 1, 0]), ((0, 8, 4), [0, 3, 1, 2])]
)
def test_a_refused_slice_keeps_its_place_among_the_others(tmp_path, heights, order):
    slices = [made(slice=index, position=(0, 0, z)) for index, z in zip((0, 1, 3), heights, strict=True)]
    assert read(tmp_path, slices, ["slice 2: NaN"])[1].axes == {"slice": order}


def test_the_slices_around_a_refused_one_can_still_be_cut_across(tmp_path):
    slices = [made(slice=index, position=(0, 0, 5 * index)) for index in (0, 1, 3, 4, 5)]
    (block,) = read(tmp_path, slices, ["slice 2: NaN"])[1].blocks()
    assert (block.slices, block.step) == ([0, 1, 2, 3, 4, 5], 5)


def test_the_bands_that_were_excited_with_a_refused_slice_are_missing_too(tmp_path):
    factor = "<userParameterLong><name>MultiBandFactor</name><value>2</value></userParameterLong>"
    xml = header_xml().replace(b"</", f"<userParameters>{factor}</userParameters></".encode())
    verdict, _ = read(tmp_path, [made(slice=index) for index in (0, 1, 3, 4)], ["slice 2: NaN"], xml)
    assert (
        verdict.headline == "Incomplete: 2 images could not be made (slice 2; slice 5). The other 4 images can be used."
    )


def test_images_with_the_same_counters_can_all_be_reached(tmp_path):
    assert read(tmp_path, [made(), made()])[1].places == [(0, 0), (0, 1)]
