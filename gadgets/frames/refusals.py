"""Scans that the model would reconstruct wrongly, and that are refused with their cause."""

from __future__ import annotations

import re

import numpy as np

from gadgets.frames.lines import Counters, Line, straight_direction
from gadgets.mrd.header import EncodingSpace, ScanHeader
from gadgets.mrd.limits import Limits
from recon_core.errors import ReconError

_EPI = re.compile(r"(?<![A-Za-z])(?i:epi)(?![a-z])|EPI(?![A-Z])")
_MULTIBAND = re.compile(r"(multi_?band|mb|sms|slice_?accel(eration)?)_?(factor)?", re.IGNORECASE)
_NOT_CARTESIAN = "the scan is not Cartesian"
_ECHO_PLANAR = f"{_NOT_CARTESIAN} but echo-planar (EPI), whose ghosts and ramp sampling are not modelled"
_TRAJECTORY_ADVICE = (
    "For a file, convert the scan again so that each acquisition has its `traj`; for the server, have the client fill "
    "it in. A Siemens spiral may carry only the description HargreavesVDS2000, from which Gadgetron's "
    "SpiralToGenericGadget makes the trajectory: put that one before this gadget"
)
_RADIAL_PHASE_ENCODING = (
    "readouts at changing ky and kz, as in radial phase encoding, make a 3-D trajectory, which is not modelled"
)


def check_sizes(header: ScanHeader, limits: Limits) -> None:
    """Refuse, before any data, a header that announces more than the limits allow."""
    limits.check_coils(header.coils)
    for space in header.encoding_spaces:
        limits.check_matrix(space.encoded.matrix)
        limits.check_matrix(space.recon.matrix)


def check_space(header: ScanHeader, space: EncodingSpace, has_trajectory: bool) -> None:
    """Refuse what the header declares to be echo-planar, multiband, or off a grid without saying where."""
    names = (space.trajectory, space.trajectory_name, header.sequence.get("sequence_type", ""))
    if any(_EPI.search(name) for name in names):
        raise ReconError(_ECHO_PLANAR)
    if space.trajectory != "cartesian" and not has_trajectory:
        raise ReconError(
            f"{_NOT_CARTESIAN}: the header gives its trajectory as {space.trajectory[:20]!r}, but the acquisitions "
            f"hold no trajectory (in Gadgetron, put this gadget before BucketToBuffer). {_TRAJECTORY_ADVICE}"
        )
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


class TrajectoryCheck:
    """Checks each line's encoding space, and that any trajectory it carries lies in one plane for each partition."""

    def __init__(self, header: ScanHeader, limits: Limits) -> None:
        self._header = header
        self._limits = limits
        self._checked: set[tuple[int, bool]] = set()
        self._firsts: dict[tuple[Counters, int, int], np.ndarray] = {}  # points, by counters, partition and columns

    def check(self, line: Line) -> None:
        acquisition, space = line.acquisition, self._header.encoding_space(line.space)
        dimensions = acquisition.trajectory_dimensions
        kind = line.space, dimensions > 1 or (line.is_calibration_only and space.is_off_grid)
        if kind not in self._checked:
            check_space(self._header, space, kind[1])
            self._checked.add(kind)
        columns = acquisition.traj[acquisition.discard_pre :][: line.kept.shape[1]]
        if dimensions < 2 or (space.trajectory == "cartesian" and straight_direction(columns[:, :2]) is not None):
            self._limits.check_matrix([acquisition.number_of_samples])
        if dimensions == 1 and straight_direction(columns) is None:
            raise ReconError(f"{_NOT_CARTESIAN}: the trajectory of a line is unevenly sampled, and has only one axis")
        known = columns[np.isfinite(columns[:, :3]).all(1), :3]
        if dimensions > 1 and len(known) and not line.is_calibration_only:
            self._check_plane(line, known)

    def _check_plane(self, line: Line, points: np.ndarray) -> None:
        """A third column is kz or a density weight, and only kz can be negative. Two that stand still are ky and kz."""
        tolerance = 1e-3 * float(np.abs(points[:, :2]).max())
        first = self._firsts.setdefault((line.counters, line.position[0], points.shape[1]), points[0].copy())
        is_fixed, has_moved = np.ptp(points, axis=0) <= tolerance, np.abs(points[0] - first) > tolerance
        if len(first) == 2:
            if len(points) > 1 and is_fixed.all() and has_moved.all():
                raise ReconError(f"{_NOT_CARTESIAN}: {_RADIAL_PHASE_ENCODING}")
        elif not is_fixed[2] and points[:, 2].min() < -tolerance:
            raise ReconError(f"{_NOT_CARTESIAN} but has a 3-D trajectory; only slices and stacks of them are modelled")
        elif is_fixed[2] and has_moved[2] and min(first[2], points[0, 2]) < -tolerance:
            raise ReconError(
                "the trajectory's kz differs within a partition; a stack needs idx.kspace_encode_step_2"
                + f". Otherwise, {_RADIAL_PHASE_ENCODING}" * bool(is_fixed[:2].any())
            )
