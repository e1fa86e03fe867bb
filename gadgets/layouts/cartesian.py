"""What Cartesian slices and volumes share: their lines go on a grid, and their results are cropped."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from gadgets.frames.buffer import Release
from gadgets.frames.noise_scan import NoiseScan
from gadgets.images.series import SERIES
from gadgets.layouts.assembly import assemble
from gadgets.layouts.base import Layout, Plan, ScanContext
from gadgets.layouts.offset import remove_offset
from gadgets.layouts.placing import KSpace
from gadgets.mrd.header import ScanHeader
from recon_core.calibration.noise import estimate_noise_covariance
from recon_core.errors import ReconError
from recon_core.model.measurement import Measurement
from recon_core.numerics.fourier import resize
from recon_core.result import Reconstruction

_WHITENED = (0.6, 2.5)  # the least and the typical variance estimated from whitened data, over the known one


class Division(NamedTuple):
    """A frame's k-space as 2-D measurements."""

    measurements: Iterator[Measurement]
    total: int
    pattern: np.ndarray  #: how often each of their samples was measured
    description: str  #: of their grid
    noise_gain: float = 1.0  #: their noise level over that of the raw samples


class CartesianLayout(Layout):
    @abstractmethod
    def divide(self, kspace: KSpace, covariance: np.ndarray | None, stream: tuple[int, ...]) -> Division:
        """`covariance` is that of one raw sample, and `stream` the frame's counters."""

    def plan(self, release: Release, scan: ScanContext) -> Plan:
        kspace = assemble(release.lines, release.reference, scan.header, scan.limits)
        covariance, noise_scan = _noise_covariance(kspace, scan)
        remove_offset(kspace, noise_scan is not None and noise_scan.has_offset)
        comparison = scan.undersampling.apply(kspace) if scan.undersampling else None
        if covariance is None and scan.noise_adjust:
            covariance = _after_noise_adjust(kspace, scan.header)
        division = self.divide(kspace, covariance, tuple(release.frame.counters))
        settings = scan.settings
        if settings.noise_std is not None:
            settings = replace(settings, noise_std=settings.noise_std * division.noise_gain)
        return Plan(
            measurements=division.measurements,
            count=division.total,
            settings=settings,
            shape=tuple(axis.kept for axis in kspace.axes),
            spacing=tuple(axis.spacing for axis in kspace.axes),
            head=kspace.head,
            mask=division.pattern > 0,
            has_noise_scan=covariance is not None,
            facts=list(_facts(kspace, division, release, noise_scan)),
            warnings=kspace.warnings,
            comparison=comparison,
            mended_rows=() if kspace.is_volume else kspace.mended_lines,
            mended_columns=kspace.mended_lines if kspace.is_volume else (),
        )


def stacked_pixels(results: Sequence[Reconstruction], axis: int, shape: Sequence[int]) -> dict[str, Any]:
    """Each series that the results have, by name: stacked along a new `axis`, and cropped to `shape`."""
    names = [*(series.name for series in SERIES), "zero_filled"]
    images = {name: [getattr(result, name) for result in results] for name in names}
    return {
        name: resize(np.stack(each, axis).astype(np.float32, copy=False), shape)
        for name, each in images.items()
        if each[0] is not None
    }


def times(values: Iterable[float]) -> str:
    return " × ".join(f"{value:.4g}" for value in values)


def _noise_covariance(kspace: KSpace, scan: ScanContext) -> tuple[np.ndarray | None, NoiseScan | None]:
    """From the first noise scan that fits the frame's coils, with that scan. If none fits, the frame gets a warning."""
    reasons, header = [], scan.header
    for noise_scan in filter(None, scan.noise_scans):
        try:
            covariance = noise_scan.covariance(len(kspace.samples), kspace.head.sample_time_us, header.coil_names)
        except ReconError as error:
            reasons.append(f"The noise is estimated from the data, because {error}.")
        else:
            # Single precision drops the last bits, in which sums of lines in different orders differ.
            return (covariance.conj() if header.conjugate else covariance).astype(np.complex64), noise_scan
    kspace.warnings += reasons[:1]
    return None, None


def _after_noise_adjust(kspace: KSpace, header: ScanHeader) -> np.ndarray | None:
    """The covariance that Gadgetron's NoiseAdjust leaves, if the data bear it out.

    Without a noise scan it passes the data on unchanged, and says nothing. With one, σ² is the receiver's relative
    noise bandwidth over the whole band, and up to 1 in the passband.
    """
    known = 2 * header.noise_bandwidth * np.eye(len(kspace.samples))
    ratios = np.linalg.eigvalsh(estimate_noise_covariance(kspace.samples, kspace.counts)) / known[0, 0]
    return known if _WHITENED[0] < ratios[0] and np.median(ratios) < _WHITENED[1] else None


def _facts(
    kspace: KSpace, division: Division, release: Release, noise_scan: NoiseScan | None
) -> Iterator[tuple[str, str]]:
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
    if noise_scan is None:
        yield "Noise", "estimated from the data"
    else:
        dwell_times = f"{' and '.join(f'{time:.4g}' for time in noise_scan.dwell_times)} µs"
        yield "Noise", f"from the noise scan; dwell time {dwell_times}, against {kspace.head.sample_time_us:.4g} µs"
    source = release.reference.description if release.reference else "the fully sampled centre"
    yield "Coil maps", "none are needed" if release.frame.coils == 1 else f"from {source}"
