"""Volumes in Python."""

import numpy as np
import pytest
from scipy import ndimage

from recon_core import ReconError, measure_regions, reconstruct_volume
from recon_core.couplings.volume import Volume
from recon_core.numerics.fourier import to_kspace
from recon_core.priors.adaptive import AdaptivePrior
from recon_core.priors.mirrored import mirrored
from recon_core.simulation import coil_sensitivities
from recon_core.simulation.kspace import complex_noise
from recon_core.summary.response import across_members

AXES = (1, 2, 3)


def scan(shape, share=0.15):
    """Tissue of one texture that fills the volume along z and x, so that every slice is as hard as any other."""
    random = np.random.default_rng(0)
    texture = ndimage.gaussian_filter(random.normal(size=np.add(shape, 16)), 1.5)[8:-8, 8:-8, 8:-8]
    truth = (100 + 40 * np.tanh(3 * texture / texture.std())) * (np.abs(np.linspace(-1, 1, shape[1])) < 0.8)[:, None]
    coils = coil_sensitivities((32, shape[1]), 4)[:, np.linspace(10, 21, shape[0]).astype(int), :, None]
    coils = ndimage.gaussian_filter1d(coils, 2, 1, mode="nearest")
    kspace = to_kspace(coils * truth, AXES)
    mask = random.random(shape[:2]) < share
    mask[:, shape[1] // 2 - 6 : shape[1] // 2 + 6] = True
    return kspace + complex_noise(kspace.shape, 4, random), mask, truth * np.linalg.norm(coils, axis=0)


@pytest.mark.parametrize(("shape", "axis"), [((10, 40, 40), 0), ((32, 40, 10), 2)])
def test_the_ends_are_as_good_as_the_inside(shape, axis):
    kspace, mask, truth = scan(shape)
    result = reconstruct_volume(kspace, mask, map_sets=1, noise_covariance=32 * np.eye(4), precision=0.1)
    assert result.mean.shape == shape and result.diagnostics.verdict == "sound"
    squares = np.moveaxis(np.where(truth > 0, result.mean - truth, np.nan) ** 2, axis, 0)
    assert np.sqrt(np.nanmean(squares[[0, -1]]) / np.nanmean(squares[1:-1])) < 1.06  # wrapped round, 1.07 and 1.10
    assert (
        np.sqrt(np.nanmean(squares)) < 6
        and np.mean((np.abs(result.mean - truth) < 1.645 * result.std)[truth > 0]) > 0.85
    )


def force(prior, image):
    out = np.zeros_like(image)
    prior.add_gradient(image, out, prior.workspace(image.shape))
    return out


def test_a_mirror_is_the_prior_of_the_image_beside_its_reflection():
    image = np.random.default_rng(0).normal(0, 3, (5, 2, 9, 7)).astype(np.float32)
    tripled = np.pad(image, ((5, 5), (0, 0), (0, 0), (7, 7)), "symmetric")
    prior = mirrored(Volume().prior(AdaptivePrior(), 5), rows=(True, True))
    expected = force(Volume(ends=(False, False)).prior(AdaptivePrior(), 15), tripled)[5:10, ..., 7:14]
    np.testing.assert_allclose(force(prior, image), expected, atol=1e-5)
    assert across_members(np.arange(4.0)[None], 3)[0] == pytest.approx([1 / 3, 1, 2, 8 / 3])


def test_no_slab_reaches_round_to_the_other_end():
    assert all(0 <= slab.solved.start < slab.solved.stop <= 50 for slab in Volume().pieces(50))


def test_a_lost_partition_is_left_out_of_every_plane_and_named():
    kspace, _, _ = scan((16, 24, 6))
    kspace[:, 9] = complex_noise(kspace[:, 9].shape, 4, np.random.default_rng(1))
    finding = reconstruct_volume(kspace, map_sets=1).diagnostics.findings[0]
    assert (finding.code, finding.partitions) == ("central-lines-left-out", (9,)) and finding.text.startswith(
        "6 of 6 planes"
    )


def test_every_series_has_three_axes_and_the_input_is_left_alone():
    kspace, mask, _ = scan((8, 24, 6))
    given, calls = kspace.copy(), []
    options = {"posterior_samples": 4, "contrast_recovery": True, "max_steps": 30, "joint": "none", "map_sets": 1}
    result = reconstruct_volume(
        kspace, mask, output_shape=(8, 30, 8), coil_maps=True, progress=lambda *steps: calls.append(steps), **options
    )
    assert {name: array.shape[:-3] for name, array in result.arrays().items() if array.shape[-3:] == (8, 30, 8)} == {
        "mean": (), "std": (), "contrast_recovery": (), "zero_filled": (), "samples": (4,), "coil_maps": (4,),
    }  # fmt: skip
    assert measure_regions(result, {"all": np.ones((8, 30, 8))})[0].mean == pytest.approx(result.mean.mean(), 1e-5)
    assert calls == sorted(calls) and calls[-1] == (240, 240) and np.array_equal(kspace, given)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"kspace": np.ones((8, 8))}, "must have axes"),
        ({"kspace": np.full((8, 24, 6), np.nan)}, "NaN"),
        ({"mask": np.ones((24, 8))}, "does not fit"),
        ({"mask": np.zeros((8, 24))}, "empty"),
        ({"mask": np.ones((8, 24, 1)) * (np.arange(6) < 2)}, "whole readouts"),
        ({"output_shape": (8, 8)}, "three positive sizes"),
        ({"reference": complex_noise((3, 8, 8, 6), 1, np.random.default_rng(0))}, "3 coils"),
    ],
)
def test_refusals(change, cause):
    with pytest.raises(ReconError, match=cause):
        reconstruct_volume(**{"kspace": scan((8, 24, 6))[0]} | change)


def test_a_noise_scan_at_another_gain_is_found_in_the_readouts():
    kspace = scan((16, 24, 24))[0]
    kspace += complex_noise(kspace.shape, 30, np.random.default_rng(1))
    found = reconstruct_volume(kspace, noise_covariance=32 * np.eye(4), max_steps=20).diagnostics
    assert "noise-level" in [one.code for one in found.findings] and found.thermal_noise_std == pytest.approx(30, 0.1)
