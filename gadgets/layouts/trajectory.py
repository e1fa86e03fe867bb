"""A radial or spiral slice is one measurement. A stack is transformed along kz, and each of its slices is one."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from gadgets.frames.buffer import Release
from gadgets.frames.lines import Line
from gadgets.layouts.assembly import of_first_space
from gadgets.layouts.base import Layout, OnDemand, Plan, ScanContext
from gadgets.layouts.cartesian import times
from gadgets.layouts.grid import Extent, as_planes, extent
from gadgets.layouts.joining import join
from gadgets.layouts.noise import after_noise_adjust, from_noise_scan, noise_fact
from gadgets.layouts.shots import Shots, gather_shots
from gadgets.layouts.units import Units, find_units
from gadgets.mrd.header import ScanHeader
from recon_core.calibration.merging import merged
from recon_core.calibration.noise import estimate_noise_covariance
from recon_core.calibration.trajectory_fit import TrajectoryFit
from recon_core.errors import ReconError
from recon_core.model.labels import Labels
from recon_core.model.measurement import Measurement
from recon_core.model.trajectory import Trajectory
from recon_core.result import Reconstruction


class TrajectoryLayout(Layout):
    def accepts(self, release: Release, header: ScanHeader) -> bool:
        return release.frame.is_off_grid

    def plan(self, release: Release, scan: ScanContext) -> Plan:
        return self.planner([release], scan)(release)

    def planner(self, releases: Sequence[Release], scan: ScanContext) -> Callable[[Release], Plan]:
        """Units, delays and field of view are found on all the frames that can be read."""
        if scan.undersampling is not None:
            raise ReconError("--undersample needs a Cartesian scan")
        frames: dict[Release, _Frame] = {}
        for release in releases:
            with contextlib.suppress(ReconError):
                frames[release] = _Frame.of(release, scan)
        geometry = _Geometry.of([*frames.values()] or [_Frame.of(releases[0], scan)], scan)
        return lambda release: _plan(frames.get(release) or _Frame.of(release, scan), geometry, scan)

    def join(self, plan: Plan, results: Sequence[Reconstruction]) -> Reconstruction:
        result = join(plan, results, -3)
        return replace(result, diagnostics=replace(result.diagnostics, faulty_rows=()))  # shots are no rows of the mask


@dataclass(frozen=True, eq=False)
class _Frame:
    shots: Shots
    reference: Shots | None
    stream: tuple[int, ...]
    warnings: list[str]

    @classmethod
    def of(cls, release: Release, scan: ScanContext) -> _Frame:
        warnings: list[str] = []
        shots = gather_shots(of_first_space(release.lines, warnings), scan.header, scan.limits, warnings)
        reference, calibration = None, release.reference.lines if release.reference else list[Line]()
        if calibration and all(line.points is not None and line.space == shots.first.space for line in calibration):
            reference = gather_shots(calibration, scan.header, scan.limits, [])
        if calibration and (reference is None or reference.z != shots.z):
            reference = None
            warnings.append("The calibration lines have no trajectory in the image's space, and were left out.")
        return cls(shots, reference, tuple(release.frame.counters), warnings)


@dataclass(frozen=True, eq=False)
class _Geometry:
    """What the frames of a series share."""

    x: Extent
    y: Extent
    units: Units
    grid: tuple[int, int]  #: (y, x) that the trajectory needs, over the image's field of view
    warnings: list[str]
    fit: TrajectoryFit | None = None

    @classmethod
    def of(cls, frames: list[_Frame], scan: ScanContext) -> _Geometry:
        first, warnings = frames[0].shots, list[str]()
        points = np.concatenate([frame.shots.points[frame.shots.counts] for frame in frames])
        if not np.isfinite(points).all():
            raise ReconError("the trajectory holds NaN or infinite values")
        space, spanned = scan.header.encoding_space(first.first.space), 2 * round(float(np.abs(points).max()))
        x, y = (extent(space, axis, max(spanned, 8)) for axis in (0, 1))
        units = find_units(points, x, y, scan.settings.trajectory_units, warnings)
        grid = Trajectory.of(points[None] * units.factors, (1, len(points)), (y.recon, x.recon)).shape
        scan.limits.check_grid(len(first.samples), (1, *grid))
        scan.limits.check_undersampling((1, *grid), len(points))
        scan.limits.check_interpolation((1, *grid), (1, y.recon, x.recon))
        geometry = cls(x, y, units, grid, warnings)
        centres = [geometry.measurement(one.shots, one.shots.samples[..., one.shots.z.solved // 2]) for one in frames]
        return replace(geometry, fit=TrajectoryFit.of(merged(centres), scan.settings.gradient_delays))

    def measurement(self, shots: Shots, samples: np.ndarray, covariance: np.ndarray | None = None) -> Measurement:
        """Of one plane's samples, before the fit."""
        trajectory = Trajectory((shots.points * self.units.factors).astype(np.float32), self.grid, self.grid)
        shape = self.y.recon, self.x.recon
        return Measurement.of(
            samples, shots.counts, trajectory=trajectory, noise_covariance=covariance, output_shape=shape
        )


