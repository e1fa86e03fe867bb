"""An image's echo, inversion and trigger times, as far as the scan gives them."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from gadgets.frames.lines import TICK_MS
from gadgets.mrd.header import ScanHeader


class Timing(NamedTuple):
    """In ms."""

    echo: float | None
    inversion: float | None
    trigger: float | None  #: since the last R wave, at the central line; only in a scan of several cardiac phases


def timing_of(heads: np.ndarray, row: int, header: ScanHeader) -> Timing:
    """`heads` holds the ISMRMRD image headers of a series."""
    contrast, stamps = int(heads["contrast"][row]), heads["physiology_time_stamp"][:, 0]
    trigger = TICK_MS * float(stamps[row]) if np.ptp(heads["phase"]) and stamps.any() else None
    return Timing(header.echo_time(contrast), header.inversion_time(contrast, int(heads["set"][row])), trigger)
