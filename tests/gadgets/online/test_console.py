"""Integer scaling of images that leave one at a time."""

from types import SimpleNamespace

import ismrmrd
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gadgets.frames.lines import Counters
from gadgets.mrd.header import parse_header
from gadgets.online.console import Console
from gadgets.pipeline import Notice, SliceImages
from recon_core.simulation import asymmetric_object
from tests.support.layouts import HEADER
from tests.support.online import assert_same_series, values

OBJECT = asymmetric_object((24, 32)).astype(np.float32)


def finished(index, gain, unit=1.0, **frame):
    """A slice whose map spans six decades, and grows with the root of its brightness."""
    std = np.geomspace(1e-6, 1, OBJECT.size).reshape(OBJECT.shape) * np.sqrt(gain) * unit
    planes = {1: OBJECT * gain * unit, 2: std, 5: np.linspace(-np.pi, np.pi, OBJECT.size).reshape(OBJECT.shape)}
    images = [
        ismrmrd.Image.from_array(np.float32(pixels), image_series_index=series, slice=index)
        for series, pixels in planes.items()
    ]
    for image in images:
        image.meta.update(bayesrecon_verdict="mended", bayesrecon_findings="spikes-left-out")
    diagnostics, counters = SimpleNamespace(thermal_noise_std=1e-3 * unit), Counters(slice=index)
    return SliceImages(images, diagnostics, None, counters, **{"frame": counters} | frame)


def line(gain, **counters):
    acquisition = ismrmrd.Acquisition.from_array(np.full((2, 8), gain, np.complex64))
    for name, value in counters.items():
        setattr(acquisition.idx, name, value)
    return acquisition


def interleaved(gains):
    return [line(gain, slice=index) for _ in range(2) for index, gain in enumerate(gains)]


def one_after_another(gains):
    return [line(gain, slice=index) for index, gain in enumerate(gains)]


def convert(slices, lines, bits=12):
    """The integer images and the notices, after checking what must always hold."""
    depth = f"<userParameters><userParameterLong><name>BitsStored</name><value>{bits}</value></userParameterLong>"
    counts = (("slice", len({item.frame for item in slices})),)
    console = Console(parse_header(HEADER.but(counts=counts, extra=f"{depth}</userParameters>").xml))
    list(console.watch(lines))
    results = list(console.convert(slices))
    images = [result for result in results if not isinstance(result, Notice)]
    assert_same_series(images, [image for item in slices for image in item.images])
    assert all(image.data.dtype == np.uint16 and image.data.max() < 2**bits for image in images)
    assert all(image.data.min() >= 1 for image in images if image.image_series_index == 2)
    return images, [result for result in results if isinstance(result, Notice)]


def slices_of(gains, unit=1.0):
    return [finished(index, gain, unit) for index, gain in enumerate(gains)]


def of_series(images, series, key):
    return [float(image.meta[key]) for image in images if image.image_series_index == series]


@given(st.lists(st.floats(1e-3, 1e3), min_size=1, max_size=5), st.floats(-12, 9), st.integers(8, 16), st.booleans())
def test_nothing_is_clipped_and_the_map_is_never_zero(gains, exponent, bits, foreseen):
    lines = interleaved(gains) if foreseen else one_after_another(gains)
    images, _ = convert(slices_of(gains, 10**exponent), lines, bits)
    assert len(set(of_series(images, 1, "WindowWidth"))) == len(set(of_series(images, 2, "WindowWidth"))) == 1


@pytest.mark.parametrize("gains", [(1, 20, 0.5), (20, 1, 3)])
def test_a_series_has_one_slope_when_its_slices_are_interleaved(gains):
    images, notices = convert(slices_of(gains), interleaved(gains) * 4)
    assert not notices
    assert len(set(of_series(images, 1, "RescaleSlope"))) == len(set(of_series(images, 2, "RescaleSlope"))) == 1
    assert max(image.data.max() for image in images if image.image_series_index == 1) > 1500


def test_an_unforeseen_slice_fits_the_headroom_or_gets_its_own_slope_with_a_warning():
    images, notices = convert(slices_of((1, 3.9, 50, 1)), one_after_another((1, 3.9, 50, 1)))
    first, second, bright, last = of_series(images, 1, "RescaleSlope")
    assert first == second == last < bright
    assert [notice.text.split(" is")[0] for notice in notices] == ["slice 2"]


def test_a_volumes_planes_are_scaled_together_although_the_first_is_dark():
    planes = [finished(n, gain, frame=Counters(), remaining=2 - n) for n, gain in enumerate((0.01, 1, 0.5))]
    images, notices = convert(planes, [line(1, kspace_encode_step_2=step) for step in range(3)])
    assert not notices and len(set(of_series(images, 1, "RescaleSlope"))) == 1


@pytest.mark.parametrize("unit", [1e-9, 10])
def test_each_series_has_a_window_that_shows_it(unit):
    images, _ = convert(slices_of((1,), unit), [line(1)])
    for image in images[:2]:
        for prefix, shown in (("", values(image)), ("GADGETRON_", image.data)):
            centre, width = float(image.meta[f"{prefix}WindowCenter"]), float(image.meta[f"{prefix}WindowWidth"])
            assert centre == pytest.approx(width / 2, rel=0.01)
            assert width == pytest.approx(np.percentile(shown, 99.5), rel=0.01)
        assert image.meta["GADGETRON_ImageComment"] == f"value = pixel x {image.meta['RescaleSlope']}"


@pytest.mark.parametrize("order", [interleaved, one_after_another])
def test_pixels_do_not_depend_on_how_far_reading_has_got_or_which_slice_is_done_first(order):
    gains = (1, 3, 0.5, 30)
    lines = order(gains)
    first_frame = 1 + max(index for index, item in enumerate(lines) if item.idx.slice == 0)
    early, _ = convert(slices_of(gains), lines[:first_frame])
    late, _ = convert(slices_of(gains)[::-1], lines)
    early, late = ({(i.slice, i.image_series_index): i.data.tobytes() for i in images} for images in (early, late))
    assert early == late