def _plan(frame: _Frame, geometry: _Geometry, scan: ScanContext) -> Plan:
    shots, fit, x, y, z = frame.shots, geometry.fit, geometry.x, geometry.y, frame.shots.z
    assert fit is not None
    head, warnings = shots.first.acquisition.getHead(), [*frame.warnings, *geometry.warnings]

    def estimate() -> np.ndarray:
        outermost = np.flatnonzero(shots.samples.any((0, 1, 2)))[0]
        return estimate_noise_covariance(shots.samples[..., outermost], shots.counts, shots.points)

    known, noise_scan = from_noise_scan(len(shots.samples), head.sample_time_us, scan, warnings)
    if known is None:
        known = after_noise_adjust(estimate, scan)
    covariance = estimate() if known is None and z.solved > 1 else known
    planes, settings = as_planes(shots.samples, z), scan.settings
    references = None if frame.reference is None else as_planes(frame.reference.samples, z)
    if settings.noise_std is not None:
        settings = replace(settings, noise_std=settings.noise_std * shots.share**0.5)

    def plane(index: int) -> Measurement:
        own = geometry.measurement(shots, planes[index], None if covariance is None else shots.share * covariance)
        if frame.reference is not None and references is not None:
            own = replace(own, reference=geometry.measurement(frame.reference, references[index]))
        stream = frame.stream + (index,) * (z.solved > 1)
        return fit.applied_to(replace(own, stream=stream, rows=Labels("shot", shots.first.position[1])))

    return Plan(
        measurements=OnDemand(plane, len(planes)) if len(planes) > 1 else [plane(0)],
        settings=settings,
        shape=(z.kept, y.recon, x.recon),
        spacing=(z.spacing, y.recon_view / y.recon, x.recon_view / x.recon),
        head=head,
        mask=_cells_crossed(shots.points[shots.counts] * geometry.units.factors, geometry.grid),
        has_noise_scan=known is not None,
        facts=[*_facts(frame, geometry, fit), noise_fact(noise_scan, head.sample_time_us)],
        warnings=warnings,
        strongest=int(np.argmax([np.linalg.norm(one) for one in planes])),
    )


def _cells_crossed(points: np.ndarray, shape: tuple[int, int]) -> np.ndarray:
    """Axes (ky, kx): the cells of k-space that hold a sample."""
    cells, mask = np.rint(points[:, ::-1]).astype(int) + np.array(shape) // 2, np.zeros(shape, bool)
    mask[tuple(np.clip(cells, 0, np.array(shape) - 1).T)] = True
    return mask


def _facts(frame: _Frame, geometry: _Geometry, fit: TrajectoryFit) -> Iterator[tuple[str, str]]:
    (coils, count, length, partitions), x, y, z = frame.shots.samples.shape, geometry.x, geometry.y, frame.shots.z
    yield "Sampling", f"{count} shots of {length} samples" + f" in each of {partitions} partitions" * (partitions > 1)
    yield "Units", f"the trajectory is {geometry.units.description}"
    if fit.delays is not None:
        shift, phase = (", ".join(f"{value:.2f}" for value in values) for values in (fit.delays[:3], fit.delays[3:]))
        found = f"{shift} cycles per field of view (x, y, xy), and a phase of {phase} rad (x, y)"
        yield "Delays", found if any(fit.delays) else "none were found"
    wider = ", wider than the image since the object reaches its edge" * (fit.shape != geometry.grid)
    yield "Solved on", f"{times(fit.shape)} (y, x){wider}"
    voxel = times([y.recon_view / y.recon, x.recon_view / x.recon, z.spacing])
    yield "Images", f"{z.kept} of " * (partitions > 1) + f"{y.recon} × {x.recon} (rows, columns), voxels of {voxel} mm"
    source = "from the calibration shots" if frame.reference else "from the fully sampled centre"
    yield "Coil maps", "none are needed" if coils == 1 else source
