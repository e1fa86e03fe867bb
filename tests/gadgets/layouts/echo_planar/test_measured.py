"""The measured EPI in ../shared."""

import numpy as np
import pytest
from scipy import ndimage

from benchmarks.epi import measured
from gadgets import reconstruct_file
from recon_core import ReconError
from recon_core.numerics.fourier import resize, to_image, to_kspace


@pytest.fixture(scope="module")
def data(shared):
    return shared / "data"


@pytest.mark.parametrize("name", ["ve11_epi_2ch", "fil_phantom_32ch"])
def test_less_ghost_than_the_best_linear_phase_leaves(data, name):
    ghosts = measured.ghosts_of(data, name)
    assert ghosts.verdict == "sound"
    for linear, ours, floor in (ghosts.in_air, ghosts.inside):
        assert ours - floor < 0.7 * (linear - floor)


def test_the_epi_lies_on_the_gradient_echo(data):
    (epi,), (plain,) = (measured.images_of(data / "siemens" / f"ve11_{kind}_2ch.dat") for kind in ("epi", "gre"))
    for name in ("position", "read_dir", "phase_dir", "field_of_view"):
        np.testing.assert_allclose(getattr(epi.images[0], name), getattr(plain.images[0], name), atol=1e-3)
    image, coarse = epi.images[0].data[0, 0], np.abs(to_image(resize(to_kspace(plain.images[0].data[0, 0]), (80, 80))))
    moves = [(y, x) for y in range(-2, 3) for x in range(-2, 3)]
    likeness = {move: np.corrcoef(np.roll(image, move, (0, 1)).ravel(), coarse.ravel())[0, 1] for move in moves}
    assert max(likeness, key=likeness.get) == (0, 0) and likeness[0, 0] > 0.93


@pytest.mark.parametrize("scan", [1, 2, 3])
def test_one_two_and_four_shots_show_the_cartesian_scans_phantom(data, scan):
    (plain,), (epi,) = (measured.slices_of(*measured.ge_scan(data, index)) for index in (0, scan))
    assert epi.diagnostics.verdict == "sound"
    assert int(epi.images[0].meta["bayesrecon_echo_train_length"]) == 64 >> scan - 1
    assert np.corrcoef(plain.images[0].data.ravel(), epi.images[0].data.ravel())[0, 1] > 0.97


def test_pulseq_without_navigators(data):
    result = reconstruct_file(data / "siemens" / "vb19_epi_4ch.dat")
    image = result["mean"].squeeze().values
    is_object = ndimage.binary_fill_holes(ndimage.binary_closing(image > 0.2 * image.max(), iterations=4))
    assert np.abs(np.subtract(ndimage.center_of_mass(is_object), 64)).max() < 10
    assert image[~ndimage.binary_dilation(is_object, iterations=6)].max() < 0.15 * image.max()
    with pytest.raises(ReconError, match="no phase encoding"):
        reconstruct_file(data / "siemens" / "vb19_epi_4ch_no_blips.dat")
