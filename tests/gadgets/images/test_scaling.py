import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from gadgets.images.scaling import Scale


@given(exponent=st.integers(-20, 20), bits=st.integers(8, 16), signed=st.booleans())
def test_pixels_times_slope_give_the_values_back_in_any_units(exponent, bits, signed):
    images = ((np.random.default_rng(0).random((3, 5, 7)) - 0.4 * signed) * 10.0**exponent).astype(np.float32)
    scale = Scale.fit(iter(images), bits)
    pixels = scale.to_pixels(images)
    assert 0.99 * 2**bits < pixels.max() < 2**bits
    assert np.abs(pixels * float(f"{scale.slope:.6g}") + float(f"{scale.intercept:.6g}") - images).max() <= scale.slope


def test_small_values_never_round_to_zero():
    image = np.array([0, 1e-9, 1])
    assert Scale.fit([image], 12).to_pixels(image).tolist() == [0, 1, 4095]


def test_one_hot_pixel_does_not_darken_the_window():
    image = np.ones((40, 40))
    image[0, 0] = 1000
    assert Scale.fit([image]).window_high == 1


def test_empty_and_undefined_images_get_a_usable_scale():
    image = np.array([0, np.nan])
    scale = Scale.fit([image])
    assert scale.slope > 0 and scale.window_width > 0 and scale.to_pixels(image).tolist() == [0, 0]
