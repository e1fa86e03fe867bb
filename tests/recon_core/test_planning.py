from dataclasses import replace

import numpy as np
import pytest
from scipy import ndimage
from scipy.spatial.distance import pdist
from scipy.stats import norm

from recon_core import ReconError, plan_scan, reconstruct
from recon_core.inputs import measured_grid
from recon_core.numerics.fourier import resize, to_image
from recon_core.planning.contrast import Round, Search
from recon_core.planning.lesions import Inserter, covered_shares, exclusion, scattered
from recon_core.planning.question import Question
from recon_core.planning.reader import Reader
from recon_core.simulation import asymmetric_object, simulate_kspace

SHAPE, PIXEL = (72, 80), (2.0, 1.6)
TRUTH = 100 * asymmetric_object(SHAPE) / asymmetric_object(SHAPE).max()
KSPACE = simulate_kspace(TRUTH, 4, 2.0).kspace
QUICK = {"calibration_lines": 12, "max_steps": 80, "threads": 1}


def test_the_named_lesion_is_found_as_often_as_promised_in_fresh_scans():
    steps = []
    forecast = plan_scan(
        KSPACE, PIXEL, accelerations=[3], rounds=12, progress=lambda *step: steps.append(step), **QUICK
    )
    (outcome,), generator, reader = forecast.outcomes, np.random.default_rng(1), Reader.of(4, PIXEL, -1)
    assert outcome.contrast_interval[0] < outcome.contrast < outcome.contrast_interval[1] < 1.4 * outcome.contrast
    inside = TRUTH > 10
    error = np.linalg.norm((outcome.result.mean - TRUTH)[inside]) / np.linalg.norm(TRUTH[inside])
    assert outcome.nrmse == pytest.approx(error, rel=0.25) and 0.85 < outcome.coverage < 0.995
    assert steps[0][0] == 0 and steps[-1][0] == steps[-1][1] > 4

    def scores(image, seed):
        """Only the noise follows the seed, so the object keeps its phase."""
        kspace = simulate_kspace(image, 4).kspace
        noise = 2.0 * np.random.default_rng(seed).normal(size=(*kspace.shape, 2)) @ [1, 1j]
        return reader.scores(reconstruct(kspace + noise, outcome.lines, max_steps=80, threads=1).mean)

    found = []
    for seed in range(20):
        centres = np.zeros(SHAPE)
        centres[generator.integers(11) :: 11, generator.integers(13) :: 13] = 1
        centres *= forecast.places
        lesions = ndimage.convolve(centres, covered_shares(4, PIXEL))
        found.extend(scores(TRUTH * (1 - outcome.contrast / 100 * lesions), seed)[centres > 0] >= outcome.threshold)
    assert len(found) > 120 and 0.65 <= np.mean(found) <= 0.9
    healthy = [scores(TRUTH, seed) for seed in range(20, 23)]
    false = [np.sum(one[tuple(reader.spots(one, forecast.places).T)] >= outcome.threshold) for one in healthy]
    assert 2 <= np.mean(false) <= 8


def test_a_lesion_that_drowns_in_noise_gets_no_contrast():
    noisy = simulate_kspace(TRUTH, 1, 60.0).kspace
    forecast = plan_scan(
        noisy, 2, accelerations=[6], lesion_mm=2, false_spots=1, rounds=4, sampler="split-gibbs", **QUICK
    )
    (outcome,) = forecast.outcomes
    assert outcome.contrast is outcome.contrast_interval is forecast.fastest(100) is None
    assert outcome.example.contrast == 100 and outcome.found < 0.6


def test_a_lesion_has_its_size_in_mm_on_oblong_pixels():
    shares = covered_shares(5, (2.0, 0.5))
    assert shares.sum() == pytest.approx(np.pi * 2.5**2, rel=0.01)
    assert (shares.any(1).sum(), shares.any(0).sum()) == (3, 11)


def test_the_reader_compares_a_disc_with_its_ring():
    image = np.full((21, 21), 50.0)
    y, x = np.ogrid[-10:11, -10:11]
    image[np.hypot(2 * y, x) <= 2] = 40
    dark, bright = (Reader.of(4, (2.0, 1.0), sign) for sign in (-1, 1))
    assert (dark.disc.sum(), dark.ring.sum()) == (7, 18)
    assert (dark.scores(image)[10, 10], bright.scores(image)[10, 10]) == pytest.approx((20, -20))
    assert dark.spots(dark.scores(image), image > 0)[0].tolist() == [10, 10]


