"""Small scans that contradict their header or themselves, each with the outcome that is right for it."""

from dataclasses import dataclass

import ismrmrd
import numpy as np

from recon_core.numerics.fourier import resize, to_image, to_kspace
from recon_core.simulation.faults import with_carrier, with_clipping, with_lost_line, with_motion, with_spike
from tests.support.layouts import (
    CENTRE,
    COILS,
    COLUMNS,
    COMPLETE,
    KEPT,
    ROWS,
    Header,
    acquisition,
    full_kspace,
    lines_of,
    noise,
    noise_lines,
    oversample,
    truth,
)

CASES = {}
CALIBRATION = [ismrmrd.ACQ_IS_PARALLEL_CALIBRATION]
IMAGE, OTHER = np.abs(truth()), np.abs(truth())[::-1, ::-1]
NOISE = noise_lines(noise((12, COILS, COLUMNS), seed=77))


@dataclass
class Case:
    header: Header
    lines: list
    images: tuple = (IMAGE,)  # that must come out, in order; none if a warning is all that can be asked for
    says: str = ""  # a pattern for the warning; without one there must be none
    refusal: str = ""
    size: tuple = (2 * COLUMNS, 2 * ROWS, 5)  # in mm


def case(function):
    CASES[function.__name__] = function
    return function


def user_counted(lines, index, value):
    for line in lines:
        line.idx.user[index] = value
    return lines


