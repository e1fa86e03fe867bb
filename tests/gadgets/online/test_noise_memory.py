import pytest

from gadgets.frames.noise_scan import NoiseScan
from gadgets.mrd.header import ScanHeader
from gadgets.online.noise_memory import NoiseMemory


def header(uid="", study="", patient="", measurement="", noise=""):
    return ScanHeader(
        b"",
        patient={"patientID": patient},
        study={"studyInstanceUID": uid, "studyID": study},
        measurement={"measurementID": measurement},
        dependencies={"noise": noise},
    )


@pytest.mark.parametrize(
    ("earlier", "later", "is_shared"),
    [
        (header(uid="1"), header(uid="1"), True),
        (header(measurement="d_p_s_1"), header(measurement="d_p_s_2"), True),
        (header(measurement="17"), header(measurement="18", noise="17"), True),
        (header(), header(), False),
        (header(uid="1"), header(uid="2"), False),
        (header(patient="a"), header(patient="a"), False),
        (header(study="1", patient="a"), header(study="1", patient="b"), False),
        (header(measurement="d_p_s_1"), header(measurement="d_p_t_2"), False),
        (header(uid="1", measurement="17"), header(uid="2", noise="17"), False),
    ],
)
def test_noise_stays_within_its_study(earlier, later, is_shared):
    memory = NoiseMemory()
    memory.remember(earlier, NoiseScan(lines=1))
    assert (memory.recall(later) is not None) == is_shared


def test_the_named_measurement_comes_before_the_latest_and_old_ones_are_forgotten():
    memory = NoiseMemory()
    for number in range(1, 101):
        memory.remember(header(uid="1", measurement=str(number)), NoiseScan(lines=number))
    assert [memory.recall(header(uid="1", noise=name)).lines for name in ("90", "", "1")] == [90, 100, 100]
