"""How long the lines of one slice took to measure."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gadgets.frames.lines import Line
from gadgets.layouts.timing import timing_of
from gadgets.mrd.header import ScanHeader, positive_number


class Duration(NamedTuple):
    seconds: float | None  #: None if the scan does not say
    echo_train_length: int
    source: str  #: of the seconds, in words


def duration_of(lines: Sequence[Line], header: ScanHeader, train_length: int | None = None) -> Duration:
    """By the time stamps, and else by TR: in many sequences, the header's TR is not the time between two shots.

    The length of an echo train is the one given, else that which the stamps show, else the header's.
    """
    timing = timing_of(lines, 0.0)
    shots, starts = np.asarray(timing.shots), np.asarray(timing.starts)
    count, stated = int(shots.max()) + 1, round(positive_number(header.sequence.get("echo_train_length")))
    seen = math.ceil(len(lines) / count)
    if (span := starts[shots == count - 1].min() - starts.min()) > 0:  # NaN without stamps
        return Duration(float(span * count / (count - 1)), train_length or seen, "the time stamps")
    length = train_length or stated or seen
    if repetition_ms := positive_number(header.sequence.get("TR")):
        shots_in_all = math.ceil(len(lines) / length)
        return Duration(shots_in_all * repetition_ms / 1000, length, f"{shots_in_all} shots of TR {repetition_ms:g} ms")
    return Duration(None, length, "")
