"""Widening, the credible interval, air in the map, and contrast recovery."""

from dataclasses import dataclass

import numpy as np
import pytest
from scipy import ndimage

from benchmarks.common import inside
from benchmarks.scoring import kept_lines
from recon_core import Prior, SettingsError, reconstruct
from recon_core.numerics.boxes import box_mean
from recon_core.numerics.fourier import to_image, to_kspace
from recon_core.simulation import brain, regular_lines_mask, sampling_mask, simulate_kspace
from recon_core.simulation.kspace import complex_noise
from recon_core.summary.detail import PixelTerms, prior_variances
from recon_core.summary.intervals import credible_bounds

SHAPE = (96, 96)


@dataclass(frozen=True)
class White(Prior):
    """Normal pixels about a bright real level."""

    deviation: float
    level = 60.0

    def curvature(self):
        return self.deviation**-2

    def add_gradient(self, image, out, workspace):
        out += image / self.deviation**2
        out[:, 0] -= self.level / self.deviation**2


def white_scan(deviation, believed, **options):
    """Half of k-space of one coil, with a truth from `White(deviation)`."""
    random = np.random.default_rng(0)
    truth, mask = White.level + complex_noise(SHAPE, deviation, random), random.random(SHAPE) < 0.5
    mask[48, 48] = True
    kspace, maps = to_kspace(truth) + complex_noise(SHAPE, 1, random), np.ones(SHAPE)
    return np.abs(truth), reconstruct(kspace, mask, prior=White(believed), sensitivities=maps, noise_std=1, **options)


@pytest.mark.parametrize(("deviation", "plain_coverage"), [(2, 0.9), (4, 0.61)])
def test_widening_leaves_a_true_prior_alone_and_mends_one_that_is_too_tight(deviation, plain_coverage):
    (truth, plain), (_, widened) = (white_scan(deviation, 2, widening=choice) for choice in (None, True))
    held = [np.mean(np.abs(result.mean - truth) < 1.645 * result.std) for result in (plain, widened)]
    assert held[0] == pytest.approx(plain_coverage, abs=0.02) and 0.88 < held[1] < 0.93
    assert plain.diagnostics.widening == 1 and np.array_equal(plain.mean, widened.mean)
    assert widened.diagnostics.widening == pytest.approx(np.median(widened.std / plain.std), rel=0.01)


def test_one_coil_at_a_fifth_of_k_space_needs_widening_and_gets_it():
    texture = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=(128, 128)), 0.5)
    truth = brain((128, 128)) * (1 + 0.1 * texture)
    kspace, mask = simulate_kspace(truth, 1, 2, phase=0).kspace, sampling_mask("random", truth.shape, 0.2)
    results = (reconstruct(kspace, mask, noise_std=2, widening=choice) for choice in (False, None))
    plain, widened = (np.mean((np.abs(each.mean - truth) < 1.645 * each.std)[truth > 20]) for each in results)
    assert plain < 0.8 and 0.85 < widened < 0.96


def test_width_moves_to_the_pixels_whose_detail_contradicts_the_prior():
    level = np.where(np.arange(SHAPE[1]) < 24, 4.0, 1.0) * np.ones(SHAPE, np.float32)
    tissue, decided = np.ones(SHAPE, bool), np.full(SHAPE, 0.5, np.float32)
    even, uneven = (PixelTerms(level, decided, pull * decided) for pull in (1.3, np.where(level > 1, 2.5, 0.9)))
    assert np.all(prior_variances(even, tissue, 0.6, 0.4) == 1)
    assert np.all(prior_variances(uneven._replace(pull=1 / uneven.pull), tissue, 0.6, 0.4) == 1)
    weak = uneven._replace(decided=np.where(level > 1, 0.5, -0.1).astype(np.float32), pull=0.1 * uneven.pull)
    assert prior_variances(weak, tissue, 0.6, 0.4).max() < 3
    found = prior_variances(uneven, tissue, 0.6, 0.4)
    assert np.all((found[:, 12] > 1.7) & (found[:, 12] < 2.3) & (found[:, 60] > 0.5) & (found[:, 60] < 0.75))


def test_a_measured_brains_intervals_are_centred(shared):
    kspace = np.load(shared / "data" / "kspace" / "brain_midas_7ch.npz")["kspace"]
    full = reconstruct(kspace, coil_maps=True, max_steps=20).coil_maps
    reference = np.abs(np.sum(full.conj() * to_image(kspace), 0)) / np.maximum(np.sum(np.abs(full) ** 2, 0), 1e-9)
    result = reconstruct(kspace, kept_lines(kspace.shape[1], 4))
    held, head = np.abs(result.mean - reference) < 1.645 * result.std, inside(reference)
    departure = np.abs(reference - ndimage.median_filter(reference, 5))
    assert (
        0.87 < held[head].mean() < 0.93 and held[head & (departure > np.quantile(departure[head], 0.95))].mean() > 0.84
    )


def test_split_gibbs_is_not_widened():
    with pytest.raises(SettingsError, match="widening needs"):
        reconstruct(np.ones((8, 8)), sampler="split-gibbs", widening=True)


