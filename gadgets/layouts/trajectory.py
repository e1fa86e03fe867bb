"""A radial or spiral slice is one measurement. A stack is transformed along kz, and each of its slices is one."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import cast

import numpy as np

from gadgets.frames.buffer import Release
from gadgets.frames.frame import STEPS
from gadgets.frames.lines import Line
from gadgets.layouts.assembly import of_first_space
from gadgets.layouts.base import Layout, OnDemand, Plan, ScanContext
from gadgets.layouts.cartesian import times
from gadgets.layouts.grid import Axis, Extent, extent
from gadgets.layouts.matrix import Matrices, find_matrix
from gadgets.layouts.noise import after_noise_adjust, from_noise_scan, noise_fact
from gadgets.layouts.off_centre import Reading, offset_of, reading_of
from gadgets.layouts.shots import Shots, gather_shots
from gadgets.layouts.units import Units, find_units
from gadgets.mrd.header import ScanHeader
from gadgets.mrd.limits import Limits
from recon_core.calibration.noise import estimate_noise_covariance, quiet_pieces
from recon_core.calibration.outline import Outline, outline_along
from recon_core.checks.scarcity import doubts_about_scarcity
from recon_core.corrections.preparation import Preparation
from recon_core.errors import ReconError
from recon_core.findings import Finding
from recon_core.inputs import measurement_of
from recon_core.model.labels import Labels
from recon_core.model.measurement import Measurement, unit_for
from recon_core.planes import as_planes, strongest_of
from recon_core.result import Reconstruction
from recon_core.samplings.trajectory import Trajectory, all_shots, gain_for, shape_that_holds
from recon_core.settings import Settings


class TrajectoryLayout(Layout):
    def accepts(self, release: Release, header: ScanHeader) -> bool:
        return release.frame.is_off_grid

    def plan(self, release: Release, scan: ScanContext) -> Plan:
        return self.planner([release], scan)(release)

    def planner(self, releases: Sequence[Release], scan: ScanContext) -> Callable[[Release], Plan]:
        """Units, offset, delays and field of view are found on all the frames that can be read."""
        if scan.undersampling is not None:
            raise ReconError("--undersample needs a Cartesian scan")
        frames: dict[Release, _Frame] = {}
        for release in releases:
            with contextlib.suppress(ReconError):
                frames[release] = _Frame.of(release, scan)
        geometry = _Geometry.of([*frames.values()] or [_Frame.of(releases[0], scan)], scan)
        return lambda release: _plan(frames.get(release) or _Frame.of(release, scan), geometry, scan)

    def join(self, plan: Plan, results: Sequence[Reconstruction]) -> Reconstruction:
        result = super().join(plan, results)
        return replace(result, diagnostics=replace(result.diagnostics, faulty_rows=()))  # shots are no rows of the mask


@dataclass(frozen=True, eq=False)
class _Frame:
    shots: Shots
    reference: Shots | None
    stream: tuple[int, ...]
    findings: list[Finding]
    map_source: str  #: in words

    @classmethod
    def of(cls, release: Release, scan: ScanContext) -> _Frame:
        findings: list[Finding] = []
        shots = gather_shots(of_first_space(release.lines, findings), scan.header, scan.limits, findings)
        reference, calibration = None, release.reference.lines if release.reference else list[Line]()
        if calibration and all(line.points is not None and line.space == shots.first.space for line in calibration):
            reference = gather_shots(calibration, scan.header, scan.limits, [])
        if calibration and (reference is None or reference.z != shots.z):
            reference = None
            findings.append(
                Finding.of(
                    "calibration-left-out",
                    "The calibration lines have no trajectory in the image's space, and were left out.",
                )
            )
        source = release.reference.description if release.reference and reference else "the fully sampled centre"
        return cls(shots, reference, tuple(release.frame.counters), findings, source)


@dataclass(frozen=True, eq=False)
class _Geometry:
    """What the frames of a series share."""

    x: Extent
    y: Extent
    units: Units
    grid: tuple[int, int]  #: (y, x) that the trajectory needs, over the image's field of view
    findings: list[Finding]
    offset: np.ndarray | None = None  #: (x, y) of the slice in mm, if it is to be taken out of the samples
    preparation: Preparation | None = None

    @classmethod
    def of(cls, frames: list[_Frame], scan: ScanContext) -> _Geometry:
        first, findings = frames[0].shots, list[Finding]()
        points = np.concatenate([frame.shots.points[frame.shots.counts] for frame in frames])
        space, spanned = scan.header.encoding_space(first.first.space), 2 * round(float(np.abs(points).max()))
        x, y = (extent(space, axis, max(spanned, 8)) for axis in (0, 1))
        shots = len(first.counts), sum(len(frame.shots.counts) for frame in frames), space.count(STEPS[1])
        matrices = Matrices.of(x, y, first.counts.shape[1], shots)

        def by_data(factors: np.ndarray) -> float:
            return find_matrix(matrices, *_all_central(frames, factors), findings)

        units = find_units(points, x, y, matrices, scan.settings.trajectory_units, by_data, findings)
        grid = shape_that_holds(points * units.factors, units.shape)
        _check_limits(scan.limits, first, grid, (y.recon, x.recon), len(points))
        findings += doubts_about_scarcity(points * units.factors, len(first.samples))
        return cls(x, y, units, grid, findings)._placed(frames, scan.settings)

    @property
    def views(self) -> np.ndarray:
        return np.array([self.x.recon_view, self.y.recon_view])

    def _placed(self, frames: list[_Frame], settings: Settings) -> _Geometry:
        """With its preparation and its offset. A delay can hide the object's outline, and an offset the delay."""
        offset, survey = offset_of(frames[0].shots.first.acquisition), self._survey(frames)
        reading = self._reading(survey, offset)
        if not (reading and reading.is_clear):
            preparation = Preparation.of(survey, settings)
            if preparation.corrections and offset.any():
                reading = self._reading(preparation.applied_to(survey), offset) or reading
            if not (reading and reading.is_clear):
                doubts = [reading.finding] if reading else []
                return replace(self, findings=self.findings + doubts, preparation=preparation)
        moved = replace(self, offset=offset, findings=[*self.findings, reading.finding])
        return replace(moved, preparation=Preparation.of(moved._survey(frames), settings))

    def _survey(self, frames: list[_Frame]) -> Measurement:
        return Measurement.merged([self.measurement(frame.shots, frame.shots.central) for frame in frames])

    def _reading(self, survey: Measurement, offset: np.ndarray) -> Reading | None:
        counts, points = survey.sampling.counts, cast(Trajectory, survey.sampling).nominal_points

        def outline(offset: np.ndarray) -> Outline:
            return outline_along(survey.kspace * self._ramp(points, offset), counts, points)

        return reading_of([offset], self.views, outline)

    def _ramp(self, points: np.ndarray, offset: np.ndarray) -> np.ndarray:
        return np.exp(2j * np.pi * (points @ (offset / self.views))).astype(np.complex64)

    def measurement(self, shots: Shots, samples: np.ndarray, covariance: np.ndarray | None = None) -> Measurement:
        """Of one plane's samples, before their preparation."""
        trajectory = Trajectory(
            counts=shots.counts.astype(np.float32),
            rows=Labels("shot", shots.first.position[1]),
            timing=shots.timing,
            points=(shots.points * self.units.factors).astype(np.float32),
            shape=self.grid,
            nominal=self.grid,
            gain=gain_for(self.grid, self.units.shape),
        )
        samples = samples if self.offset is None else samples * self._ramp(trajectory.points, self.offset)
        return measurement_of(
            samples, trajectory, noise_covariance=covariance, output_shape=(self.y.recon, self.x.recon)
        )


