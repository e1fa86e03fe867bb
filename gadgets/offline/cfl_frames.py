"""Each frame of a scan as BART's arrays, as the reconstruction would see it."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from gadgets.formats.base import Source
from gadgets.frames.buffer import FrameBuffer, Release
from gadgets.frames.census import Census
from gadgets.frames.lines import Counters
from gadgets.frames.noise_scan import NoiseScan
from gadgets.frames.series import Grouper
from gadgets.frames.sorter import LineSorter
from gadgets.layouts import layout_of
from gadgets.layouts.assembly import assemble
from gadgets.layouts.base import ScanContext
from gadgets.layouts.demodulation import demodulated, reading_of_lines
from gadgets.layouts.echo_planar.layout import PhasedLayout
from gadgets.layouts.grid import Axis
from gadgets.layouts.receiver import with_mended_lines
from gadgets.layouts.shots import Shots
from gadgets.layouts.trajectory import in_cycles
from gadgets.offline.info import groups
from gadgets.offline.replay import FILE_LIMITS
from recon_core.errors import ReconError
from recon_core.findings import Finding
from recon_core.numerics.fourier import resize
from recon_core.settings import Settings


@dataclass(frozen=True)
class BartFrame:
    #: "kspace", and any "trajectory" and "reference". Their axes are BART's first four dimensions in reverse.
    arrays: dict[str, np.ndarray]
    axes: tuple[Axis, ...]  #: (z, y, x)
    dwell_time: float  #: in µs
    repeats: set[float]  #: how often its lines were measured
    findings: list[Finding]


def frames_of(source: Source, census: Census) -> Iterator[tuple[Counters, BartFrame]]:
    header, settings = source.header, Settings()
    scan = ScanContext(header, settings, FILE_LIMITS, [census.noise])
    buffer, sorter = FrameBuffer(header, census), LineSorter(header, FILE_LIMITS, NoiseScan())
    for group in groups(source, Grouper(buffer, header, settings, census), buffer, sorter):
        mended = {release: with_mended_lines(release, scan) for release in group.releases}
        series = [own for own, _ in mended.values()]
        try:
            if isinstance(layout_of(series[0], header), PhasedLayout):
                raise ReconError(
                    "EPI and multiband need phases in their encoding that BART's k-space cannot hold; convert to "
                    "ISMRMRD instead"
                )
            frames = _along_trajectory(series, scan) if series[0].frame.is_off_grid else _on_grid(series, scan)
            for (release, (_, findings)), frame in zip(mended.items(), frames, strict=True):
                if release in group.due:
                    findings = [*release.frame.findings, *findings, *frame.findings]
                    yield release.frame.counters, replace(frame, findings=findings)
        except ReconError as error:
            raise ReconError(f"{group.due[0].frame.counters}: {error}") from error


def _on_grid(releases: list[Release], scan: ScanContext) -> Iterator[BartFrame]:
    reading = reading_of_lines(releases, scan.header)
    for release in releases:
        if reading and reading.is_clear:
            release = demodulated(release, reading.offset, scan.header)
        kspace = assemble(release.lines, release.reference, scan.header, scan.limits)
        arrays = {"kspace": kspace.samples}
        if kspace.is_reference_separate and (reference := kspace.reference) is not None:
            arrays["reference"] = resize(reference, kspace.counts.shape)  # so that `bart ecalib` makes maps that fit
        repeats = set(kspace.counts.max(-1)[kspace.is_measured].tolist())
        findings = [*kspace.findings, reading.finding] if reading else kspace.findings
        yield BartFrame(arrays, kspace.axes, kspace.head.sample_time_us, repeats, findings)


def _along_trajectory(releases: list[Release], scan: ScanContext) -> Iterator[BartFrame]:
    for shots, axes, findings in in_cycles(releases, scan):
        coils, _, length, _ = shots.samples.shape
        arrays = {
            "kspace": shots.samples.transpose(0, 3, 1, 2).reshape(coils, -1, length, 1),
            "trajectory": _points(shots),
        }
        yield BartFrame(arrays, axes, shots.first.acquisition.sample_time_us, {1}, findings)


def _points(shots: Shots) -> np.ndarray:
    """The partitions of a stack follow one another among the shots."""
    depth = shots.z.solved
    points = np.zeros((depth, *shots.counts.shape, 3), np.float32)
    points[..., :2], points[..., 2] = shots.points, (np.arange(depth) - depth // 2)[:, None, None]
    return points.reshape(1, -1, *points.shape[2:])