def with_trajectories(lines, sign=1):
    readout = np.arange(COLUMNS) - COLUMNS // 2
    return [
        acquisition(line.data, step, trajectory=np.c_[readout, np.full(COLUMNS, sign * (step - ROWS // 2))] / 2)
        for line in lines
        for step in [line.idx.kspace_encode_step_1]
    ]


@case
def weightings_in_a_declared_user_counter():
    diffusion = "<sequenceParameters><diffusionDimension>user_2</diffusionDimension></sequenceParameters>"
    header = COMPLETE.but(counts=(("user_2", 2),), extra=COMPLETE.extra + diffusion)
    lines = lines_of(full_kspace()) + user_counted(lines_of(full_kspace(1, image=OTHER / 2)), 2, 1)
    return Case(header, lines, (IMAGE, OTHER / 2))


@case
def images_in_an_undeclared_user_counter():
    lines = lines_of(full_kspace()) + user_counted(lines_of(full_kspace(1, image=OTHER)), 3, 1)
    return Case(COMPLETE, lines, (), r"Repeats of lines .* differ .* idx\.user\[3\]")


@case
def unlabelled_echoes():
    return Case(COMPLETE, lines_of(full_kspace()) + lines_of(0.6 * full_kspace(1)), (), "have the same counters")


@case
def averages_whose_phase_drifts():
    clean = full_kspace(noise_std=0)
    averages = [clean * np.exp(0.9j * index) + noise(clean.shape, seed=index) for index in range(3)]
    lines = [line for index, kspace in enumerate(averages) for line in lines_of(kspace, average=index)]
    return Case(COMPLETE.but(counts=(("average", 3),)), NOISE + lines)


@case
def encoded_matrix_is_the_interpolated_one():
    header = COMPLETE.but(
        vendor="Philips", encoded=(192, 80, 1), recon=(96, 80, 1), encoded_view=(192, 80, 5), recon_view=(96, 80, 5)
    )
    clean = full_kspace(noise_std=0)
    image = 2 * np.linalg.norm(to_image(resize(clean, (80, 96))), axis=0)
    return Case(header, lines_of(oversample(clean) + noise((COILS, ROWS, 96)), range(ROWS)), (image,))


@case
def centre_is_not_where_the_header_puts_it():
    return Case(COMPLETE, lines_of(full_kspace(), range(7, ROWS), first=7), says="signal peaks at step 13")


@case
def centre_is_in_siemens_user_counter():
    lines = user_counted(lines_of(full_kspace().conj(), range(7, ROWS), first=7), 5, 13)
    return Case(COMPLETE.but(vendor="SIEMENS"), lines, says="signal peaks at step 13")


@case
def last_cardiac_phase_lacks_its_centre():
    outer = [row for row in KEPT if abs(row - ROWS // 2) > 4]
    lines = lines_of(full_kspace()) + lines_of(full_kspace(1), outer, phase=1)
    says = r"phase 1: .*centre of k-space was not measured \(lines 16 to 24\)"
    return Case(COMPLETE.but(counts=(("phase", 2),)), NOISE + lines, says=says)


@case
def partitions_in_the_slice_counter():
    profile = to_kspace(np.array([0.2, 0.7, 1, 1, 0.8, 0.4]), [0])
    clean = full_kspace(noise_std=0)
    lines = [line for z, gain in enumerate(profile) for line in lines_of(gain * clean + noise(clean.shape), slice=z)]
    header = COMPLETE.but(encoded=(COLUMNS, ROWS, 6), recon=(COLUMNS, ROWS, 6), counts=(("slice", 6),))
    return Case(header, lines, refusal="partitions are numbered in idx.slice")


@case
def cartesian_trajectory_labelled_other():
    return Case(COMPLETE.but(trajectory="other"), with_trajectories(lines_of(full_kspace())))


@case
def trajectory_runs_against_the_counters():
    backwards = [acquisition(full_kspace()[:, row], ROWS - row) for row in KEPT]
    return Case(COMPLETE, with_trajectories(backwards, -1), says="trajectories contradict their counters")


@case
def one_slice_with_two_partitions_in_its_header():
    view = (2 * COLUMNS, 2 * ROWS, 5)
    header = COMPLETE.but(encoded=(COLUMNS, ROWS, 2), recon=(COLUMNS, ROWS, 2), encoded_view=view, recon_view=view)
    return Case(header, lines_of(full_kspace()))


@case
def field_map_in_a_second_encoding_space():
    coarse = COMPLETE.but(encoded=(24, 20, 1), recon=(24, 20, 1), lines=(0, 19, 10))
    lines = lines_of(resize(full_kspace(1), (20, 24)), range(20), encoding_space_ref=1) + lines_of(full_kspace())
    return Case(COMPLETE.but(extra=coarse.encoding + COMPLETE.extra), lines, says="20 lines of another encoding space")


@case
def multiband_that_the_header_omits():
    slices = [full_kspace(noise_std=0, image=image) for image in (IMAGE, OTHER)]
    lines = [
        line
        for index, kspace in enumerate(slices)
        for line in lines_of(kspace + noise(kspace.shape), CENTRE, flags=CALIBRATION, slice=index)
    ]
    lines += lines_of(sum(slices) + noise(slices[0].shape, seed=2), range(ROWS), last=True)
    return Case(COMPLETE.but(mode="separate", counts=(("slice", 2),)), lines, refusal="multiband")


@case
def short_reference_beside_a_good_centre():
    reference = lines_of(full_kspace(1), range(19, 22), flags=CALIBRATION)
    return Case(COMPLETE.but(mode="separate"), reference + lines_of(full_kspace()))


@case
def spike():
    return Case(COMPLETE, NOISE + lines_of(with_spike(full_kspace(), 8, 37)), says="spikes in line 8 were left out")


@case
def spike_at_the_centre():
    return Case(COMPLETE, NOISE + lines_of(with_spike(full_kspace(), 21, 24)), says="spikes in line 21 were left out")


@case
def spike_in_an_oversampled_readout():
    kspace = with_spike(oversample(full_kspace(noise_std=0)) + noise((COILS, ROWS, 96)), 19, 51, 2)
    return Case(COMPLETE.but(encoded=(96, ROWS, 1)), lines_of(kspace), says="Spikes in line 19 were subtracted")


@case
def lost_line():
    lines = lines_of(with_lost_line(full_kspace(), 23, 1.0))
    return Case(COMPLETE, NOISE + lines, says="line 23 contradict the rest")


@case
def motion_during_a_few_lines():
    lines = lines_of(with_motion(full_kspace(), range(23, 29), (0.7, 0.4)))
    return Case(COMPLETE, NOISE + lines, (), r"lines? (21 to )?(22|23)")


@case
def offset_in_noise_lines_and_data():
    lines = noise_lines(noise((12, COILS, COLUMNS)) + 0.7j) + lines_of(full_kspace() + 0.7j, range(ROWS))
    return Case(COMPLETE, lines, says="offset.*subtracted")


@case
def offset_without_a_noise_scan():
    return Case(COMPLETE, lines_of(full_kspace() + 3, range(ROWS)), (), "offset.*may be false")


@case
def saturated_receiver():
    kspace = with_clipping(oversample(full_kspace(noise_std=0)) + noise((COILS, ROWS, 96)), 0.5)
    return Case(COMPLETE.but(encoded=(96, ROWS, 1)), NOISE + lines_of(kspace), says="saturated in line.* were restored")


@case
def carrier_in_one_coil_and_its_noise_scan():
    quiet = with_carrier(noise((1, 12, COLUMNS), seed=77), [4], 22.4, seed=1).swapaxes(0, 1)
    image = resize(np.abs(truth((ROWS, 32))), (ROWS, COLUMNS))
    lines = noise_lines(quiet) + lines_of(with_carrier(full_kspace(image=image, coils=1), [4], 22.4), range(ROWS))
    return Case(COMPLETE.but(coils=1), lines, (image,), r"(?s)^(?!.*noise).*carrier.* of 22\.4 cycles")


@case
def partial_echo_whose_centre_is_given_as_its_middle():
    kspace = (oversample(full_kspace(noise_std=0)) + noise((COILS, ROWS, 96)))[..., 24:]
    return Case(COMPLETE.but(encoded=(96, ROWS, 1)), NOISE + lines_of(kspace), says="the echo is at sample 24")


@case
def echo_that_is_marked_as_reversed_twice():
    second = lines_of(full_kspace(1)[..., ::-1], flags=[ismrmrd.ACQ_IS_REVERSE], contrast=1, read_dir=(-1, 0, 0))
    lines = NOISE + second + lines_of(full_kspace())
    return Case(COMPLETE.but(counts=(("contrast", 2),)), lines, (IMAGE, IMAGE), "read_dir was turned round alone")


@case
def field_of_view_in_metres():
    view = (0.096, 0.08, 0.005)
    return Case(COMPLETE.but(encoded_view=view, recon_view=view), lines_of(full_kspace()), says="taken to mean metres")


@case
def noise_scan_at_a_lower_gain():
    lines = noise_lines(noise((12, COILS, COLUMNS), 0.25)) + lines_of(full_kspace())
    return Case(COMPLETE, lines, says=r"noise in the data is (3\.[89]|4(\.[12])?) times that of the noise scan")


@case
def noise_scan_at_a_higher_gain():
    lines = noise_lines(noise((12, COILS, COLUMNS), 5)) + lines_of(full_kspace())
    return Case(COMPLETE, lines, says=r"noise in the data is 0\.(19|2|21) times that of the noise scan")


@case
def phase_oversampling_lost_from_the_field_of_view():
    header = COMPLETE.but(recon=(COLUMNS, 32, 1), recon_view=(96, 64, 5), encoded_view=(96, 64, 5))
    return Case(header, lines_of(full_kspace()), (), "squashed")


@case
def relative_table_position():
    table = "<relativeTablePosition><x>0</x><y>0</y><z>-310</z></relativeTablePosition>"
    section = f"<measurementInformation><patientPosition>HFS</patientPosition>{table}</measurementInformation>"
    return Case(COMPLETE.but(extra=COMPLETE.extra + section), lines_of(full_kspace()), says="table position of -310 mm")