def test_even_tissue_avoids_edges_and_does_not_follow_the_noise():
    image = np.pad(np.hstack([np.full((40, 20), 100.0), np.full((40, 20), 70.0)]), 4)
    places = Reader.of(2, (1, 1), -1).even_tissue(image + np.random.default_rng(0).normal(size=image.shape), 2.0)
    expected = np.zeros(image.shape, bool)
    expected[6:42, 6:22] = expected[6:42, 26:42] = True
    np.testing.assert_array_equal(places, expected)


def test_lesions_keep_clear_of_each_other_and_of_their_aliases():
    places, lines = np.ones((96, 60), bool), np.arange(96) % 3 == 0
    rounds = scattered(places, exclusion(4, (1, 1), lines, 96), places.shape, 5, np.random.default_rng(0))
    for centres in rounds:
        assert len(centres) >= 6 and pdist(centres).min() >= 9
        assert pdist(centres % [32, 60]).min() >= 6.5


def test_a_lesion_keeps_its_contrast_in_an_interpolated_and_cropped_image():
    scan = replace(measured_grid(np.full((1, 20, 24), 1000, complex)), output_shape=(40, 48), kept_shape=(30, 48))
    inserter = Inserter(np.full((1, 30, 48), 1j), np.full((30, 48), 80.0), covered_shares(12, (1, 1)))
    change = inserter.with_lesions(scan, np.array([[11, 30]]), -25).kspace - scan.kspace
    image = resize(to_image(change[0]) * scan.unit, (15, 24))
    assert ndimage.center_of_mass(image.imag < -10) == pytest.approx((5, 15), abs=0.1)
    assert image[4:7, 14:17].mean() == pytest.approx(-20j, rel=0.05)


@pytest.mark.parametrize("power", [1.0, 2.0])
def test_the_search_finds_the_contrast_of_a_response_that_is_not_linear(power):
    generator = np.random.default_rng(0)
    healthy = generator.normal(size=5000)
    search, contrast = Search(healthy, 3.0, 0.8), 6.0
    for _ in range(6):
        before = generator.choice(healthy, 50)
        search = search.after(Round(contrast, np.zeros((50, 2)), before, before + (contrast / 4) ** power))
        contrast = search.next_contrast()
    assert search.estimate() == pytest.approx(4 * (3 + norm.ppf(0.8)) ** (1 / power), rel=0.03)


def test_settings_come_in_order_with_the_full_scan_once():
    question = Question(accelerations="4, 1,2", masks=["Uniform", "random"], echo_train_length=16)
    assert question.settings() == [(1, "full"), (2, "uniform"), (2, "random"), (4, "uniform"), (4, "random")]
    assert question.time_share(82, 256) == 6 / 16


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"accelerations": [2, "2"]}, "lists 2 more than once"),
        ({"accelerations": [2.5]}, "whole number"),
        ({"accelerations": [0]}, "between 1 and"),
        ({"accelerations": []}, "at least one"),
        ({"accelerations": 73}, "more than the scan's 72 lines"),
        ({"calibration_lines": 72}, "keeps all 72 lines"),
        ({"masks": "radial"}, "one of uniform, random"),
        ({"lesion_mm": 1.8}, "smaller than a pixel, which is 2 × 1.6 mm"),
        ({"lesion_mm": 64}, "field of view of 128 mm"),
        ({"lesion_mm": 55}, "fits nowhere in the object"),
        ({"false_spots": 100, "lesion_mm": 10, "accelerations": 1}, "too few to set a threshold"),
        ({"lesion_size": 4}, "takes 'lesion-mm'"),
        ({"lesion_contrast": 150}, "cannot be 150% darker"),
        ({"pixel_size": (1, -1)}, "two positive numbers"),
        ({"kspace": KSPACE * (np.arange(72) % 2)[:, None]}, "36 of 71 lines"),
        ({"kspace": KSPACE * (np.indices(SHAPE).sum(0) % 2)}, "50% of the samples"),
    ],
)
def test_refusals(changes, cause):
    with pytest.raises(ReconError, match=cause):
        plan_scan(**{"kspace": KSPACE, "pixel_size": PIXEL, **QUICK, "max_steps": 20, **changes})
