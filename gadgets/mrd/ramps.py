"""The readout gradient of EPI, from the header's description `ConventionalEPI`."""

from __future__ import annotations

import math

from gadgets.mrd.header import EncodingSpace
from recon_core.calibration.ramps import Trapezoid
from recon_core.errors import ReconError

_TIMES = ("rampUpTime", "flatTopTime", "rampDownTime")
_ROUNDING = 2.0  # µs; the header gives whole ones
_LEAST_SAMPLED = 0.25  # of the lobe's duration


def _malformed(cause: str) -> ReconError:
    return ReconError(
        f"the header's description of the EPI readout's ramps (trajectoryDescription) is malformed: {cause}"
    )


def described(space: EncodingSpace, name: str) -> float | None:
    """One of the description's numbers, if it is there."""
    if (text := space.description.get(name)) is None:
        return None
    try:
        value = float(text)
    except ValueError:
        value = math.nan
    if not 0 <= value < math.inf:
        raise _malformed(f"{name} is {text[:20]!r}, and must be a number from 0 up")
    return value


def trapezoid_of(space: EncodingSpace, samples: int, dwell_time: float) -> Trapezoid | None:
    """For lines of this many samples, or None if they are evenly spaced. `dwell_time` is theirs, in µs."""
    up, flat, down = times = [described(space, name) for name in _TIMES]
    delay, dwell = described(space, "acqDelayTime"), described(space, "dwellTime") or dwell_time
    if not (up or down):
        return None
    if up is None or flat is None or down is None:
        raise _malformed(f"it lacks {_TIMES[times.index(None)]}")
    if not (up and down):
        raise _malformed("one of rampUpTime and rampDownTime is 0, and the other is not")
    if not 0 < dwell < math.inf:
        raise _malformed("neither it nor the lines give a dwellTime")
    if (stated := described(space, "numSamples")) and stated != samples:
        raise _malformed(
            f"numSamples is {stated:g}, and the lines have {samples}. If they have passed Gadgetron's EPIReconXGadget, "
            "they must pass EPICorrGadget and FFTXGadget too"
        )
    duration, sampled = up + flat + down, samples * dwell
    balanced = (duration - sampled) / 2
    delay = balanced if not delay or abs(delay - balanced) <= _ROUNDING else delay
    if not _LEAST_SAMPLED * duration <= sampled <= duration - max(delay, 0) + _ROUNDING + dwell:
        raise _malformed(
            f"{samples} samples of {dwell:g} µs{f' after a delay of {delay:g} µs' * (delay > balanced)} do not fit a "
            f"gradient that lasts {duration:g} µs"
        )
    return Trapezoid(up, flat, down, max(delay, 0.0), min(dwell, duration / samples), samples)
