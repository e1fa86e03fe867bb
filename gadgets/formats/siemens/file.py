"""A Siemens file as a source: which measurement is the scan, how it is read, and what the others add."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import ismrmrd

from gadgets.formats.base import Request, require
from gadgets.formats.headers import finished
from gadgets.formats.pulseq.finding import sequence_beside
from gadgets.formats.siemens.adjustments import adjustments_for
from gadgets.formats.siemens.header import header_of
from gadgets.formats.siemens.measurements import Measurement, measurements_in
from gadgets.formats.siemens.scan import Scan
from gadgets.formats.siemens.stated import encoding_of, stated_scan
from gadgets.formats.siemens.tally import Tally
from gadgets.formats.siemens.unlabelled import check_labels, inferred_scan
from recon_core.errors import ReconError
from recon_core.findings import Finding


class SiemensFile:
    def __init__(self, request: Request, is_vd: bool) -> None:
        measurements = measurements_in(request.path, is_vd)
        index = _chosen(measurements, request)
        measurement = measurements[index]
        protocol, tally = measurement.protocol, Tally.of(measurement)
        scan = _scan_of(measurement, tally, request)
        header, findings = header_of(protocol, tally), list(scan.findings)
        header.encoding, header.sequenceParameters = [scan.encoding], scan.contrast
        self._parts: list[Callable[[], Iterator[ismrmrd.Acquisition]]] = [
            partial(scan.acquisitions, not request.as_measured)
        ]
        remarks = [f"Siemens raw data{f' of {protocol.software}' * bool(protocol.software)}", scan.remark]
        remarks += [f"measurement {index + 1} of {len(measurements)}"] * (len(measurements) > 1)

        adjustments = list(adjustments_for(protocol.coil_names(tally.coils), tally.coils, measurements[:index]))
        surveys = (one for one in adjustments if one.measurement.protocol.is_coil_survey and one.tally.lines)
        if request.with_survey and (survey := next(surveys, None)):
            header.encoding.append(encoding_of(survey.measurement.protocol, survey.tally))
            self._parts.insert(0, survey.survey_lines)
        noise = next((one for one in adjustments if one.tally.noise_channels), None)
        if noise and scan.knows_dwell_time:
            self._parts.insert(0, noise.noise_lines)
            remarks.append(f"with the noise lines of measurement {measurements.index(noise.measurement) + 1}")
        elif noise and not tally.noise_channels:
            text = "The noise is estimated from the data, because only the scan's .seq file has its dwell time."
            findings.append(Finding.of("noise-scan-unused", text))

        self.format = ", ".join(filter(None, remarks))
        self.header = finished(header, findings)
        self.companions: tuple[Path, ...] = scan.companions

    def acquisitions(self) -> Iterator[ismrmrd.Acquisition]:
        for part in self._parts:
            yield from part()


def _chosen(measurements: list[Measurement], request: Request) -> int:
    """The last, or the last of this number or protocol name. For noise, the last that has some."""
    indices = range(len(measurements))[::-1]
    if request.group is not None:
        named = (index for index in indices if request.group in (str(index + 1), measurements[index].protocol.name))
        if (index := next(named, None)) is None:
            listed = ", ".join(f"{number} ({one.protocol.name!r})" for number, one in enumerate(measurements, 1))
            raise ReconError(f"it has no measurement {request.group!r}, only {listed}")
        return index
    if request.for_noise:
        noisy = [(lines.total(), index) for index in indices if (lines := Tally.of(measurements[index]).noise_channels)]
        return max(noisy, default=(0, indices[0]))[1]
    return indices[0]


def _scan_of(measurement: Measurement, tally: Tally, request: Request) -> Scan:
    protocol = measurement.protocol
    if request.for_noise or not tally.lines:
        return stated_scan(measurement, tally)
    if protocol.is_coil_survey and request.group is None:
        raise ReconError("it holds only an adjustment of the coils, which can serve as another scan's --noise")
    if sequence := request.description.sequence or sequence_beside(request.path, protocol.signature):
        require("pypulseq", "pypulseq", f"the sequence {sequence.name}")
        from gadgets.formats.siemens.sequenced import sequenced_scan

        return sequenced_scan(measurement, tally, sequence)
    only_counts = tally.is_running_count and protocol.number("sKSpace.ucTrajectory", default=1) == 1
    if not tally.has_centre and (protocol.is_pulseq or only_counts):
        return inferred_scan(measurement)
    if protocol.is_pulseq:
        check_labels(measurement)
    return stated_scan(measurement, tally)
