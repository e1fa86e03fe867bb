import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from recon_core.errors import ReconError
from recon_core.numerics.fourier import to_image, to_kspace
from recon_core.simulation import MASK_KINDS, noisy_shepp_logan, regular_lines_mask, sampling_mask, shepp_logan

LINE_KINDS = ("cartesian", "uniform")


@pytest.mark.parametrize("kind", MASK_KINDS)
@given(rows=st.integers(8, 70), columns=st.integers(1, 70), ratio=st.floats(0.02, 1), seed=st.integers(0, 99))
def test_mask_holds_the_ratio_and_the_origin_on_any_matrix(kind, rows, columns, ratio, seed):
    mask = sampling_mask(kind, (rows, columns), ratio, seed=seed)
    assert mask.shape == (rows, columns) and mask.dtype == bool
    assert mask[rows // 2, columns // 2]
    if kind in LINE_KINDS:
        assert (mask == mask[:, :1]).all()
        assert mask[:, 0].sum() == max(round(ratio * rows), 1)
    else:
        assert mask.sum() == max(round(ratio * mask.size), 1)


@pytest.mark.parametrize("kind", MASK_KINDS)
def test_centre_is_fully_sampled_and_counts_towards_the_ratio(kind):
    mask = sampling_mask(kind, (60, 47), 0.3, centre=12)
    assert mask[24:36, 17:29].all()
    assert mask.mean() == pytest.approx(0.3, abs=1e-3)


@pytest.mark.parametrize("kind", MASK_KINDS)
def test_seed_decides_the_mask(kind):
    first, again, other = (sampling_mask(kind, (64, 48), 0.3, seed=seed) for seed in (0, 0, 1))
    assert (first == again).all() and (first != other).any()


@pytest.mark.parametrize("kind", ["random", "cartesian", "radial"])
def test_density_falls_from_the_origin_without_vanishing(kind):
    mask = np.mean([sampling_mask(kind, (128, 128), 0.25, seed=seed) for seed in range(8)], axis=0)
    assert mask[60:68, 60:68].mean() > 0.8 and 0.05 < mask[:24].mean() < 0.25


def test_uniform_lines_are_evenly_spread():
    gaps = np.diff(np.flatnonzero(sampling_mask("uniform", (100, 8), 0.3)[:48, 0]))
    assert set(gaps) == {3, 4}


def test_regular_lines_count_from_the_origin():
    lines = np.flatnonzero(regular_lines_mask((21, 5), 4, centre=4, offset=1)[:, 0])
    assert lines.tolist() == [3, 7, 8, 9, 10, 11, 15, 19]


@pytest.mark.parametrize(("ratio", "printed"), [(0.1, 31.15), (0.2, 22.33), (0.3, 17.02), (0.4, 13.68), (0.5, 11.49)])
def test_radial_mask_gives_the_zero_filled_error_in_the_paper(ratio, printed):
    image = np.abs(to_image(to_kspace(noisy_shepp_logan()) * sampling_mask("radial", (256, 256), ratio)))
    assert np.sqrt(np.mean((image - shepp_logan()) ** 2)) == pytest.approx(printed, rel=0.03)


@pytest.mark.parametrize(
    ("kind", "ratio", "centre", "cause"),
    [("spiral", 0.2, 0, "spiral"), ("random", 0, 0, "above 0"), ("cartesian", 0.1, 24, "centre of 24")],
)
def test_impossible_mask_is_refused(kind, ratio, centre, cause):
    with pytest.raises(ReconError, match=cause):
        sampling_mask(kind, (64, 64), ratio, centre=centre)
