"""What Cartesian slices and volumes share: their lines go on a grid, and their results are cropped."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from gadgets.frames.buffer import Release
from gadgets.frames.noise_scan import NoiseScan
from gadgets.layouts.assembly import assemble
from gadgets.layouts.base import Layout, Plan, ScanContext
from gadgets.layouts.demodulation import demodulated, reading_of_lines
from gadgets.layouts.noise import after_noise_adjust, from_noise_scan, noise_fact
from gadgets.layouts.off_centre import Reading
from gadgets.layouts.offset import remove_offset
from gadgets.layouts.placing import KSpace
from recon_core.checks.asymmetry import doubts_about_echo
from recon_core.model.measurement import Measurement


class Division(NamedTuple):
    """A frame's k-space as 2-D measurements."""

    measurements: Sequence[Measurement]
    pattern: np.ndarray  #: how often each of their samples was measured
    description: str  #: of their grid
    noise_factor: float = 1.0  #: their noise level over that of the raw samples
    strongest: int = 0  #: the one with most signal


class CartesianLayout(Layout):
    @abstractmethod
    def divide(self, kspace: KSpace, covariance: np.ndarray | None, stream: tuple[int, ...]) -> Division:
        """`covariance` is that of one raw sample, and `stream` the frame's counters."""

    def plan(self, release: Release, scan: ScanContext) -> Plan:
        return self.planner([release], scan)(release)

    def planner(self, releases: Sequence[Release], scan: ScanContext) -> Callable[[Release], Plan]:
        """All the frames get one reading of their offset."""
        reading = reading_of_lines(releases, scan.header)
        return lambda release: self._plan(release, scan, reading)

    def _plan(self, release: Release, scan: ScanContext, reading: Reading | None) -> Plan:
        if reading and reading.is_clear:
            release = demodulated(release, reading.offset, scan.header)
        kspace = assemble(release.lines, release.reference, scan.header, scan.limits)
        covariance, noise_scan = from_noise_scan(len(kspace.lines), kspace.head.sample_time_us, scan, kspace.findings)
        remove_offset(kspace, noise_scan is not None and noise_scan.has_offset)
        comparison = scan.undersampling.apply(kspace) if scan.undersampling else None
        if kspace.is_volume:
            kspace.findings += doubts_about_echo(
                kspace.lines, kspace.counts.max((0, 1)), kspace.readouts.noise_estimate
            )
        if covariance is None:
            covariance = after_noise_adjust(kspace.readouts.noise_estimate, scan)
        division = self.divide(kspace, covariance, tuple(release.frame.counters))
        return Plan(
            measurements=division.measurements,
            strongest=division.strongest,
            settings=scan.settings.with_noise_times(division.noise_factor),
            shape=tuple(axis.kept for axis in kspace.axes),
            spacing=tuple(axis.spacing for axis in kspace.axes),
            head=kspace.head,
            mask=division.pattern > 0,
            has_noise_scan=covariance is not None,
            facts=list(facts_of(kspace, division, release, noise_scan)),
            findings=[*kspace.findings, reading.finding] if reading else kspace.findings,
            comparison=comparison,
            mended_rows=() if kspace.is_volume else kspace.mended_lines,
            mended_columns=kspace.mended_lines if kspace.is_volume else (),
        )


def times(values: Iterable[float]) -> str:
    return " × ".join(f"{value:.4g}" for value in values)


def facts_of(
    kspace: KSpace, division: Division, release: Release, noise_scan: NoiseScan | None
) -> Iterator[tuple[str, str]]:
    """Labelled lines for `bayesrecon info`."""
    z, y, x = kspace.axes
    repeats = kspace.counts.max(-1)
    lines = np.count_nonzero(repeats)
    sampling = f"{lines} of {repeats.size} lines (acceleration {repeats.size / lines:.2f})"
    yield "Sampling", sampling + (f", measured up to {repeats.max():.0f} times" if repeats.max() > 1 else "")
    columns = np.count_nonzero(kspace.counts.any((0, 1)))
    oversampling = f"oversampled by {kspace.oversampling:.3g}" if kspace.oversampling > 1.01 else "not oversampled"
    yield "Readout", f"{oversampling}; {columns} of {x.solved} samples on the grid are measured"
    yield "Solved on", division.description
    images, voxel = f"{z.kept} of " if kspace.is_volume else "", times([y.spacing, x.spacing, z.spacing])
    yield "Images", f"{images}{y.kept} × {x.kept} (rows, columns), voxels of {voxel} mm"
    yield noise_fact(noise_scan, kspace.head.sample_time_us)
    source = release.reference.description if release.reference else "the fully sampled centre"
    yield "Coil maps", "none are needed" if release.frame.coils == 1 else f"from {source}"
