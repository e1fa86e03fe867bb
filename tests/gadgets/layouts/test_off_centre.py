"""Slices whose offset from the isocentre may still be in their samples."""

import ismrmrd
import numpy as np
import pytest

from recon_core import Settings
from tests.support.layouts import full_kspace, lines_of, oversample, pixels, run_pipeline
from tests.support.trajectories import (
    SIZE,
    SPOKES,
    codes,
    head,
    header,
    measured,
    placed,
    planned,
    ramp,
    scan,
    scores,
    slice_not_demodulated,
    slice_perhaps_not_demodulated,
    spiral,
)

OBLIQUE = ((0.6, 0, 0.8), (0.64, 0.6, -0.48), (-0.48, 0.8, 0.36))


def cartesian(offset, left_in, vendor, shift=(0, 0)):
    """Reversed, oversampled lines at R = 2, after a separate reference. `left_in` is the offset that they have."""
    kspace = oversample(full_kspace(image=head(shift=shift)))
    ky, kx = np.mgrid[:SIZE, : 2 * SIZE]
    kspace = kspace * ramp(np.stack([kx / 2, ky], -1), left_in)
    kspace, fields = kspace.conj() if vendor == "SIEMENS" else kspace, placed(offset, OBLIQUE)
    lines = lines_of(kspace, range(10, 30), flags=[ismrmrd.ACQ_IS_PARALLEL_CALIBRATION], **fields)
    lines += lines_of(kspace[..., ::-1], range(0, SIZE, 2), flags=[ismrmrd.ACQ_IS_REVERSE], **fields)
    fields = {"trajectory": "cartesian", "mode": "separate", "lines": (0, SIZE - 1, SIZE // 2), "vendor": vendor}
    return planned(header((2 * SIZE, SIZE, 1), **fields).but(encoded_view=(4 * SIZE, 2 * SIZE, 5)), lines)


def likeness(one, other):
    return abs(np.vdot(one.kspace, other.kspace)) / np.linalg.norm(one.kspace) / np.linalg.norm(other.kspace)


def test_an_oblique_spiral_of_siemens_is_put_in_its_place():
    samples = (measured(spiral()) * ramp(spiral(), (-7, 9))).conj()
    lines = scan(samples, spiral(), **placed((-7, 9), OBLIQUE))
    (done,), _ = run_pipeline(header(vendor="SIEMENS"), lines, Settings(threads=1))
    error, coverage = scores(pixels(done), pixels(done, 2))
    assert error < 0.015 and coverage > 0.85 and codes(done.diagnostics) == ["position-applied"]


@pytest.mark.parametrize("offset", [(8, -5), (-45, 12)])
def test_spokes_are_demodulated(offset):
    moved, plain = planned(*slice_not_demodulated(offset)), planned(*slice_not_demodulated((0, 0)))
    assert codes(moved) == ["position-applied"] and likeness(moved.measurements[0], plain.measurements[0]) > 0.9999


@pytest.mark.parametrize(
    ("offset", "left_in", "vendor"),
    [((6, 7), (0, 7), "Bruker"), ((0, -26), (0, -26), "Bruker"), ((-9, 8), (-9, 8), "SIEMENS")],
)
def test_cartesian_lines_and_their_reference_are_demodulated(offset, left_in, vendor):
    moved, plain = cartesian(offset, left_in, vendor), cartesian(offset, (0, 0), vendor)
    assert codes(moved) == ["position-applied"] and not codes(plain)
    (one,), (other,) = moved.measurements, plain.measurements
    assert likeness(one, other) > 0.9999 and likeness(one.reference, other.reference) > 0.9999


def test_an_offset_that_the_data_cannot_decide_is_doubted_and_left():
    fields, lines, _ = slice_perhaps_not_demodulated()
    plan, given = planned(fields, lines), np.stack([line.data for line in lines[-len(SPOKES) :]], 1)
    assert codes(plan) == ["position-doubted"]
    np.testing.assert_allclose(plan.measurements[0].kspace * plan.measurements[0].unit, given, rtol=1e-5)
    assert codes(cartesian((0, 4), (0, 4), "SIEMENS")) == ["position-doubted"]


@pytest.mark.parametrize("shift", [(0, 0), (3, -2), (-4, 3), (4, 3)])
def test_a_demodulated_slice_is_left_though_its_object_is_off_the_middle(shift):
    assert not codes(planned(header(), scan(measured(spiral(), head(shift=shift)), spiral(), **placed((8, -5)))))
    assert not codes(cartesian((8, -5), (0, 0), "Bruker", shift))
