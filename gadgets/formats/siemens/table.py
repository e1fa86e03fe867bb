"""A row for each line of a measurement, for a scan whose lines must be numbered anew."""

from __future__ import annotations

import numpy as np

from gadgets.formats.siemens.lines import COUNTERS
from gadgets.formats.siemens.measurements import Measurement
from gadgets.mrd.fields import TICK_MS

_ROW = np.dtype(
    [
        ("offset", "i8"),
        ("flags", "u8"),
        ("samples", "i4"),
        ("time", "f8"),  # in s since midnight
        ("position", "f4", 3),
        *((name, "u2") for name in COUNTERS),
    ]
)


def table_of(measurement: Measurement) -> np.ndarray:
    rows = (
        (
            record.offset,
            record.flags,
            record.samples,
            record.head["TimeStamp"] * (TICK_MS / 1000),
            record.head["SliceData"]["SlicePos"].item(),
            *record.head["Counter"].item()[: len(COUNTERS)],
        )
        for record in measurement.records()
        if record.samples
    )
    return np.fromiter(rows, _ROW)
