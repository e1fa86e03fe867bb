"""What counts as a spike in the residual."""

import numpy as np
import pytest

from recon_core.checks.lines import faulty_samples
from recon_core.model.residuals import Residuals


@pytest.mark.parametrize(
    ("rim", "peak", "is_spike"),
    [(0.05, 200, True), (0.05, 15, False), (3, 60, False)],
    ids=["a spike", "no more than noise could be", "every shot misfits at the rim"],
)
def test_a_shot_without_noise(rim, peak, is_spike):
    power = np.full((15, 2000), 0.05)
    power[:, -100:], power[7, -50] = rim, peak
    ones = np.ones_like(power)
    faults = faulty_samples(Residuals(power, ones, 0 * ones, ones, 0.3 * ones, coils=1))
    assert np.argwhere(faults).tolist() == [[7, 1950]] * is_spike
