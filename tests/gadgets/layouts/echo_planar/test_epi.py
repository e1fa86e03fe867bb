"""Echo-planar scans, from their lines to an image whose intervals hold the truth."""

import ismrmrd
import numpy as np
import pytest

from recon_core import ReconError, simulation
from tests.support import echo_planar
from tests.support.echo_planar import NAVIGATOR, REFERENCE, REVERSED, Simulated
from tests.support.layouts import pixels, shuffled

#: The changes to the protocol, and the largest error. With the ghost left in, it would be above 0.2.
PROTOCOLS = {
    "one shot": ({}, 0.03),
    "no navigators": ({"navigators": False}, 0.03),
    "one coil": ({"coils": 1}, 0.03),
    "no ramps or noise scan": ({"oversampling": 1, "noise_scan": False}, 0.032),
    "partial Fourier": ({"partial_fourier": 0.625}, 0.042),
    "accelerated, on an odd matrix": ({"acceleration": 2, "matrix": (47, 53)}, 0.044),
    "accelerated, without navigators": ({"acceleration": 2, "navigators": False}, 0.04),
    "shots": ({"shots": 2}, 0.03),
    "shots without navigators": ({"shots": 3, "navigators": False}, 0.031),
    "accelerated shots": ({"shots": 2, "acceleration": 2, "navigators": False, "ghost": 2}, 0.045),
}


def assert_right(outcome, error, codes=()):
    assert (outcome.errors, outcome.codes) == ([], set(codes))
    assert outcome.error < error and 0.85 < outcome.coverage < 0.96


@pytest.mark.parametrize("name", PROTOCOLS)
def test_the_ghost_is_gone_and_the_intervals_hold(name):
    changes, error = PROTOCOLS[name]
    assert_right(Simulated.of(**changes).run(), error)


def test_the_noise_that_the_ramps_leave_is_that_of_the_noise_scan():
    diagnostics = Simulated.of().run().slices[0].diagnostics
    assert diagnostics.noise_source == "noise scan" and diagnostics.residual == pytest.approx(1, abs=0.04)


def test_a_bright_object_does_not_pass_for_noise():
    assert_right(Simulated.of(coils=1, object="shepp-logan", noise_std=1).run(), 0.01)


def test_burn_in_finds_the_phase_that_neither_navigators_nor_reference_show():
    simulated = Simulated.of(acceleration=2, ghost=2).with_references_of(Simulated.of(acceleration=2, ghost=0))
    assert_right(outcome := simulated.run(), 0.04)
    assert outcome.slices[0].diagnostics.corrections["odd_even_phase"] == pytest.approx(0.27, abs=0.05)
    assert simulated.run(burn_in=10).error > 0.06


@pytest.mark.parametrize("space", [0, 1])
def test_an_ordinary_reference_scan_serves_too(space):
    simulated, plain = Simulated.of(acceleration=2), Simulated.of(trajectory="cartesian", calibration=0)
    lines = [line for line in plain.imaging if 14 <= line.idx.kspace_encode_step_1 < 34]
    for line in lines:
        line.flags, line.encoding_space_ref = 1 << REFERENCE - 1, space
    second = plain.xml[plain.xml.index("<encoding>") : plain.xml.index("</encoding>")] + "</encoding>"
    simulated = simulated.with_references_of(plain._replace(lines=lines))
    assert_right(simulated._replace(xml=simulated.xml.replace("</encoding>", "</encoding>" + second)).run(), 0.04)


def test_each_coils_slope_across_the_band_is_taken_out():
    def with_slopes(simulated):
        slopes = np.random.default_rng(0).normal(0, 0.15, (8, 2)).view(complex)
        for line in simulated.lines[-51:]:
            spectrum = np.fft.fft(line.data) * np.exp(slopes * 3.2 * np.fft.fftfreq(line.number_of_samples))
            line.data[:] = np.fft.ifft(spectrum)
        return simulated

    small = np.pad(simulation.brain((32, 56)), ((8, 8), (0, 0)))[None]
    outcome = with_slopes(Simulated.of(small, noise_std=0.5)).run()
    assert not outcome.codes and outcome.slices[0].diagnostics.residual < 1.3


@pytest.mark.parametrize("shots", [1, 2])
def test_without_navigators_an_object_off_centre_stays_in_its_place(shots):
    image = np.roll(np.pad(simulation.brain((30, 40)), ((9, 9), (8, 8))), 8, 0)[None]
    assert_right(Simulated.of(image, navigators=False, shots=shots).run(), 0.032)


def test_half_a_turn_between_odd_and_even_lines_does_not_move_the_object():
    assert_right(Simulated.of(navigators=False).times(lambda line: (-1) ** line.is_flag_set(REVERSED)).run(), 0.03)


