"""Scans that a Cartesian model would reconstruct wrongly, and that are refused with their cause."""

from __future__ import annotations

import re
from typing import TYPE_CHECKING

import numpy as np

from gadgets.mrd.header import EncodingSpace, ScanHeader
from gadgets.mrd.limits import Limits
from recon_core.errors import ReconError

if TYPE_CHECKING:
    import ismrmrd

_EPI = re.compile(r"(?<![A-Za-z])(?i:epi)(?![a-z])|EPI(?![A-Z])")
_MULTIBAND = re.compile(r"(multi_?band|mb|sms|slice_?accel(eration)?)_?(factor)?", re.IGNORECASE)
_NOT_CARTESIAN = "the scan is not Cartesian"
_ECHO_PLANAR = f"{_NOT_CARTESIAN} but echo-planar (EPI), whose ghosts and ramp sampling are not modelled"


def check_sizes(header: ScanHeader, limits: Limits) -> None:
    """Refuse, before any data, a header that announces more than the limits allow."""
    limits.check_coils(header.coils)
    for space in header.encoding_spaces:
        limits.check_matrix(space.encoded.matrix)
        limits.check_matrix(space.recon.matrix)


def check_space(header: ScanHeader, space: EncodingSpace, has_trajectory: bool) -> None:
    """Refuse what the header declares to be non-Cartesian, echo-planar or simultaneous multi-slice.

    The label "other" is left for the lines' own trajectories to decide, if they have them.
    """
    names = (space.trajectory, space.trajectory_name, header.sequence.get("sequence_type", ""))
    if any(_EPI.search(name) for name in names):
        raise ReconError(_ECHO_PLANAR)
    if space.trajectory != "cartesian" and not (space.trajectory == "other" and has_trajectory):
        raise ReconError(f"{_NOT_CARTESIAN}: the header gives its trajectory as {space.trajectory[:20]!r}")
    factors = [value for name, value in header.user_parameters.items() if _MULTIBAND.fullmatch(name)]
    if space.multiband_factor > 1 or any(re.match(r"[2-9]|1\d", factor) for factor in factors):
        raise ReconError("the scan is simultaneous multi-slice (multiband), and its slices cannot be separated here")


class EchoPlanarCheck:
    """Recognises undeclared EPI: readouts both ways in one image, and phase correction both ways."""

    def __init__(self) -> None:
        self._corrections: set[bool] = set()
        self._first_reversed: dict[tuple[int, ...], bool] = {}  # by counters
        self._alternates = False

    def note_correction(self, is_reversed: bool) -> None:
        self._corrections.add(is_reversed)
        self._check()

    def note_line(self, counters: tuple[int, ...], is_reversed: bool) -> None:
        self._alternates |= self._first_reversed.setdefault(counters, is_reversed) != is_reversed
        self._check()

    def _check(self) -> None:
        if self._alternates and len(self._corrections) == 2:
            raise ReconError(_ECHO_PLANAR)


class CartesianCheck:
    """Checks each line's encoding space, and any trajectory that it carries: Cartesian lines are even and parallel."""

    def __init__(self, header: ScanHeader, limits: Limits) -> None:
        self._header = header
        self._limits = limits
        self._checked: set[tuple[int, bool]] = set()
        self._directions: dict[int, np.ndarray] = {}  # by slice

    def check(self, acquisition: ismrmrd.Acquisition) -> None:
        space, has_trajectory = kind = acquisition.encoding_space_ref, acquisition.trajectory_dimensions > 1
        if kind not in self._checked:
            check_space(self._header, self._header.encoding_space(space), has_trajectory)
            self._checked.add(kind)
        self._limits.check_matrix([acquisition.number_of_samples])
        if acquisition.trajectory_dimensions:
            self._check_trajectory(acquisition)

    def _check_trajectory(self, acquisition: ismrmrd.Acquisition) -> None:
        end = len(acquisition.traj) - acquisition.discard_post
        points = np.zeros((end - acquisition.discard_pre, 2))  # a third column may hold density weights
        points[:, : acquisition.trajectory_dimensions] = acquisition.traj[acquisition.discard_pre : end, :2]
        span = points[-1] - points[0]
        length = np.linalg.norm(span)
        straight = np.linspace(points[0], points[-1], len(points))
        if not np.abs(points - straight).max() <= 0.25 * length / len(points):
            raise ReconError(f"{_NOT_CARTESIAN}: the trajectory of a line is curved or unevenly sampled")
        if length > 0:
            first = self._directions.setdefault(acquisition.idx.slice, span / length)
            if abs(first @ span) < 0.9999 * length:
                raise ReconError(f"{_NOT_CARTESIAN}: the trajectories of its lines are not parallel")
