"""Intensity correction of arrays."""

import numpy as np
import pytest
from scipy.ndimage import binary_erosion, binary_fill_holes, gaussian_filter

from recon_core import ReconError, Reconstruction, reconstruct, reconstruct_frames, reconstruct_volume
from recon_core.intensity.from_image import gain_from_image
from recon_core.numerics.fourier import resize, to_image, to_kspace
from recon_core.simulation import brain, regular_lines_mask, simulate_kspace
from tests.support.layouts import noise
from tests.support.shading import View, array, body, head, variation

SLICE = View((40, 32, 1))


def uniform(points):
    return 100.0 * (head(points) > 0)


def measured(view, coils=array, subject=head, seed=0):
    kspace = to_kspace(coils(view.points) * subject(view.points), (1, 2, 3))
    return np.squeeze(kspace + noise(kspace.shape, 0.5, seed))


def shading(size):
    return np.linalg.norm(array(View((size, size, 1), (170, 170, 5)).points), axis=0)[0]


def test_one_gain_multiplies_all_that_has_the_images_units_and_nothing_else(tmp_path):
    options = {"credible_interval": 0.9, "posterior_samples": 2, "phase": True, "contrast_recovery": True}
    options |= {"max_steps": 40, "coil_maps": True, "complex_mean": True}
    data = measured(SLICE, subject=uniform), regular_lines_mask((32, 40), 2, centre=12)
    plain, result = reconstruct(*data, **options), reconstruct(*data, intensity_correction=True, **options)
    gain = result.intensity_gain
    for name, values in plain.arrays().items():
        power = {"phase": 0, "phase_std": 0, "contrast_recovery": 0, "coil_maps": -1}.get(name, 1)
        np.testing.assert_allclose(getattr(result, name), values * gain**power, rtol=1e-5, err_msg=name)
    assert variation(SLICE.ratios(plain.mean, uniform)) > 0.1 and variation(SLICE.ratios(result.mean, uniform)) < 0.03
    assert result.mean.sum() == pytest.approx(plain.mean.sum(), rel=0.02)
    assert gain.max() < 1.05 * gain[uniform(SLICE.points)[0] > 0].max()
    result.save(tmp_path / "result.npz")
    assert Reconstruction.load(tmp_path / "result.npz").diagnostics.intensity_source == "image"
    assert plain.intensity_gain is None and "intensity_source" not in plain.diagnostics.figures()


@pytest.mark.parametrize("is_image", [False, True])
def test_the_body_coil_keeps_the_objects_own_slope_and_frames_keep_their_ratio(is_image):
    scan = measured(View((20, 24, 1)), body)
    scan = np.linalg.norm(to_image(scan), axis=0) * 1e-9 if is_image else scan
    first, second = reconstruct_frames([measured(SLICE), measured(SLICE, seed=1) / 2], body_coil=scan, max_steps=20)
    assert variation(SLICE.ratios(first.mean)) < 0.04 and first.diagnostics.intensity_source == "body coil"
    np.testing.assert_array_equal(first.intensity_gain, second.intensity_gain)


def test_a_uniform_volume_is_evened_out_across_its_slices_too():
    view = View((20, 20, 10), (200, 200, 130))
    result = reconstruct_volume(measured(view, subject=uniform), intensity_correction=True, max_steps=20)
    assert variation(view.ratios(result.mean / result.intensity_gain, uniform)) > 0.1
    assert variation(view.ratios(result.mean, uniform)) < 0.03


@pytest.mark.parametrize("is_shaded", [True, False])
def test_a_brain_keeps_its_contrast_and_a_large_lesion(is_shaded):
    truth, field = brain((128, 128)), shading(128) if is_shaded else 1.0
    distance = np.hypot(*(np.indices(truth.shape) - [[[80]], [[44]]]))
    truth = truth * np.where(distance < 10, 1.3, 1)
    image = np.abs(truth * field + noise(truth.shape, 2.0))
    left, tissue = gain_from_image(image[None]).pixels()[0] * field, truth > 0.15 * truth.max()
    bright = truth > np.median(truth[tissue])
    assert variation(left[tissue]) < 0.06
    assert left[tissue & bright].mean() / left[tissue & ~bright].mean() == pytest.approx(1, abs=0.03)
    assert left[distance < 10].mean() / left[(distance > 10) & (distance < 16)].mean() == pytest.approx(1, abs=0.02)


@pytest.mark.parametrize(
    "image",
    [np.zeros((1, 8, 8)), np.ones((1, 9, 7)), np.eye(40)[None], np.abs(noise((1, 64, 64))), np.ones((2, 1, 50))],
)
def test_an_image_without_an_object_is_left_nearly_as_it_is(image):
    gain = gain_from_image(image).pixels()
    assert gain.shape == image.shape and gain.max() < 1.5 * gain.min()


@pytest.mark.parametrize(
    ("scan", "cause"),
    [
        (np.ones((2, 8, 8)), "complex k-space"),
        (np.zeros((8, 8)), "not all zero"),
        (np.ones((2, 40, 40), complex) * (np.arange(40) % 2 == 0), "not fully sampled"),
    ],
)
def test_a_body_coil_that_cannot_serve_is_refused(scan, cause):
    with pytest.raises(ReconError, match=cause):
        reconstruct(measured(SLICE), body_coil=scan)


def test_a_body_coil_scan_of_another_contrast_does_not_flatten_the_brain():
    truth, field = brain((64, 64)), shading(64)
    tissue, slope = truth > 0.15 * truth.max(), np.linspace(0.7, 1.3, 64)
    kspace = simulate_kspace(truth * field * slope, coils=4, noise_std=1).kspace
    result = reconstruct(kspace, body_coil=binary_fill_holes(tissue) * slope, max_steps=20)
    assert result.diagnostics.intensity_source == "body coil"
    assert variation((result.intensity_gain * field)[tissue]) < 0.1


def test_a_measured_phantom_becomes_even(shared):
    kspace = np.load(shared / "data/kspace/phantom_twix_2ch_2rep.npz")["kspace"][0]
    result = reconstruct(to_kspace(resize(to_image(kspace), (160, 160))), intensity_correction=True, max_steps=20)
    plain = result.mean / result.intensity_gain
    inside = binary_erosion(plain > 0.4 * np.percentile(plain, 99), iterations=3)
    before, after = (
        variation(gaussian_filter(image * inside, 2)[inside] / gaussian_filter(1.0 * inside, 2)[inside])
        for image in (plain, result.mean)
    )
    assert before > 0.1 and after < 0.04
