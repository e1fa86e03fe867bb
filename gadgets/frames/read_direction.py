"""Gives the echoes of a slice one read direction.

A readout against the others may be marked by the reverse flag, by a negated `read_dir`, or by both. The profile of its
strongest line tells which way round it lies.
"""

from __future__ import annotations

from collections.abc import Sequence

import ismrmrd
import numpy as np

from gadgets.frames.frame import Frame
from gadgets.frames.lines import Line
from recon_core.checks.mirroring import mismatches
from recon_core.findings import Finding

_PARALLEL = 0.999  # the cosine between two directions
_CLEARLY_BETTER = 3.0  # one way's mismatch over the other's


def leading_line(frames: Sequence[Frame]) -> Line | None:
    """The line whose direction the others are to have: the strongest one, not reversed, of the first frame with any."""
    for frame in frames:
        if lines := [line for line in frame.imaging if not line.is_reversed and np.isfinite(line.energy)]:
            return max(lines, key=lambda line: line.energy)
    return None


def align_read_direction(frame: Frame, lead: Line) -> None:
    """Replace the lines whose `read_dir` is opposite to that of `lead`, and add the finding to the frame's."""
    opposed = {line for line in frame.imaging + frame.calibration if _opposes(line, lead)}
    if not opposed or frame.is_off_grid:
        return
    strongest = max(opposed, key=lambda line: (np.nan_to_num(line.energy), line.position))
    as_it_is, mirrored = mismatches(strongest.kept[:, :: -1 if strongest.is_reversed else 1], lead.kept)
    is_mirrored = as_it_is > _CLEARLY_BETTER * mirrored
    is_clear = is_mirrored or mirrored > _CLEARLY_BETTER * as_it_is
    if not is_clear:  # a line that is marked twice is taken to say the same thing twice
        is_mirrored = not strongest.is_reversed
    centre = _centre_once_turned(strongest) if is_mirrored else None
    for lines in (frame.imaging, frame.calibration):
        lines[:] = [_with_direction(line, lead, centre) if line in opposed else line for line in lines]
    seen = "Readouts have the opposite read_dir to the slice's first" + ", and the reverse flag" * strongest.is_reversed
    if strongest.is_reversed and not is_clear:
        doubt = "They were turned round once, but the object does not show whether that is right"
    elif not (strongest.is_reversed or is_mirrored):
        doubt = "Their samples run the same way, so one of the two directions is wrong"
    else:
        what = "with their samples" if is_mirrored else "alone, since their samples agree with the first"
        frame.findings = [Finding.of("read-direction", f"{seen}. Their read_dir was turned round {what}.")]
        return
    frame.findings = [Finding.of("may-be-mirrored", f"{seen}. {doubt}, and the image may be mirrored.")]


def _opposes(line: Line, lead: Line) -> bool:
    own, first = line.acquisition, lead.acquisition
    return _cosine(own.read_dir, first.read_dir) < -_PARALLEL and _cosine(own.phase_dir, first.phase_dir) > _PARALLEL


def _cosine(first: Sequence[float], second: Sequence[float]) -> float:
    return first[0] * second[0] + first[1] * second[1] + first[2] * second[2]


def _centre_once_turned(line: Line) -> int:
    """The echo's index in the new forward order, by whichever count of `center_sample` lies nearer the peak."""
    power = np.square(np.abs(line.samples[:, :: 1 if line.is_reversed else -1]), dtype=float).sum(0)
    stated, peak = line.acquisition.center_sample, int(np.argmax(power))
    return min((stated, max(len(power) - 1 - stated, 0)), key=lambda centre: abs(centre - peak))


def _with_direction(line: Line, lead: Line, centre: int | None) -> Line:
    """A copy with the lead's `read_dir`. With a `centre`, its samples are to be read the other way too."""
    line = line.with_samples(line.samples)
    line.acquisition.read_dir[:] = lead.acquisition.read_dir[:]
    if centre is not None:
        line.flags ^= 1 << ismrmrd.ACQ_IS_REVERSE - 1
        line.acquisition.center_sample = centre
    return line
