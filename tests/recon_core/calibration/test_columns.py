"""Compression column by column: before ESPIRiT, and in the chains' AᴴWA."""

import numpy as np
import pytest

from recon_core import reconstruct
from recon_core.calibration.block import calibration_lines
from recon_core.calibration.columns import SmoothCompression
from recon_core.calibration.espirit import espirit
from recon_core.encodings import CartesianLines
from recon_core.model.image import from_parts, to_parts
from recon_core.numerics.fourier import resize, to_kspace
from recon_core.simulation import regular_lines_mask, shepp_logan
from recon_core.simulation.kspace import complex_noise
from recon_core.simulation.phantoms import grid

SHAPE = (64, 70)


def loops(shape):
    """Twenty small coils on a grid above the slice, which no compression of the whole image could make few."""
    y, x = grid(shape)
    centres = [(down, right) for down in np.linspace(-1, 1, 4) for right in np.linspace(-1, 1, 5)]
    offsets = np.array([x - right + 1j * (y - down) for down, right in centres])
    maps = np.exp(1j * offsets.real) / (0.3 + np.abs(offsets) ** 2) ** 1.5
    return (maps / np.linalg.norm(maps, axis=0)).astype(np.complex64)


def scan(image, seed=0):
    return to_kspace(image * loops(image.shape)) + complex_noise((20, *image.shape), 1, np.random.default_rng(seed))


def test_the_lines_reach_equally_far_to_both_sides_of_the_block():
    kspace, mask = np.broadcast_to(np.arange(100), (1, 40, 100)), np.ones((40, 100))
    mask[:, :30] = 0  # a partial echo
    assert calibration_lines(kspace, mask)[0, 0].tolist() == [*range(30, 70)]


def test_espirit_finds_the_true_maps_from_half_the_coils():
    lines = resize(scan(resize(shepp_logan((56, 56)), (64, 64))), (24, 64))
    assert len(SmoothCompression.of(lines).block) <= 10
    inside = resize(shepp_logan((28, 28)), (32, 32)) > 10

    def miss(lines):
        found = espirit(lines)[0].maps
        return np.mean(1 - np.abs(np.vecdot(found, loops((64, 64))[:, ::2, ::2], axis=0))[inside])

    assert miss(lines) < min(1.5 * miss(resize(lines, (24, 24))), 3e-4)


@pytest.mark.parametrize(
    "lines",
    [
        resize(scan(np.full(SHAPE, 100.0)), (24, 64)),
        resize(scan(shepp_logan(SHAPE)), (24, 30)),
        resize(scan(shepp_logan(SHAPE)), (24, 64))[:8],
    ],
    ids=["no dark column", "short lines", "few coils"],
)
def test_lines_that_do_not_suit_are_left_as_they_are(lines):
    assert SmoothCompression.of(lines) is None


@pytest.mark.parametrize("sets", [1, 2])
@pytest.mark.parametrize("strength", [0.3, 30])
def test_the_quicker_product_loses_a_two_hundredth_of_the_noise_at_most(sets, strength):
    maps = np.array([loops(SHAPE), np.roll(loops(SHAPE), 20, axis=1)])[:sets]
    maps[:, :, :3] = maps[..., :5] = 0
    image = strength * np.array([shepp_logan(SHAPE)] * sets, np.complex64)
    exact = CartesianLines(maps, regular_lines_mask(SHAPE, 3).astype(np.float32))
    samples = exact.forward(image)
    quick, out = exact.compressed_for(samples), to_parts(image)
    quick.gram().apply(to_parts(image), out)
    energies, noise = exact.group_energy(samples), 2 * 20 * exact.varying_weights.sum()
    lost = energies - np.vecdot(image, from_parts(out), axis=1).sum(0).real
    assert np.all(np.abs(lost) < 0.01 * noise + 2e-6 * energies)
    assert quick.strip_maps.coils.max() <= (20 if strength > 1 else 13)
    assert quick.strip_maps.coils.mean() < 19


def test_a_large_array_loses_neither_accuracy_nor_coverage(monkeypatch):
    truth, mask = shepp_logan(SHAPE) / 2, regular_lines_mask(SHAPE, 3)

    def figures():
        mean, std, _ = reconstruct(scan(truth), mask)
        errors = np.abs(mean - truth)[truth > 5]
        return np.sqrt(np.mean(errors**2)), np.mean(std[truth > 5])

    quick = figures()
    monkeypatch.setattr(SmoothCompression, "of", lambda lines: None)
    monkeypatch.setattr(CartesianLines, "compressed_for", lambda self, samples: self)
    plain = figures()
    assert quick != plain
    np.testing.assert_allclose(quick, plain, rtol=0.025)
