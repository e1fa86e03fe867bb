import pickle

import numpy as np
import pytest

from gadgets.frames.noise_scan import NoiseScan
from gadgets.offline.replay import read_noise
from recon_core.errors import ReconError
from tests.support.layouts import noise, noise_lines, relative_error

MIXING = np.array([[1, 0, 0], [0.6j, 2, 0], [0.3, -1, 3]])
COVARIANCE = 2 * MIXING @ MIXING.conj().T
SAMPLES = MIXING @ noise((100, 3, 256))


def scan_of(samples=SAMPLES, names=(), **fields):
    scan = NoiseScan(names)
    for line in noise_lines(samples, **fields):
        scan.add(line)
    return scan


@pytest.mark.parametrize(("own", "data", "ratio"), [(5, 5, 1), (20, 2.5, 8), (0, 2.5, 1), (20, 0, 1)])
def test_covariance_is_scaled_by_dwell_time(own, data, ratio):
    scan = pickle.loads(pickle.dumps(scan_of(sample_time_us=own)))
    assert relative_error(scan.covariance(3, data), ratio * COVARIANCE) < 0.02


def test_coils_are_matched_by_name():
    scan = scan_of(names=("A", "B", "C"))
    assert relative_error(scan.covariance(3, 5, "CAB"), COVARIANCE[np.ix_([2, 0, 1], [2, 0, 1])]) < 0.02
    assert relative_error(scan.covariance(2, 5, "CA"), COVARIANCE[np.ix_([2, 0], [2, 0])]) < 0.02
    with pytest.raises(ReconError, match="other coils"):
        scan.covariance(3, 5, "ABD")
    with pytest.raises(ReconError, match="3 channels and the data 4"):
        scan.covariance(4, 5)


def test_body_coil_noise_and_useless_lines_change_nothing():
    scan = scan_of()
    expected = scan.covariance(3, 5)
    for samples in (noise((4, 2, 64), 9), np.zeros((1, 3, 64)), np.full((1, 3, 64), np.nan)):
        for line in noise_lines(samples):
            scan.add(line)
    np.testing.assert_array_equal(scan.covariance(3, 5), expected)


def test_noise_level_is_that_of_the_passband():
    roll_off = np.where(np.abs(np.fft.fftfreq(256)) > 0.3, 0.5, 1)
    assert relative_error(scan_of(np.fft.ifft(np.fft.fft(SAMPLES) * roll_off)).covariance(3, 5), COVARIANCE) < 0.02


def test_one_short_line_still_whitens_many_coils():
    variances = np.linalg.eigvalsh(scan_of(noise((1, 64, 128))).covariance(64, 5)) / 2
    assert 0.7 < variances.min() <= variances.max() < 1.35  # unshrunk, they would span 0.09 to 2.9


def test_measured_noise_line_gives_the_known_level(shared):
    covariance = read_noise(shared / "data/mrd/siemens_r3.h5").covariance(14, 2.4)
    assert np.sqrt(covariance.diagonal().real.mean()) == pytest.approx(7e-6, rel=0.05)
