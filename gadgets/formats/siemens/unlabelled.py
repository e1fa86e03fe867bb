"""A Pulseq scan without its sequence. Without labels too, its header is false, and only the samples tell its matrix."""

from __future__ import annotations

from collections.abc import Iterator

import ismrmrd
import numpy as np
from ismrmrd import xsd

from gadgets.formats.headers import limit, space
from gadgets.formats.pulseq.inference import doubts, oversampling_of
from gadgets.formats.pulseq.signal import Signal
from gadgets.formats.siemens.lines import SERVICE, acquisition_of
from gadgets.formats.siemens.measurements import Measurement
from gadgets.formats.siemens.protocol import Protocol
from gadgets.formats.siemens.scan import Scan
from gadgets.formats.siemens.table import table_of
from recon_core.errors import ReconError
from recon_core.findings import Finding


def _advice(protocol: Protocol) -> str:
    name = protocol.sequence_file
    return f"put its .seq file{f' ({name})' * bool(name)} beside it, or name that with --sequence"


def check_labels(measurement: Measurement) -> None:
    """Labels may number spokes or arms, which the header still calls Cartesian."""
    with measurement.reader() as reader:
        lines = (reader.samples(one) for one in measurement.records() if one.samples and not one.flags & SERVICE)
        if Signal.of(lines).is_in_every_line:
            raise ReconError(
                "it is a Pulseq scan whose lines all cross the centre of k-space, so it is not on the grid that its "
                f"header states; {_advice(measurement.protocol)}"
            )


def inferred_scan(measurement: Measurement) -> Scan:
    table, view = table_of(measurement), measurement.protocol.field_of_view
    table = table[table["flags"] & np.uint64(SERVICE) == 0]
    with measurement.reader() as reader:

        def line(index: int) -> np.ndarray:
            return reader.samples(reader.record(table["offset"][index]))

        doubt = next(doubts(line, table["samples"], table["time"], view), None)
    if doubt:
        raise ReconError(
            f"it is a Pulseq scan without labels, whose header does not say where the samples lie, and {doubt}; "
            + _advice(measurement.protocol)
        )
    lines, samples = len(table), int(table["samples"][0])
    factor = round(oversampling_of(lines, samples, view))

    def acquisitions(by_slice: bool) -> Iterator[ismrmrd.Acquisition]:
        with measurement.reader() as reader:
            for row, record in enumerate(map(reader.record, table["offset"])):
                acquisition = acquisition_of(record, reader.samples(record), 0.0)
                acquisition.idx.kspace_encode_step_1, acquisition.center_sample = row, samples // 2
                yield acquisition

    encoding = xsd.encodingType(
        encodedSpace=space((samples, lines, 1), (factor * view[0], *view[1:])),
        reconSpace=space((samples // factor, lines, 1), view),
        encodingLimits=xsd.encodingLimitsType(kspace_encoding_step_1=limit(lines - 1, lines // 2)),
        trajectory=xsd.trajectoryType.CARTESIAN,
    )
    text = (
        f"This Pulseq scan has no labels and no .seq file, so its matrix of {samples // factor}×{lines} was inferred "
        "from the samples. The field of view is the console's. Which way the gradients ran is unknown, so do not rely "
        "on left, right, front or back."
    )
    remark = "a Pulseq scan whose matrix was inferred"
    return Scan(encoding, acquisitions, None, remark, [Finding.of("matrix-inferred", text)], knows_dwell_time=False)
