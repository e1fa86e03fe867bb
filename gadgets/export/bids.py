"""The keys of a BIDS sidecar that a scan's header can fill. None of them holds patient details."""

from __future__ import annotations

from collections.abc import Sequence

from gadgets.export.acquisition import AcquisitionKind
from gadgets.export.geometry import Geometry
from gadgets.export.result import StoredSeries
from gadgets.export.timing import frame_times, timing_of
from gadgets.mrd.header import ScanHeader, positive_number


def bids_keys(
    series: StoredSeries, rows: Sequence[int], geometry: Geometry, header: ScanHeader, kind: AcquisitionKind
) -> dict[str, object]:
    """For a file whose fourth axis holds these rows. Times are in seconds; one that varies is a list."""
    echo, inversion, trigger = zip(*(timing_of(series.headers, row, header) for row in rows), strict=True)
    space, figures = header.encoding_space(), kind.figures
    keys = {
        "Modality": "MR",
        "Manufacturer": header.system.get("systemVendor"),
        "ManufacturersModelName": header.system.get("systemModel"),
        "MagneticFieldStrength": positive_number(header.system.get("systemFieldStrength_T")),
        "ImagingFrequency": header.resonance_frequency / 1e6,
        "MRAcquisitionType": kind.dimensions,
        "RepetitionTime": _seconds([positive_number(header.sequence.get("TR"))]),
        "EchoTime": _seconds(echo),
        "InversionTime": _seconds(inversion),
        "TriggerDelayTime": _seconds(trigger),
        "FrameTimesStart": _seconds(frame_times(series.headers[list(rows)]) or [None]),
        "FlipAngle": positive_number(header.sequence.get("flipAngle_deg")),
        "SliceThickness": round(float(geometry.spacing[2]), 6),
        "ParallelReductionFactorInPlane": space.acceleration if kind.dimensions == "2D" else None,
        "PhaseEncodingAxis": "j" if kind.is_cartesian else None,  # PhaseEncodingDirection would need its sign
        "MultibandAccelerationFactor": round(figures.get("bands", 0)),
        "EchoTrainLength": round(figures.get("echo_train_length", 0)),
        "EchoSpacing": _seconds([figures.get("echo_spacing")]),
        "EffectiveEchoSpacing": _seconds([figures.get("effective_echo_spacing")]),
        "TotalReadoutTime": _seconds([figures.get("total_readout_time")]),
        "EchoStride": figures.get("echo_stride"),
        "Units": series.unit or "arbitrary",
    }
    if series.fit:
        keys |= {"EchoTime": None, "InversionTime": None, "Quantity": series.fit.title, "FitSteps": series.fit.steps}
    return {name: value for name, value in keys.items() if value} | {"OrientationKnown": geometry.is_oriented}


def _seconds(times: Sequence[float | None]) -> float | list[float] | None:
    seconds = [round(time / 1000, 9) for time in times if time is not None]
    if len(seconds) < len(times):
        return None
    return seconds[0] if len(set(seconds)) == 1 else seconds
