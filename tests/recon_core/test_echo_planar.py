"""EPI and multiband on arrays."""

import numpy as np
import pytest

from recon_core import ReconError, reconstruct_bands, reconstruct_epi, simulation
from recon_core.calibration.ramps import Regridding, Trapezoid
from recon_core.numerics.fourier import to_kspace
from recon_core.simulation.kspace import complex_noise

SHAPE = 48, 40
TRUTH = np.array([simulation.brain(SHAPE), simulation.asymmetric_object(SHAPE)])
MAPS = simulation.coil_sensitivities(SHAPE, 8)
COILS = np.array([MAPS * TRUTH[0], MAPS * np.exp(1.3j * np.arange(8) ** 2)[:, None, None] * TRUTH[1]])
POSITIONS = Trapezoid(160, 240, 160, 32, 6.2, 80).positions(40)
ROWS = np.arange(48)


def lines(images, rows, polarities, positions=None, seed=0):
    phase = simulation.odd_even_phase(SHAPE) / 2
    forward, backward = (simulation.echo_planar_lines(images, rows, sign * phase, positions) for sign in (1, -1))
    return np.where(polarities[:, None] > 0, forward, backward) + complex_noise(
        forward.shape, 3, np.random.default_rng(seed)
    )


def assert_right(result, truth, error):
    inside, deviation = truth > 25, np.abs(result.mean - truth)
    assert result.diagnostics.verdict == "sound"
    assert np.linalg.norm(deviation[inside]) < error * np.linalg.norm(truth[inside])
    assert 0.85 < np.mean((deviation < 1.645 * result.std)[inside]) < 0.99


@pytest.mark.parametrize("trapezoid", [Trapezoid(160, 240, 160, 32, 6.2, 80), Trapezoid(100, 300, 60, 5, 7, 64)])
def test_regridding_gives_the_columns_and_says_what_noise_they_have(trapezoid):
    positions = trapezoid.positions(40)
    regridding, inner = Regridding.of(positions, 40), slice(2, -2)
    found = simulation.echo_planar_lines(COILS[0], ROWS, positions=positions) @ regridding.matrix
    expected = to_kspace(COILS[0])
    assert np.linalg.norm((found - expected)[..., inner]) < 0.003 * np.linalg.norm(expected)
    variances = np.square(np.abs(regridding.matrix)).sum(0)
    np.testing.assert_allclose((variances * regridding.counts)[inner], 1, rtol=0.05)
    assert regridding.counts[20] == 1 and regridding.counts[2] > 1.15


def test_the_positions_are_the_area_under_the_gradient():
    trapezoid, times = Trapezoid(100, 300, 60, 5, 7, 64), np.linspace(0, 460, 46001)
    area = np.cumsum(np.interp(times, [0, 100, 400, 460], [0, 1, 1, 0]))
    expected = 40 * (np.interp(trapezoid.times, times, area) - area[-1] / 2) / np.ptp(np.interp([5, 453], times, area))
    np.testing.assert_allclose(trapezoid.positions(40), expected, atol=2e-3)


def test_ramps_navigators_and_an_echo_planar_reference():
    polarities, central = (-1) ** (ROWS // 2), np.abs(ROWS - 24) <= 10
    signs = np.array([-1, 1, -1])
    result = reconstruct_epi(
        lines(COILS[0], ROWS, polarities, POSITIONS),
        polarities,
        ROWS % 2 == 0,
        positions=POSITIONS,
        navigators=(lines(COILS[0], [24] * 3, signs, POSITIONS, 1), signs),
        reference=lines(COILS[0], ROWS, (-1) ** ROWS, POSITIONS, 2) * central[:, None],
        reference_polarities=(-1) ** ROWS,
    )
    assert_right(result, TRUTH[0], 0.042)


def test_shots_with_phases_of_their_own():
    polarities, shots = (-1) ** (ROWS // 2), ROWS % 2
    kspace = lines(COILS[0], ROWS, polarities) * np.exp(0.9j * shots)[:, None]
    assert_right(reconstruct_epi(kspace, polarities, shots=shots), TRUTH[0], 0.033)
    assert reconstruct_epi(kspace, polarities).diagnostics.verdict == "doubtful"


@pytest.mark.parametrize("is_echo_planar", [False, True])
def test_bands(is_echo_planar):
    polarities = (-1) ** (ROWS * is_echo_planar)
    each = [lines(images, ROWS, polarities, seed=seed) for seed, images in enumerate(COILS)]
    kspace = each[0] + each[1] * np.exp(-2j * np.pi * (ROWS - 24) / 3)[:, None]
    references = [to_kspace(images) + complex_noise(images.shape, 3, np.random.default_rng(5)) for images in COILS]
    results = reconstruct_bands(kspace, references, polarities=polarities if is_echo_planar else None)
    for result, truth in zip(results, TRUTH, strict=True):
        assert_right(result, truth, 0.05)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"polarities": ROWS % 2}, "must be 1 or −1 for each of the 48 lines"),
        ({"polarities": np.ones(47)}, "for each of the 48 lines"),
        ({"positions": POSITIONS}, "there are 80 positions, and k-space has lines of 40"),
        ({"positions": np.full(40, np.nan)}, "one finite kx"),
        ({"positions": np.cos(np.arange(40))}, "in one direction"),
        ({"positions": 2.0 * np.arange(-20, 20)}, "2.00 cycles per field of view apart"),
        ({"navigators": (np.ones((4, 3, 40)), [1, -1, 1])}, "do not have the coils"),
        ({"navigators": np.ones((8, 3, 40))}, "must be a pair"),
        ({"reference": np.ones((4, 24, 24))}, "the reference has 4 coils and the scan 8"),
    ],
)
def test_bad_input(keywords, message):
    with pytest.raises(ReconError, match=message):
        reconstruct_epi(to_kspace(COILS[0]), **{"polarities": (-1) ** ROWS} | keywords)


def test_bad_bands():
    kspace = to_kspace(COILS)
    with pytest.raises(ReconError, match="two slices or more"):
        reconstruct_bands(kspace.sum(0), kspace[:1])
    with pytest.raises(ReconError, match="finite number"):
        reconstruct_bands(kspace.sum(0), kspace, shift=np.nan)
    with pytest.raises(ReconError, match=r"reference of slice 1 .* no calibration region"):
        reconstruct_bands(kspace.sum(0), [kspace[0], kspace[1] * (ROWS % 2)[:, None]])
    alike = to_kspace(MAPS * TRUTH[:, None])
    with pytest.raises(ReconError, match="the coils see them alike"):
        reconstruct_bands(alike.sum(0), alike)