@pytest.mark.parametrize("probability", [0.5, 0.9, 0.99])
@pytest.mark.parametrize("imaginary", [0.05, 0.6, 1])
def test_the_bounds_hold_their_share_of_a_magnitude_at_every_brightness(probability, imaginary):
    normals, image = np.random.default_rng(0).normal(size=(2, 40_000, 1)), np.array([0, 0.5, 1, 2, 3, 5, 20, 5000])
    draws = np.hypot(image + normals[0], imaginary * normals[1])
    lower, upper = credible_bounds(image, draws.mean(0), draws.std(0), probability)
    assert (lower <= image).all() and (image <= upper).all() and lower[0] == 0
    np.testing.assert_allclose(
        ((lower <= draws) & (draws <= upper)).mean(0), probability, atol=0.15 * (1.05 - probability)
    )
    assert upper[-1] - image[-1] == pytest.approx(image[-1] - lower[-1], rel=0.04)


@pytest.fixture(scope="module")
def head():
    truth = np.pad(brain((80, 72)), ((16, 16), (20, 20)))
    kspace = simulate_kspace(truth, 6, 8).kspace
    options = {"credible_interval": 0.9, "posterior_samples": 64, "precision": 0.04}
    return truth, reconstruct(kspace, regular_lines_mask(truth.shape, 2), **options)


def test_the_interval_holds_nine_tenths_of_the_samples_in_air_and_in_dark_and_bright_tissue(head):
    truth, result = head
    held = ((result.lower <= result.samples) & (result.samples <= result.upper)).mean(0)
    for where in (truth < 1, (truth > 5) & (truth < 30), truth > 100):
        assert held[where].mean() == pytest.approx(0.9, abs=0.02)


def test_air_is_even_and_darker_than_tissue_but_not_certain(head):
    truth, result = head
    air, smooth = ndimage.distance_transform_edt(truth < 5) > 4, ndimage.uniform_filter(result.std, 3)
    assert smooth[air].max() < np.median(result.std[truth > 100])
    assert smooth[air].max() < 1.5 * smooth[air].min()
    assert result.std.min() > 0.2 * result.diagnostics.noise_std


@pytest.mark.parametrize("size", [1, 2, 3, 6, 11])
def test_box_mean_is_periodic(size):
    images = np.random.default_rng(0).normal(size=(2, 7, 9))
    expected = ndimage.uniform_filter(images, (1, size, size), mode="wrap", origin=(0, *[size % 2 - 1] * 2))
    np.testing.assert_allclose(box_mean(images, size), expected, atol=1e-6)


@pytest.mark.parametrize("size", [1, 3, 4])
def test_contrast_recovery_matches_the_closed_form(size):
    mask = regular_lines_mask(SHAPE, 4, centre=12)
    kspace = to_kspace(White.level + complex_noise(SHAPE, 1, np.random.default_rng(0)))
    options = {"sensitivities": np.ones(SHAPE), "noise_std": 1, "contrast_recovery": True, "lesion_size": size}
    result, lesion = reconstruct(kspace, mask, prior=White(2.0), **options), np.zeros(SHAPE)
    lesion[:size, :size] = 1 / size
    kept = np.sum(lesion * to_image(0.8 * mask * to_kspace(lesion)).real)
    assert result.contrast_recovery.mean() == pytest.approx(kept, rel=0.03)
    deviation = np.sqrt(4 * (1 - kept)) / size
    assert result.diagnostics.faintest_lesion == pytest.approx(2 * deviation / kept, rel=0.1)


@pytest.mark.parametrize(("acceleration", "options"), [(1, {}), (4, {}), (2, {"sampler": "split-gibbs"})])
def test_contrast_recovery_is_what_faint_spots_keep(acceleration, options):
    truth, spots = brain((112, 96)), np.zeros((112, 96), bool)
    spots[20:95:9, 24:76:9] = True
    lesions, mask = ndimage.binary_dilation(spots, np.ones((3, 3))), regular_lines_mask(truth.shape, acceleration)
    healthy, sick = (
        reconstruct(simulate_kspace(truth + 8 * sign * lesions, 6, 8).kspace, mask, contrast_recovery=True, **options)
        for sign in (-1, 1)
    )
    assert healthy.contrast_recovery[spots].mean() == pytest.approx(
        (sick.mean - healthy.mean)[lesions].mean() / 16, abs=0.06
    )


def test_further_series_change_neither_the_image_nor_the_map():
    kspace, mask = simulate_kspace(brain((48, 40)), 4, 4).kspace, regular_lines_mask((48, 40), 2, centre=12)
    plain = reconstruct(kspace, mask, output_shape=(64, 50))
    full = reconstruct(
        kspace, mask, output_shape=(64, 50), contrast_recovery=True, posterior_samples=8, credible_interval=0.5
    )
    assert np.array_equal(plain.mean, full.mean) and np.array_equal(plain.std, full.std)
    assert full.contrast_recovery.shape == full.zero_filled.shape == (64, 50)
    assert plain.contrast_recovery is None and "faintest_lesion" not in plain.diagnostics.figures()


def test_a_slow_chain_gives_the_same_map_from_a_share_of_its_samples(monkeypatch):
    def spread():
        return white_scan(30, 30, precision=0, max_steps=3000, burn_in=500)[1].std

    thinned = spread()
    monkeypatch.setattr("recon_core.inference.driver._SAMPLES_IN_MEMORY", np.inf)
    assert 0 < np.sqrt(np.mean((thinned / spread() - 1) ** 2)) < 0.01
