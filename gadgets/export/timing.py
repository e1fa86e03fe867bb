"""An image's echo, inversion and trigger times, and the times of a series' frames, as far as the scan gives them."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from gadgets.frames.lines import Counters
from gadgets.mrd.fields import TICK_MS, TICKS_A_DAY
from gadgets.mrd.header import ScanHeader

_UNEVEN = 0.25  # of the mean step: a frame that is further from its place makes the series uneven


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


def frame_times(heads: np.ndarray) -> list[float] | None:
    """In ms from the first of these images of one slice, if they follow each other in time and the scan says when."""
    varying = {name for name in Counters._fields if np.ptp(heads[name])}
    if not varying or not varying <= {"phase", "repetition"}:
        return None
    clocks = [heads["physiology_time_stamp"][:, 0]] * (varying == {"phase"}) + [heads["acquisition_time_stamp"]]
    for stamps in clocks:
        steps = np.mod(np.diff(stamps.astype(np.int64)), TICKS_A_DAY)
        if np.all((steps > 0) & (steps < TICKS_A_DAY / 2)):
            return [0.0, *(TICK_MS * np.cumsum(steps)).tolist()]
    return None


def time_step(heads: np.ndarray) -> float | None:
    """In ms, if the `frame_times` are evenly spaced."""
    if (times := frame_times(heads)) is None:
        return None
    even, step = np.linspace(0, times[-1], len(times), retstep=True)
    return float(step) if np.abs(times - even).max() <= max(_UNEVEN * step, TICK_MS) else None
