"""Scans that the model would reconstruct wrongly, and that are refused with their cause."""

from __future__ import annotations

import numpy as np

from gadgets.frames.lines import Counters, Line, straight_direction
from gadgets.mrd.header import EncodingSpace, ScanHeader
from gadgets.mrd.limits import Limits
from gadgets.mrd.ramps import trapezoid_of
from recon_core.errors import ReconError

_NOT_CARTESIAN = "the scan is not Cartesian"
_TRAJECTORY_ADVICE = (
    "For a file, convert the scan again so that each acquisition has its `traj`; for the server, have the client fill "
    "it in. A Siemens spiral may carry only the description HargreavesVDS2000, from which Gadgetron's "
    "SpiralToGenericGadget makes the trajectory: put that one before this gadget"
)
NO_REFERENCES = (
    "the scan is simultaneous multi-slice (multiband), and its slices cannot be separated without a reference scan of "
    "each"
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


def check_space(space: EncodingSpace, has_trajectory: bool) -> None:
    """Refuse what the header declares to be off a grid without saying where."""
    if space.trajectory != "cartesian" and not has_trajectory and not space.is_echo_planar:
        raise ReconError(
            f"{_NOT_CARTESIAN}: the header gives its trajectory as {space.trajectory[:20]!r}, but the acquisitions "
            f"hold no trajectory (in Gadgetron, put this gadget before BucketToBuffer). {_TRAJECTORY_ADVICE}"
        )


def _check_echo(points: np.ndarray) -> None:
    """`points` are those of an echo-planar readout, if it has any."""
    if points.shape[1] == 2 and len(points) and np.ptp(points[:, 1]) > 0.01 * np.ptp(points[:, 0]):
        raise ReconError(
            "the scan is echo-planar (EPI), but a readout's ky changes as it goes; each acquisition must hold one "
            "line along kx"
        )


class TrajectoryCheck:
    """Checks each line's encoding space, and that any trajectory it carries lies in one plane for each partition."""

    def __init__(self, header: ScanHeader, limits: Limits) -> None:
        self._header = header
        self._limits = limits
        self._checked: set[tuple[int, bool]] = set()
        self._ramps: set[tuple[int, int]] = set()  # encoding spaces and lengths that fit each other
        self._firsts: dict[tuple[Counters, int, int], np.ndarray] = {}  # points, by counters, partition and columns

    def check(self, line: Line) -> None:
        acquisition, space = line.acquisition, self._header.encoding_space(line.space)
        dimensions = acquisition.trajectory_dimensions
        kind = line.space, dimensions > 1 or (line.is_calibration_only and space.is_off_grid)
        if kind not in self._checked:
            check_space(space, kind[1])
            self._checked.add(kind)
        if not dimensions and not space.is_echo_planar:
            return self._limits.check_matrix([acquisition.number_of_samples])
        columns = acquisition.traj[acquisition.discard_pre :][: line.kept.shape[1]]
        if space.is_echo_planar:
            self._limits.check_matrix([acquisition.number_of_samples])
            self._check_ramps(line, space)
            return _check_echo(columns[:, :2])
        if dimensions < 2 or (space.trajectory == "cartesian" and straight_direction(columns[:, :2]) is not None):
            self._limits.check_matrix([acquisition.number_of_samples])
        if dimensions == 1 and straight_direction(columns) is None:
            raise ReconError(f"{_NOT_CARTESIAN}: the trajectory of a line is unevenly sampled, and has only one axis")
        known = columns[np.isfinite(columns[:, :3]).all(1), :3]
        if dimensions > 1 and len(known) and not line.is_calibration_only:
            self._check_plane(line, known)

    def _check_ramps(self, line: Line, space: EncodingSpace) -> None:
        """A line that is not reversed may have been regridded upstream, or be part of an ordinary reference scan."""
        samples = line.samples.shape[1]
        may_differ = not line.is_reversed and (line.is_calibration_only or samples == space.recon.matrix[0])
        if not (may_differ or line.acquisition.trajectory_dimensions or (line.space, samples) in self._ramps):
            trapezoid_of(space, samples, line.acquisition.sample_time_us)
            self._ramps.add((line.space, samples))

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
