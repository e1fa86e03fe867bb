"""One frame on its way from lines to images."""

from __future__ import annotations

import logging
from collections.abc import Iterator, Sequence
from concurrent.futures import Future
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Protocol

import numpy as np

from gadgets.frames.buffer import Release
from gadgets.frames.noise_scan import NoiseScan
from gadgets.images.slices import Placement, SliceImages, make_images
from gadgets.layouts import planes
from gadgets.layouts.assembly import KSpace, assemble
from gadgets.layouts.undersampling import Undersampling
from gadgets.mrd.header import ScanHeader
from gadgets.mrd.limits import LimitError, Limits
from gadgets.pipeline.workers import Abandoned, Progress
from recon_core.errors import ReconError
from recon_core.result import Reconstruction
from recon_core.settings import Settings

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Notice:
    """Something that the user should be told. An error is one slice's; the others go on."""

    level: str  #: "info", "warning" or "error"
    text: str


class Pool(Protocol):
    count: int

    def submit(self, function: Any, *arguments: Any, progress: Progress) -> Future[Any]: ...


def noise_covariance(kspace: KSpace, header: ScanHeader, scans: Sequence[NoiseScan]) -> np.ndarray | None:
    """From the first noise scan that fits the frame's coils. If none does, the frame gets a warning."""
    reasons = []
    for scan in filter(None, scans):
        try:
            covariance = scan.covariance(len(kspace.samples), kspace.head.sample_time_us, header.coil_names)
        except ReconError as error:
            reasons.append(f"The noise is estimated from the data, because {error}.")
        else:
            # Single precision drops the last bits, in which sums of lines in different orders differ.
            return (covariance.conj() if header.conjugate else covariance).astype(np.complex64)
    kspace.warnings += reasons[:1]
    return None


class Job:
    """`prepare`, then `submit_next` while any plane is `unsubmitted`; once `is_done`, `results`."""

    def __init__(self, release: Release, place: int, noise_lines: int) -> None:
        self.release = release
        self.noise_lines = noise_lines  #: that had come when it began
        self.futures: list[Future[Reconstruction]] = []
        self.warnings: list[str] = []  #: about the raw data
        self._place = place
        self._planes: Iterator[planes.Plane] = iter(())
        self._fractions: list[float] = []
        self._error: Exception | None = None
        self._abandoned = False

    def prepare(
        self, header: ScanHeader, noise: Sequence[NoiseScan], limits: Limits, undersampling: Undersampling | None
    ) -> None:
        counters = self.release.frame.counters
        try:
            kspace = assemble(self.release.lines, self.release.calibration, header, limits)
            self._comparison = undersampling.apply(kspace) if undersampling else None
            covariance = noise_covariance(kspace, header, noise)
            self._planes = planes.split_into_planes(kspace, covariance, tuple(counters))
        except LimitError:
            raise
        except Exception as error:
            self._error = error
            return
        self.warnings = kspace.warnings
        self._is_volume, self._has_noise_scan = kspace.is_volume, covariance is not None
        self._mask = planes.sampling_pattern(kspace) > 0
        self._placement = Placement(kspace.head, kspace.axes, counters, self._place)
        self._fractions = [0.0] * planes.plane_count(kspace)

    @property
    def unsubmitted(self) -> int:
        return 0 if self._has_failed() else len(self._fractions) - len(self.futures)

    @property
    def running(self) -> int:
        return sum(not future.done() for future in self.futures)

    @property
    def is_done(self) -> bool:
        return not self.unsubmitted and not self.running

    @property
    def fraction_done(self) -> float:
        parts = [1.0 if future.done() else part for future, part in zip(self.futures, self._fractions, strict=False)]
        return sum(parts) / max(len(self._fractions), 1)

    def submit_next(self, pool: Pool, settings: Settings) -> Future[Reconstruction]:
        index = len(self.futures)
        future = pool.submit(planes.solve, next(self._planes), settings, progress=partial(self._progress, index))
        self.futures.append(future)
        return future

    def _progress(self, index: int, done: int, budget: int) -> None:
        if self._abandoned:
            raise Abandoned
        self._fractions[index] = min(done / max(budget, 1), 1.0)

    def abandon(self) -> None:
        self._abandoned = True
        for future in self.futures:
            future.cancel()

    def _has_failed(self) -> bool:
        return self._error is not None or any(
            future.done() and (future.cancelled() or future.exception()) for future in self.futures
        )

    def results(self, settings: Settings) -> list[SliceImages | Notice]:
        """The frame's warnings and images, or its error."""
        counters = self.release.frame.counters
        try:
            if self._error is not None:
                raise self._error
            shape = [axis.kept for axis in self._placement.axes]
            result = planes.join_planes([future.result() for future in self.futures], shape, is_volume=self._is_volume)
        except ReconError as error:
            return [Notice("error", f"{counters}: {error}")]
        except Exception as error:
            log.debug("%s failed", counters, exc_info=True)
            return [Notice("error", f"{counters}: unexpected {type(error).__name__}: {error}")]
        notices = []
        if result.diagnostics.warnings:
            notices.append(Notice("warning", f"{counters}: {' '.join(result.diagnostics.warnings)}"))
        diagnostics = replace(result.diagnostics, warnings=(*result.diagnostics.warnings, *self.warnings))
        if self._is_volume and not self._has_noise_scan and settings.noise_std is None:
            diagnostics = replace(diagnostics, noise_source="data")
        figures = self._comparison.figures(result.mean) if self._comparison else {}
        if figures:
            text = "NRMSE {nrmse:.4f} against the full scan, from {sampled_fraction:.0%} of its lines"
            text += "; zero filling gives {zero_filled_nrmse:.4f}"
            notices.append(Notice("info", f"{counters}: {text.format(**figures)}"))
        result = replace(result, diagnostics=diagnostics)
        return [*notices, *make_images(result, self._mask, self._placement, settings, figures)]
