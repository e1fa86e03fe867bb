"""Clipping and carriers are found and mended in arrays, and sound readouts are left as they are."""

import itertools

import numpy as np
import pytest

from recon_core import reconstruct, reconstruct_frames, reconstruct_volume
from recon_core.checks.asymmetry import doubts_about_echo
from recon_core.checks.receiver import mend_rows
from recon_core.numerics.fourier import to_image, to_kspace
from recon_core.simulation import radial_trajectory, sample_along, shepp_logan
from recon_core.simulation.faults import with_carrier, with_clipping, with_spike
from tests.support.layouts import COLUMNS, KEPT, ROWS, full_kspace, noise, oversample, truth

POINTS = radial_trajectory(40, 48)


def mended(kspace, are_parallel=True, rows=None):
    """The samples afterwards, and the codes of the findings."""
    rows = np.arange(kspace.shape[1]) if rows is None else np.array(rows)
    values = np.array(kspace[:, rows], np.complex64)
    findings = mend_rows(values, np.ones(values.shape[1:]), rows[:, None] * [0, 1], are_parallel)
    return values, [finding.code for finding in findings]


def oversampled(coils=4):
    return oversample(full_kspace(noise_std=0, coils=coils)) + noise((coils, ROWS, 2 * COLUMNS))


def spokes(noise_std=1.0, coils=4):
    samples = sample_along(to_image(full_kspace(noise_std=0, image=truth((40, 40)), coils=coils)), POINTS)
    return samples + noise(samples.shape, noise_std)


def rms(values):
    return np.sqrt(np.mean(np.abs(values) ** 2))


@pytest.mark.parametrize(("coils", "share", "each_coil"), [(1, 0.9, False), (4, 0.8, True), (4, 0.45, False)])
def test_clipped_samples_are_restored(coils, share, each_coil):
    kspace = oversampled(coils)
    clipped = with_clipping(kspace, share, each_coil)
    values, codes = mended(clipped)
    assert codes == ["clipped-restored"] and rms(values - kspace) < 0.1 * rms(clipped - kspace)


@pytest.mark.parametrize("rounded", [np.array, np.round])
@pytest.mark.parametrize("share", [0.8, 0.1])
def test_clipped_spokes_are_doubtful(share, rounded):
    assert mended(rounded(with_clipping(spokes(2), share)), are_parallel=False)[1] == ["clipped"]


def test_a_gentle_saturation_has_no_limit_and_is_doubtful():
    parts = oversampled().view(np.float32)
    limit = 0.8 * np.abs(parts).max()
    assert mended((limit * np.tanh(parts / limit)).view(np.complex64))[1] == ["clipped"]


@pytest.mark.parametrize(("amplitude", "cycles"), [(2, 7), (30, -11.5), (1000, 0.3)])
@pytest.mark.parametrize("pattern", [[0, 0, 1, 0], [1, 1j, -0.5, 0.3]])
def test_a_carrier_is_subtracted_to_below_the_noise(amplitude, cycles, pattern):
    for kspace, are_parallel in ((full_kspace(), True), (spokes(), False)):
        values, codes = mended(with_carrier(kspace, amplitude * np.array(pattern), cycles), are_parallel)
        assert len(codes) == 1 and codes[0].startswith("carrier") and rms(values - kspace) < 0.4


def test_sound_readouts_are_left_alone():
    dots, radii = 0.1 * np.abs(truth()), np.hypot(*np.mgrid[-20:20, -24:24])
    dots[[9, 16, 31], 15] = 300
    images = truth(), 100 * shepp_logan((ROWS, COLUMNS)), dots, 100.0 * (abs(radii - 14) < 1), np.full(dots.shape, 50)
    for image, coils, std, rounded in itertools.product(images, (1, 8), (0, 0.3, 10), (np.array, np.round)):
        kspace = full_kspace(noise_std=std, image=image, coils=coils)
        assert not mended(rounded(kspace))[1] and not mended(rounded(oversample(kspace)), rows=KEPT)[1]
    for coils, std, rounded in itertools.product((1, 8), (0, 0.3, 10), (np.array, np.round)):
        assert not mended(rounded(spokes(std, coils)), are_parallel=False)[1]
    assert not mended(with_spike(full_kspace(), ROWS // 2, COLUMNS // 2))[1]


def volume():
    clean = to_kspace(np.array([0.8, 1, 1, 0.9]), [0])[:, None, None] * full_kspace(noise_std=0)[:, None]
    return clean + noise(clean.shape)


def test_the_public_functions_check_the_receiver_and_leave_the_callers_array():
    def codes(result):
        return {finding.code for finding in result.diagnostics.findings}

    clipped = with_clipping(oversampled(), 0.5)
    given = clipped.copy()
    assert "clipped-restored" in codes(reconstruct(given, max_steps=20)) and np.array_equal(given, clipped)
    frames = reconstruct_frames([oversampled(), clipped], max_steps=20)
    assert ["clipped-restored" in codes(frame) for frame in frames] == [False, True]
    partial = volume()[..., ::2] * (np.arange(COLUMNS // 2) >= 9)
    clipped = with_clipping(partial.reshape(4, -1, COLUMNS // 2), 0.1).reshape(partial.shape)
    assert {"clipped", "echo-zero-filled"} <= codes(reconstruct_volume(clipped, max_steps=20, joint="none"))


@pytest.mark.parametrize(
    ("kept", "noise_std", "is_doubtful"),
    [(np.s_[16:], 1, True), (np.s_[:32], 1, True), (np.s_[16:], 50, False), (np.s_[8:41], 1, False)],
)
def test_a_zero_filled_echo_is_doubtful_if_it_lacks_more_than_noise(kept, noise_std, is_doubtful):
    counts = np.zeros(COLUMNS)
    counts[kept] = 1
    findings = doubts_about_echo(
        full_kspace(noise_std=noise_std) * counts, counts, lambda: 2 * noise_std**2 * np.eye(4)
    )
    assert bool(findings) == is_doubtful
