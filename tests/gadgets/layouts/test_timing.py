"""Each sample reaches the core with its shot, its time and its polarity."""

import ismrmrd
import numpy as np
import pytest

from gadgets.layouts.slice import SliceLayout
from gadgets.layouts.volume import VolumeLayout
from tests.support.layouts import COLUMNS, HEADER, KEPT, ROWS, full_kspace, lines_of, one_frame, shuffled

MIDNIGHT = 34_560_000  # ticks of 2.5 ms


def sampling_of(lines, header=HEADER, layout=SliceLayout):
    return layout().divide(one_frame(header, shuffled(lines)), None, ()).measurements[0].sampling


@pytest.mark.parametrize("start", [10**7, MIDNIGHT - 1500])
def test_pauses_in_the_time_stamps_part_the_echo_trains(start):
    lines = lines_of(full_kspace())
    for index, line in enumerate(lines):
        line.acquisition_time_stamp = (start + 1200 * (index % 4) + 4 * (index // 4)) % MIDNIGHT
    lines[5].data[:] = lines[5].data[:, ::-1].copy()
    lines[5].set_flag(ismrmrd.ACQ_IS_REVERSE)
    sampling = sampling_of(lines)
    assert sampling.shots[KEPT, 0].tolist() == [index % 4 for index in range(len(KEPT))] and sampling.shots[1, 0] == -1
    assert np.flatnonzero(sampling.polarities[:, 0] < 0).tolist() == [KEPT[5]]
    assert sampling.times[KEPT[4], [0, -1]] == pytest.approx([0.01, 0.01 + 5e-6 * (COLUMNS - 1)])
    assert sampling.times[KEPT[5], [-1, 0]] == pytest.approx([3.01, 3.01 + 5e-6 * (COLUMNS - 1)])


@pytest.mark.parametrize("ticks", [0, 4], ids=["no stamps", "one pause"])
def test_otherwise_each_line_is_a_shot_in_the_order_of_the_scan(ticks):
    lines = lines_of(full_kspace())
    for index, line in enumerate(lines[::-1]):
        line.scan_counter, line.acquisition_time_stamp = index, ticks * (index + 500 * (index > 3))
    sampling = sampling_of(lines)
    assert sampling.shots[KEPT, 0].tolist() == list(range(len(KEPT)))[::-1]
    assert np.isnan(sampling.times[KEPT]).all() == (not ticks)


@pytest.mark.parametrize("sign", ["shot counter", "echo counter", "upwards", "downwards", "outwards"])
def test_without_pauses_the_counters_or_the_order_part_them(sign):
    lines, random = lines_of(full_kspace()), np.random.default_rng(0)
    ky = np.subtract(KEPT, ROWS // 2)
    places = {"upwards": ky, "downwards": -ky, "outwards": np.abs(ky)}.get(sign, random.random(len(ky)))
    for shot in range(4):
        for echo, index in enumerate(sorted(range(shot, len(KEPT), 4), key=lambda index: places[index])):
            lines[index].scan_counter = 100 * shot + echo
            lines[index].idx.segment = {"shot counter": shot, "echo counter": echo}.get(sign, 0)
    assert sampling_of(lines).shots[KEPT, 0].tolist() == [index % 4 for index in range(len(KEPT))]


def test_without_stamps_or_counters_the_lines_arrive_in_their_trains():
    lines = lines_of(full_kspace())
    kspace = one_frame(HEADER, [line for shot in range(4) for line in lines[shot::4]])
    assert kspace.timing.shots[0, KEPT].tolist() == [index % 4 for index in range(len(KEPT))]
    assert sampling_of(lines).shots[KEPT, 0].tolist() == list(range(len(KEPT)))


def test_each_sample_of_a_plane_has_the_time_of_its_readout():
    lines = [line for z in range(3) for line in lines_of(full_kspace(z), kspace_encode_step_2=z)]
    for line in lines:
        line.acquisition_time_stamp = 400 * line.idx.kspace_encode_step_2 + 2 * line.idx.kspace_encode_step_1
    sampling = sampling_of(lines, HEADER.but(encoded=(COLUMNS, ROWS, 3), recon=(COLUMNS, ROWS, 3)), VolumeLayout)
    assert sampling.shots[:, 10].tolist() == [0, 1, 2] and sampling.times[2, 10] == pytest.approx(2.05)
