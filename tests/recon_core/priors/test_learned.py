import hashlib
import itertools

import numpy as np
import pytest

from recon_core import Settings, SettingsError, reconstruct
from recon_core.priors.kernels.network import Layers, Rings, add_force
from recon_core.priors.learned import LearnedPrior
from recon_core.priors.weights import SHIPPED, read_weights, write_weights
from recon_core.simulation import brain, regular_lines_mask, simulate_kspace


@pytest.mark.parametrize("shape", [(2, 37, 45), (1, 16, 64), (2, 3, 2)])
@pytest.mark.parametrize("form", ["shipped", (8, (1,)), (24, (3, 1, 2))], ids=str)
def test_the_compiled_gradient_is_that_of_autograd(shape, form):
    torch = pytest.importorskip("torch")
    from recon_core.training.energy import Network, energy

    torch.manual_seed(0)
    arrays = read_weights(SHIPPED).arrays if form == "shipped" else Network(*form).arrays()
    image = np.random.default_rng(0).normal(0, 3, shape).cumsum(1).astype(np.float32)
    layers, force = Layers.of(arrays), np.ones_like(image)
    add_force(image, layers, np.float32(0.5), Rings.of(layers, shape[-1]), force)
    both = torch.tensor(np.pad(image, ((0, 2 - len(image)), (0, 0), (0, 0)))[None], dtype=float, requires_grad=True)
    weights = {
        name: torch.tensor(array, dtype=None if name == "dilations" else float) for name, array in arrays.items()
    }
    (energy(both.repeat(1, 1, 2, 2), weights) / 4).backward()  # tiled, since PyTorch wraps only once
    expected = 1 + 0.5 * both.grad[0, : len(image)].numpy()
    np.testing.assert_allclose(force, expected, atol=2e-4 * np.abs(expected - 1).max())


def test_it_beats_the_adaptive_prior_on_a_brain_and_records_its_digest():
    truth = brain((112, 96))
    kspace, mask = simulate_kspace(truth, 8, 4).kspace, regular_lines_mask(truth.shape, 4)
    adaptive, learned = (reconstruct(kspace, mask, prior=prior) for prior in ("adaptive", "learned"))
    errors = [np.abs(result.mean - truth)[truth > 10] for result in (adaptive, learned)]
    assert np.linalg.norm(errors[1]) < 0.97 * np.linalg.norm(errors[0])
    assert 0.85 < np.mean(errors[1] < 1.645 * learned.std[truth > 10]) < 0.97
    assert learned.diagnostics.prior_digest == hashlib.sha256(SHIPPED.read_bytes()).hexdigest()
    assert adaptive.diagnostics.prior_digest is None and SHIPPED.stat().st_size < 1e6


@pytest.mark.parametrize("options", [{"map_sets": 2}, {"image_model": "nonnegative"}], ids=str)
def test_it_takes_two_sets_and_a_real_image(options):
    truth = brain((48, 48))
    result = reconstruct(simulate_kspace(truth, 4, 3, phase=0).kspace, prior="learned", **options)
    assert np.sqrt(np.mean((result.mean - truth)[truth > 20] ** 2)) < 4


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"entry": np.zeros((16, 3))}, "'entry' must hold"),
        ({"tails": np.full(16, np.nan)}, "'tails' must hold"),
        ({"dilations": np.array([1, 99])}, "'dilations' must be"),
        ({"pooling": -np.ones((16, 32))}, "must not be negative"),
    ],
)
def test_weights_that_the_kernels_cannot_take_are_refused(tmp_path, change, cause):
    write_weights(tmp_path / "Prior.npz", read_weights(SHIPPED).arrays | change)
    with pytest.raises(SettingsError, match=cause):
        reconstruct(np.ones((8, 8)), prior_file=tmp_path / "Prior.npz")


@pytest.mark.parametrize(
    "content", [None, b"", b"text", SHIPPED.read_bytes()[:5000]], ids=["absent", "empty", "text", "cut"]
)
def test_another_file_is_refused(tmp_path, content):
    if content is not None:
        (tmp_path / "prior.npz").write_bytes(content)
    with pytest.raises(SettingsError, match=r"prior\.npz (cannot be read|is not a prior)"):
        read_weights(tmp_path / "prior.npz")


def test_the_energy_rises_as_stripes_grow():
    """Or a chain would grow them in the gaps of k-space."""
    prior, random = LearnedPrior.from_settings(Settings()), np.random.default_rng(0)
    workspace, (x, y) = prior.workspace((1, 2, 32, 32)), np.indices((32, 32))
    for across, along, size in itertools.product(range(-14, 17, 2), range(0, 17, 2), (3, 8, 20, 60)):
        image, force = random.standard_normal((1, 2, 32, 32), np.float32), np.zeros((1, 2, 32, 32), np.float32)
        stripes = np.cos(2 * np.pi * (across * x + along * y) / 32 + 0.7)
        image[0, 0] += 80 + size * stripes
        prior.add_gradient(image, force, workspace)
        assert np.sum(force[0, 0] * stripes) > 0 or across == along == 0
