"""What a scan takes from the earlier measurements in its file: noise lines, and a survey of the coils."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import ismrmrd

from gadgets.formats.siemens.lines import SERVICE, acquisition_of
from gadgets.formats.siemens.measurements import NOISE, Measurement
from gadgets.formats.siemens.tally import Tally
from gadgets.mrd.coils import channels_of
from gadgets.mrd.fields import flag_bits
from recon_core.errors import ReconError

SURVEY_SPACE = 1  #: the encoding space of a survey's lines


class Adjustment(NamedTuple):
    """An earlier measurement that was made with the scan's coils."""

    measurement: Measurement
    tally: Tally
    channels: int  #: of its lines from the receive array
    order: list[int]  #: the channel of each of the scan's coils

    def noise_lines(self) -> Iterator[ismrmrd.Acquisition]:
        measurement, protocol = self.measurement, self.measurement.protocol
        with measurement.reader() as reader:
            for record in measurement.records():
                if record.flags & NOISE and record.channels == self.channels and record.samples:
                    is_stated = not (self.tally.lines or protocol.is_coil_survey) and protocol.dwell_time()
                    dwell_time = is_stated or protocol.noise_dwell_time(record.samples, measurement.is_vd)
                    yield acquisition_of(record, reader.samples(record)[self.order], dwell_time)

    def survey_lines(self) -> Iterator[ismrmrd.Acquisition]:
        dwell_time = self.measurement.protocol.dwell_time()
        with self.measurement.reader() as reader:
            for record in self.measurement.records():
                if not record.flags & SERVICE:
                    samples = reader.samples(record)
                    is_array = record.channels == self.channels and not record.head["Counter"]["Set"]
                    line = acquisition_of(record, samples[self.order] if is_array else samples, dwell_time)
                    line.flags = flag_bits(ismrmrd.ACQ_IS_SURFACECOILCORRECTIONSCAN_DATA)
                    line.encoding_space_ref = SURVEY_SPACE
                    yield line


def adjustments_for(names: Sequence[str], coils: int, earlier: Sequence[Measurement]) -> Iterator[Adjustment]:
    """The latest first. Coils are matched by name, or else by their number."""
    for measurement in reversed(earlier):
        tally = Tally.of(measurement)
        channels = max(tally.noise_channels, default=tally.coils)
        try:
            order = channels_of(names, measurement.protocol.coil_names(channels))
        except ReconError:
            continue
        if order or channels == coils:
            yield Adjustment(measurement, tally, channels, order or list(range(coils)))
