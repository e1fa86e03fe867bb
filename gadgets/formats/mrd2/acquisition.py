"""An acquisition of any release of MRD 2 as ISMRMRD's."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import ismrmrd
import numpy as np

from gadgets.mrd.fields import LARGEST_COUNT
from recon_core.errors import ReconError

_COUNTERS = {name: name for name in ("average", "slice", "contrast", "phase", "repetition", "set", "segment")} | {
    "kspaceEncodeStep1": "kspace_encode_step_1",
    "kspaceEncodeStep2": "kspace_encode_step_2",
}
_COUNTS = {
    "discardPre": "discard_pre",
    "discardPost": "discard_post",
    "centerSample": "center_sample",
    "encodingSpaceRef": "encoding_space_ref",
}
_VECTORS = {
    "position": "position",
    "readDir": "read_dir",
    "phaseDir": "phase_dir",
    "sliceDir": "slice_dir",
    "patientTablePosition": "patient_table_position",
    "userInt": "user_int",
    "userFloat": "user_float",
}
_NS_A_TICK = 10**6  # as the format's own converters take it, both ways


def acquisition_of(item: Mapping[str, Any], flag_values: Mapping[str, int]) -> ismrmrd.Acquisition:
    """Release 2.0 has no separate head, and times are in nanoseconds from 2.2 on."""
    head, samples, points = item.get("head", item), _array(item["data"], np.complex64), _array(item["trajectory"], "f4")
    if item.get("phase") is not None and _array(item["phase"], "f4").any():
        raise ReconError("its acquisitions carry phase offsets, and MRD 2 does not say how those are to be applied")
    for count in samples.shape:
        _count(count, "size")
    has_points = points.size and points.shape[1] == samples.shape[1]
    line = ismrmrd.Acquisition.from_array(samples, np.array(points.T, order="C") if has_points else None)
    line.flags = _flags(head["flags"], flag_values)
    line.measurement_uid, line.scan_counter = head["measurementUid"], head.get("scanCounter") or 0
    for fields, given, target in ((_COUNTERS, head["idx"], line.idx), (_COUNTS, head, line)):
        for name, own in fields.items():
            setattr(target, own, _count(given.get(name) or 0, name))
    _fill(line.idx.user, head["idx"]["user"])
    for name, own in _VECTORS.items():
        _fill(getattr(line, own), head[name])
    for channel in head["channelOrder"]:
        if channel < 64 * len(line.channel_mask):
            line.channel_mask[channel // 64] |= 1 << channel % 64
    _set_times(line, head)
    return line


def _set_times(line: ismrmrd.Acquisition, head: Mapping[str, Any]) -> None:
    line.sample_time_us = head.get("sampleTimeUs") or (head.get("sampleTimeNs") or 0) / 1000
    ticks = head.get("acquisitionTimeStamp") or (head.get("acquisitionTimeStampNs") or 0) // _NS_A_TICK
    line.acquisition_time_stamp = ticks % 2**32
    stamps = head.get("physiologyTimeStamp") or [one // _NS_A_TICK for one in head.get("physiologyTimeStampNs", ())]
    _fill(line.physiology_time_stamp, stamps)


def _array(value: Any, dtype: Any) -> np.ndarray:
    """NDJSON gives a shape and a list, in which a complex number is a pair."""
    if isinstance(value, np.ndarray):
        return np.array(value, dtype)
    return np.array(value["data"], np.float32).view(dtype).reshape(value["shape"])


def _flags(value: int | str | list[str], values: Mapping[str, int]) -> int:
    if isinstance(value, int):
        return value
    return sum(values[symbol] for symbol in ({value} if isinstance(value, str) else set(value)))


def _count(value: int, name: str) -> int:
    if not 0 <= value <= LARGEST_COUNT:
        raise ReconError(f"an acquisition's {name} of {value} exceeds the limit of {LARGEST_COUNT}")
    return value


def _fill(target: Any, values: Any) -> None:
    count = min(len(target), len(values))
    target[:count] = list(values[:count])
