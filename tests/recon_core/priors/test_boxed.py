import numpy as np
import pytest

from recon_core import reconstruct
from recon_core.priors.adaptive import AdaptivePrior
from recon_core.priors.boxed import in_box
from recon_core.priors.total_variation import TotalVariation
from recon_core.simulation import brain, regular_lines_mask, simulate_kspace


def force(prior, image):
    out = np.ones_like(image)
    prior.add_gradient(image, out, prior.workspace(image.shape))
    return out


@pytest.mark.parametrize("place", [np.s_[10:25, 12:30], np.s_[:15, 33:], np.s_[:, 2:20]])
def test_the_force_on_the_object_is_that_of_the_whole_prior(place):
    support, prior = np.zeros((40, 50), bool), AdaptivePrior()
    support[place] = True
    image = (5 * np.random.default_rng(0).normal(size=(1, 2, 40, 50)) * support).astype(np.float32)
    boxed = in_box(prior, support)
    assert boxed is not prior
    np.testing.assert_allclose(force(boxed, image)[..., support], force(prior, image)[..., support], atol=1e-5)
    statistics = [one.statistics(image, support[None], one.workspace(image.shape)) for one in (boxed, prior)]
    np.testing.assert_allclose(*statistics, rtol=1e-5)


def test_skipping_the_air_leaves_the_image_and_the_map(monkeypatch):
    truth = np.pad(brain((48, 48)), 24)
    kspace = simulate_kspace(truth, coils=4, noise_std=2).kspace * regular_lines_mask(truth.shape, 3)
    boxed = reconstruct(kspace, precision=0, max_steps=150)
    monkeypatch.setattr(AdaptivePrior, "is_local", False)
    whole, tissue = reconstruct(kspace, precision=0, max_steps=150), np.abs(truth) > 20
    assert not np.array_equal(boxed.mean, whole.mean)
    for name in ("mean", "std"):
        assert np.std((getattr(boxed, name) - getattr(whole, name))[tissue]) < 0.02 * whole.std[tissue].mean()


def test_split_gibbs_samples_a_local_prior_in_its_box(monkeypatch):
    truth = np.pad(brain((32, 32)), 16)
    scan = simulate_kspace(truth, coils=4, noise_std=2)
    given = {"sensitivities": scan.sensitivities * np.pad(np.ones((32, 32)), 16), "sampler": "split-gibbs"}
    whole = reconstruct(scan.kspace, regular_lines_mask(truth.shape, 3), **given)
    monkeypatch.setattr(TotalVariation, "is_local", True)
    boxed, tissue = reconstruct(scan.kspace, regular_lines_mask(truth.shape, 3), **given), np.abs(truth) > 20
    assert 0 < np.std((boxed.mean - whole.mean)[tissue]) < 0.3 * whole.std[tissue].mean()
    assert boxed.std[tissue].mean() == pytest.approx(whole.std[tissue].mean(), rel=0.05)
