"""Refusals name their cause, and what to do about it."""

import numpy as np
import pytest

from recon_core.errors import ReconError
from tests.support.layouts import COILS, COLUMNS, COMPLETE, acquisition, assembled, full_kspace, lines_of, noise


@pytest.mark.parametrize("readout", [None, np.zeros(COLUMNS), np.linspace(-0.5, 0.5, COLUMNS)])
def test_radial_phase_encoding_is_named(readout):
    lines = []
    for spoke, angle in enumerate([0, 1.9, 3.9]):
        for step, radius in enumerate(np.linspace(-0.5, 0.4, 10)):
            points = np.tile(radius * np.array([np.cos(angle), np.sin(angle)]), (COLUMNS, 1))
            points = points if readout is None else np.c_[readout, points]
            lines.append(acquisition(noise((COILS, COLUMNS)), step, (), np.float32(points), kspace_encode_step_2=spoke))
    with pytest.raises(ReconError, match="radial phase encoding, make a 3-D trajectory"):
        assembled(COMPLETE.but(trajectory="other"), lines)


def test_a_spiral_without_its_trajectory_gets_advice_for_each_entrance():
    advice = r"hold no trajectory \(in Gadgetron.*For a file.*for the server.*HargreavesVDS2000.*SpiralToGenericGadget"
    with pytest.raises(ReconError, match=advice):
        assembled(COMPLETE.but(trajectory="spiral"), lines_of(full_kspace()))