def test_navigators_of_noise_are_passed_over():
    simulated = Simulated.of()
    for line in filter(lambda line: line.is_flag_set(NAVIGATOR), simulated.lines):
        line.data[:] = np.random.default_rng(line.scan_counter).normal(size=line.data.shape)
    assert_right(simulated.run(), 0.03)


def test_shots_are_found_whatever_marks_them():
    simulated = Simulated.of(shots=3, navigators=False)
    expected = pixels(simulated.run().slices[0])
    by_row = sorted(simulated.lines, key=lambda line: line.idx.kspace_encode_step_1)
    for line in simulated.imaging:
        line.scan_counter, line.idx.segment = 0, line.idx.segment // 2
    found = [pixels(simulated._replace(lines=by_row).run().slices[0])]
    for line in simulated.imaging:
        line.idx.segment = 0
    found += [pixels(simulated._replace(lines=lines).run().slices[0]) for lines in (simulated.lines, by_row)]
    np.testing.assert_allclose(found, [expected] * 3, atol=1e-3)


def test_shuffled_lines_give_the_image():
    simulated = Simulated.of()
    assert_right(simulated._replace(lines=shuffled(simulated.lines)).run(), 0.03)


def test_navigators_both_ways_make_it_epi_under_a_cartesian_header():
    simulated = Simulated.of(oversampling=1).without("trajectoryDescription")
    assert_right(simulated._replace(xml=simulated.xml.replace(">epi<", ">cartesian<")).run(), 0.031)


def test_a_spike_costs_its_line():
    simulated = Simulated.of()
    simulated.imaging[9].data[:, 30] += 3000
    assert_right(simulated.run(), 0.03, ["lines-left-out"])


def test_repetitions_can_share_a_posterior():
    outcome = Simulated.of(repetitions=3, acceleration=2).run(joint="repetition")
    assert [one.diagnostics.joint_frames for one in outcome.slices] == [3] * 3 and outcome.error < 0.03


@pytest.mark.parametrize(
    "spoil",
    [echo_planar.with_jitter, echo_planar.with_uneven_strength, echo_planar.with_rough_phase],
    ids=lambda spoil: spoil.__name__,
)
@pytest.mark.parametrize("changes", [{"coils": 1}, {}, {"acceleration": 2}, {"multiband": 2}], ids=str)
def test_a_ghost_that_remains_is_doubtful(spoil, changes):
    outcome = spoil(Simulated.of(**changes)).run(max_steps=150)
    assert outcome.coverage < 0.82 and "ghost-remains" in outcome.codes
    assert {one.diagnostics.verdict for one in outcome.slices} == {"doubtful"}


def test_a_ghost_of_edges_under_one_coil_is_doubtful():
    simulated = echo_planar.with_growing_phase(Simulated.of(coils=1, object="shepp-logan", noise_std=1))
    assert "ghost-remains" in simulated.run().codes


def test_noise_is_no_ghost():
    assert not Simulated.of(multiband=2, noise_std=40).run().codes


@pytest.mark.parametrize(
    ("values", "cause"),
    [
        ({"rampUpTime": -140}, "rampUpTime is '-140'"),
        ({"flatTopTime": "long"}, "flatTopTime is 'long'"),
        ({"acqDelayTime": "NaN"}, "acqDelayTime is 'NaN'"),
        ({"rampDownTime": None}, "it lacks rampDownTime"),
        ({"flatTopTime": None}, "it lacks flatTopTime"),
        ({"rampUpTime": 0}, "is 0, and the other is not"),
        ({"numSamples": 100}, "numSamples is 100, and the lines have 112"),
        ({"flatTopTime": 0}, "do not fit a gradient that lasts 280 µs"),
        ({"dwellTime": 0.005}, "112 samples of 0.005 µs.* do not fit"),
        ({"dwellTime": 5000}, "do not fit"),
        ({"acqDelayTime": 400}, "after a delay of 400 µs"),
    ],
)
def test_a_malformed_ramp_description_is_refused(values, cause):
    with pytest.raises(ReconError, match=f"ramps .* is malformed.*{cause}"):
        Simulated.of().described(**values).run()


def test_a_description_may_leave_out_what_the_lines_say():
    assert_right(Simulated.of().described(dwellTime=None, numSamples=None, acqDelayTime=0).run(), 0.03)


def test_what_is_not_modelled_is_refused():
    simulated = Simulated.of()
    assert "split Gibbs does not sample EPI" in simulated.run(sampler="split-gibbs").errors[0]
    for line in simulated.imaging[::2]:
        line.idx.kspace_encode_step_2 = 1
    assert "echo-planar (EPI) in 3-D" in simulated.run().errors[0]
    zigzag = ismrmrd.Acquisition.from_array(
        np.ones((8, 64), np.complex64), np.indices((8, 8), np.float32).reshape(2, -1).T
    )
    with pytest.raises(ReconError, match="ky changes"):
        simulated._replace(lines=[zigzag]).run()
