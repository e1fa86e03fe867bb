"""A Siemens line as an ISMRMRD acquisition."""

from __future__ import annotations

import functools
from collections.abc import Sequence

import ismrmrd
import numpy as np

from gadgets.formats.siemens.measurements import Record, mask
from gadgets.mrd.fields import flag_bits

#: The loop counters, by twixtools' names and ISMRMRD's.
COUNTERS = {
    "Lin": "kspace_encode_step_1",
    "Ave": "average",
    "Sli": "slice",
    "Par": "kspace_encode_step_2",
    "Eco": "contrast",
    "Phs": "phase",
    "Rep": "repetition",
    "Set": "set",
    "Seg": "segment",
}

_SERVICE_FLAGS = {
    "NOISEADJSCAN": ismrmrd.ACQ_IS_NOISE_MEASUREMENT,
    "PHASCOR": ismrmrd.ACQ_IS_PHASECORR_DATA,
    "SLICE_ACCEL_PHASCOR": ismrmrd.ACQ_IS_PHASECORR_DATA,
    "RTFEEDBACK": ismrmrd.ACQ_IS_RTFEEDBACK_DATA,
    "HPFEEDBACK": ismrmrd.ACQ_IS_HPFEEDBACK_DATA,
    "PHASESTABSCAN": ismrmrd.ACQ_IS_PHASE_STABILIZATION,
    "REFPHASESTABSCAN": ismrmrd.ACQ_IS_PHASE_STABILIZATION_REFERENCE,
    "RETRO_DUMMYSCAN": ismrmrd.ACQ_IS_DUMMYSCAN_DATA,
    "noname60": ismrmrd.ACQ_IS_DUMMYSCAN_DATA,  # no image data, by twixtools
}
_FLAGS = _SERVICE_FLAGS | {
    "PATREFSCAN": ismrmrd.ACQ_IS_PARALLEL_CALIBRATION,
    "SLICE_ACCEL_REFSCAN": ismrmrd.ACQ_IS_PARALLEL_CALIBRATION,
    "PATREFANDIMASCAN": ismrmrd.ACQ_IS_PARALLEL_CALIBRATION_AND_IMAGING,
    "REFLECT": ismrmrd.ACQ_IS_REVERSE,
    "FIRSTSCANINSLICE": ismrmrd.ACQ_FIRST_IN_SLICE,
    "LASTSCANINSLICE": ismrmrd.ACQ_LAST_IN_SLICE,
    "LASTSCANINMEAS": ismrmrd.ACQ_LAST_IN_REPETITION,
}

SERVICE = mask(*_SERVICE_FLAGS)  #: lines that serve neither an image nor its coil maps
REVERSED = mask("REFLECT")


@functools.lru_cache(maxsize=256)
def ismrmrd_flags(flags: int) -> int:
    found = {flag for name, flag in _FLAGS.items() if flags & mask(name)}
    if ismrmrd.ACQ_IS_PARALLEL_CALIBRATION_AND_IMAGING in found:
        found.discard(ismrmrd.ACQ_IS_PARALLEL_CALIBRATION)
    return flag_bits(*found)


def is_reference_only(flags: int) -> bool:
    return bool(ismrmrd_flags(flags) & flag_bits(ismrmrd.ACQ_IS_PARALLEL_CALIBRATION))


@functools.lru_cache(maxsize=256)
def _directions(quaternion: Sequence[float]) -> tuple[tuple[float, ...], ...]:
    """Read, phase and slice. Siemens' quaternion has its scalar first, and its matrix the phase axis first."""
    if not abs(np.linalg.norm(quaternion) - 1) < 0.01:
        return ((0.0, 0.0, 0.0),) * 3
    phase, read, across = ismrmrd.quaternion_to_directions([*quaternion[1:], quaternion[0]])
    return tuple(read), tuple(phase), tuple(across)


def acquisition_of(record: Record, samples: np.ndarray, dwell_time: float) -> ismrmrd.Acquisition:
    """With the line's own counters, flags and geometry. `dwell_time` is in µs."""
    stated, head = record.head, ismrmrd.AcquisitionHeader()
    head.version, head.flags = 1, ismrmrd_flags(record.flags)
    head.measurement_uid, head.scan_counter = int(stated["MeasUID"]) % 2**32, stated["ScanCounter"]
    head.acquisition_time_stamp, head.physiology_time_stamp[0] = stated["TimeStamp"], stated["PMUTimeStamp"]
    head.active_channels, head.number_of_samples = samples.shape
    head.available_channels, head.sample_time_us = len(samples), dwell_time
    head.center_sample, (head.discard_pre, head.discard_post) = stated["CenterCol"], stated["CutOff"].item()
    position, quaternion = stated["SliceData"].item()
    head.position[:] = position
    head.read_dir[:], head.phase_dir[:], head.slice_dir[:] = _directions(tuple(quaternion.tolist()))
    counters, index = stated["Counter"].item(), head.idx
    for name, value in zip(COUNTERS.values(), counters, strict=False):
        setattr(index, name, value)
    index.user[:5] = counters[len(COUNTERS) :]
    return ismrmrd.Acquisition(head, samples)
