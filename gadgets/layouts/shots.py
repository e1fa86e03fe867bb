"""The lines of a radial or spiral frame as arrays. Their order does not matter."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from gadgets.frames.frame import stated_centre
from gadgets.frames.lines import Line
from gadgets.layouts.assembly import slice_thickness
from gadgets.layouts.grid import Axis, extent, plan_phase_axis
from gadgets.layouts.placing import distinct
from gadgets.layouts.timing import along_rows, timing_of
from gadgets.mrd.header import EncodingSpace, ScanHeader
from gadgets.mrd.limits import Limits
from recon_core.checks.lost_points import without_lost_points
from recon_core.errors import ReconError
from recon_core.findings import Finding
from recon_core.model.labels import Labels
from recon_core.model.sampling import Timing


@dataclass(frozen=True, eq=False)
class Shots:
    """A slice, or a stack whose partitions all have the same trajectory. Short shots are padded."""

    samples: np.ndarray  #: axes (coil, shot, sample, kz), centred along kz
    counts: np.ndarray  #: axes (shot, sample): 1 where measured
    points: np.ndarray  #: axes (shot, sample, 2), in the units of the file
    z: Axis
    first: Line  #: of the central partition, for geometry and time
    share: float  #: of the partitions, that were measured
    timing: Timing  #: of the central partition

    @property
    def central(self) -> np.ndarray:
        """The samples (coil, shot, sample) of that partition."""
        return self.samples[..., self.z.solved // 2]


def gather_shots(lines: list[Line], header: ScanHeader, limits: Limits, findings: list[Finding]) -> Shots:
    if any(line.points is None for line in lines):
        raise ReconError("some of its lines have a trajectory, and others none")
    partitions = defaultdict(list)
    for line in distinct(lines):
        if not np.isfinite(line.kept).all():
            raise ReconError(f"shot {line.position[1]} holds NaN or infinite samples")
        partitions[line.position[0]].append(line)
    z, centre = _partition_axis(np.array(sorted(partitions)), header.encoding_space(lines[0].space), findings)
    central = partitions[min(partitions, key=lambda step: abs(step - centre))]
    limits.check_partitions(len(partitions), z.solved)
    length = max(line.kept.shape[1] for line in lines)
    limits.check_samples(lines[0].coils * len(central) * length * z.solved, is_volume=z.solved > 1)
    points, samples = _points(central, length), np.zeros((lines[0].coils, len(central), length, z.solved), np.complex64)
    for step, own in partitions.items():
        if len(own) != len(central) or _differ(theirs := _points(own, length), points):
            raise ReconError("the partitions of a stack need the same trajectory, and these have different shots")
        points = np.where(np.isfinite(points), points, theirs)
        for shot, line in enumerate(own):
            samples[:, shot, : line.kept.shape[1], (step - centre + z.solved // 2) % z.solved] = line.kept
    counts = np.arange(length) < np.array([line.kept.shape[1] for line in central])[:, None]
    points, counts, lost = without_lost_points(points, counts, Labels("shot", central[0].position[1]))
    findings += lost
    samples *= counts[..., None]
    samples = np.conjugate(samples, out=samples) if header.conjugate else samples
    timing = timing_of(central, 1e-6 * central[0].acquisition.sample_time_us)
    # Each readout is a shot of its own, and its points give its direction.
    timing = along_rows(timing)._replace(shots=None, polarities=1)
    return Shots(samples, counts, points, z, central[0], len(partitions) / z.solved, timing)


def _differ(points: np.ndarray, others: np.ndarray) -> bool:
    """Where both are known."""
    known = np.isfinite(points) & np.isfinite(others)
    return not np.allclose(points[known], others[known], rtol=0, atol=1e-4 * np.abs(others[known]).max(initial=0))


def _points(lines: list[Line], length: int) -> np.ndarray:
    points = np.zeros((len(lines), length, 2), np.float32)
    for row, line in zip(points, lines, strict=True):
        row[: line.kept.shape[1]] = line.points
    return points


def _partition_axis(steps: np.ndarray, space: EncodingSpace, findings: list[Finding]) -> tuple[Axis, int]:
    """With the step at its centre."""
    if len(steps) == 1:
        return Axis(1, 1, 1, slice_thickness(space)), int(steps[0])
    axis, centre = plan_phase_axis(steps, stated_centre(space, 0, steps), extent(space, 2, int(steps.max()) + 1))
    if np.ptp(steps) >= len(steps) or centre not in steps or len(steps) > axis.solved:
        raise ReconError("a stack of spokes or spirals needs every partition about its centre, and some are missing")
    if len(steps) < axis.solved:
        findings.append(
            Finding.of(
                "partitions-missing",
                f"Only {len(steps)} of {axis.solved} partitions were measured. The rest are taken as zero, which blurs "
                "the image across slices; the uncertainty map does not show that.",
            )
        )
    return axis, centre