def in_cycles(
    releases: Sequence[Release], scan: ScanContext
) -> Iterator[tuple[Shots, tuple[Axis, ...], list[Finding]]]:
    """For other programs: each frame of a series with its points in cycles per field of view, and its axes (z, y, x).

    The slice's offset is taken out, and gradient delays are not.
    """
    frames = [_Frame.of(release, scan) for release in releases]
    geometry = _Geometry.of(frames, scan)
    pairs = zip(geometry.units.shape, (geometry.y, geometry.x), strict=True)
    axes = [Axis(size, axis.recon, axis.recon, axis.recon_view / axis.recon) for size, axis in pairs]
    for frame in frames:
        shots = replace(frame.shots, points=(frame.shots.points * geometry.units.factors).astype(np.float32))
        if geometry.offset is not None:
            shots = replace(shots, samples=shots.samples * geometry._ramp(shots.points, geometry.offset)[..., None])
        yield shots, (shots.z, *axes), [*frame.findings, *geometry.findings]


def _all_central(frames: list[_Frame], factors: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The samples, counts and points of the central partition of all frames."""
    each = [frame.shots for frame in frames]
    samples = all_shots([shots.central for shots in each], 1)
    counts, points = all_shots([shots.counts for shots in each], 0), all_shots([shots.points for shots in each], 0)
    return samples / np.float32(unit_for(float(np.abs(samples).max()))), counts, points * factors


def _check_limits(limits: Limits, shots: Shots, grid: tuple[int, int], image: tuple[int, int], samples: int) -> None:
    """`samples` are those of one partition, in all frames."""
    z = shots.z
    limits.check_grid(len(shots.samples), (1, *grid))
    limits.check_undersampling((1, *grid), samples)
    limits.check_interpolation((1, *grid), (1, *image))
    if z.solved > 1:
        limits.check_grid(1, (z.solved, *grid))
        limits.check_undersampling((z.solved, *grid), round(samples * shots.share * z.solved))
        limits.check_interpolation((z.solved, *grid), (max(z.interpolated, z.kept), *image))


def _plan(frame: _Frame, geometry: _Geometry, scan: ScanContext) -> Plan:
    shots, preparation, x, y, z = frame.shots, geometry.preparation, geometry.x, geometry.y, frame.shots.z
    assert preparation is not None
    head, findings = shots.first.acquisition.getHead(), [*frame.findings, *geometry.findings]

    def estimate() -> np.ndarray:
        outermost = np.flatnonzero(shots.samples.any((0, 1, 2)))[0]
        return estimate_noise_covariance(quiet_pieces(shots.samples[..., outermost], shots.counts, shots.points))

    known, noise_scan = from_noise_scan(len(shots.samples), head.sample_time_us, scan, findings)
    if known is None:
        known = after_noise_adjust(estimate, scan)
    covariance = estimate() if known is None and z.solved > 1 else known
    planes = as_planes(shots.samples, *z[:3])
    references = None if frame.reference is None else as_planes(frame.reference.samples, *z[:3])

    def plane(index: int) -> Measurement:
        own = geometry.measurement(shots, planes[index], None if covariance is None else shots.share * covariance)
        if frame.reference is not None and references is not None:
            own = replace(own, reference=geometry.measurement(frame.reference, references[index]))
        stream = frame.stream + (index,) * (z.solved > 1)
        return preparation.applied_to(replace(own, stream=stream))

    return Plan(
        measurements=OnDemand(plane, len(planes)) if len(planes) > 1 else [plane(0)],
        settings=scan.settings.with_noise_times(shots.share**0.5),
        shape=(z.kept, y.recon, x.recon),
        spacing=(z.spacing, y.recon_view / y.recon, x.recon_view / x.recon),
        head=head,
        mask=_cells_crossed(shots.points[shots.counts] * geometry.units.factors, geometry.grid),
        has_noise_scan=known is not None,
        facts=[*_facts(frame, geometry, preparation), noise_fact(noise_scan, head.sample_time_us)],
        findings=findings,
        strongest=strongest_of(planes),
    )


def _cells_crossed(points: np.ndarray, shape: tuple[int, int]) -> np.ndarray:
    """Axes (ky, kx): the cells of k-space that hold a sample."""
    cells, mask = np.rint(points[:, ::-1]).astype(int) + np.array(shape) // 2, np.zeros(shape, bool)
    mask[tuple(np.clip(cells, 0, np.array(shape) - 1).T)] = True
    return mask


def _facts(frame: _Frame, geometry: _Geometry, preparation: Preparation) -> Iterator[tuple[str, str]]:
    (coils, count, length, partitions), x, y, z = frame.shots.samples.shape, geometry.x, geometry.y, frame.shots.z
    yield "Sampling", f"{count} shots of {length} samples" + f" in each of {partitions} partitions" * (partitions > 1)
    yield "Units", f"the trajectory is {geometry.units.description}"
    for correction in preparation.corrections:
        yield from correction.facts()
    wider = ", wider than the image since the object reaches its edge" * (preparation.shape != geometry.grid)
    yield "Solved on", f"{times(preparation.shape)} (y, x){wider}"
    voxel = times([y.recon_view / y.recon, x.recon_view / x.recon, z.spacing])
    yield "Images", f"{z.kept} of " * (partitions > 1) + f"{y.recon} × {x.recon} (rows, columns), voxels of {voxel} mm"
    yield "Coil maps", "none are needed" if coils == 1 else f"from {frame.map_source}"
