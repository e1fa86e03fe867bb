"""One frame on its way from lines to images."""

from __future__ import annotations

import logging
from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, Protocol

from gadgets.frames.buffer import Release
from gadgets.frames.lines import Counters
from gadgets.images.slices import Placement, SliceImages, make_images
from gadgets.layouts import layout_of
from gadgets.layouts.base import ScanContext
from gadgets.mrd.limits import LimitError
from gadgets.pipeline.workers import Abandoned
from recon_core.errors import ReconError
from recon_core.reconstruct import solve
from recon_core.result import Progress, Reconstruction

log = logging.getLogger(__name__)

_DEBUG_HINT = "--debug logs the traceback"


@dataclass(frozen=True)
class Notice:
    """Something that the user should be told. An error concerns one slice, and the others go on."""

    level: str  #: "info", "warning" or "error"
    text: str
    frame: Counters | None = field(default=None, compare=False)  #: that an error has left without images


class Pool(Protocol):
    count: int

    def submit(self, function: Any, *arguments: Any, progress: Progress, client: object) -> Future[Any]: ...


class FrameTask:
    """Call `submit_next` while any measurement is `unsubmitted`, and `results` once it `is_done`."""

    def __init__(self, release: Release, scan: ScanContext, place: int) -> None:
        self.release = release
        self.noise_lines = scan.noise_scans[0].lines  #: how many the scan had when the task began
        self.futures: list[Future[Reconstruction]] = []
        self.warnings: list[str] = []  #: about the raw data
        self._place, self._settings, self._header = place, scan.settings, scan.header
        self._fractions: list[float] = []  # of each measurement that is done
        self._error: Exception | None = None
        self._abandoned = False
        try:
            self._layout = layout_of(release, scan.header)
            self._plan = self._layout.plan(release, scan)
        except LimitError:
            raise
        except Exception as error:
            self._error = error
        else:
            self.warnings, self._fractions = self._plan.warnings, [0.0] * self._plan.count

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

    def submit_next(self, pool: Pool, client: object, threads: int, when_done: Callable[[], None]) -> None:
        try:
            measurement = next(self._plan.measurements)
        except ReconError as error:
            self._error = error
            return
        settings, progress = replace(self._plan.settings, threads=threads), partial(self._progress, len(self.futures))
        self.futures.append(pool.submit(solve, measurement, settings, progress=progress, client=client))
        self.futures[-1].add_done_callback(lambda _: when_done())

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

    def results(self) -> list[SliceImages | Notice]:
        """The frame's warnings and images, or its error."""
        counters = self.release.frame.counters
        try:
            if self._error is not None:
                raise self._error
            result = self._layout.join(self._plan, [future.result() for future in self.futures])
        except ReconError as error:
            log.debug("%s was refused", counters, exc_info=True)
            return [Notice("error", f"{counters}: {error}", counters)]
        except Exception as error:
            log.debug("%s failed", counters, exc_info=True)
            return [
                Notice("error", f"{counters}: unexpected {type(error).__name__}: {error} ({_DEBUG_HINT})", counters)
            ]
        notices = []
        if result.diagnostics.warnings:
            notices.append(Notice("warning", f"{counters}: {' '.join(result.diagnostics.warnings)}"))
        plan, own = self._plan, result.diagnostics
        diagnostics = replace(
            own,
            warnings=(*own.warnings, *self.warnings),
            faulty_rows=tuple(sorted({*own.faulty_rows, *plan.mended_rows})),
            faulty_columns=tuple(sorted({*own.faulty_columns, *plan.mended_columns})),
        )
        figures = plan.comparison.figures(result.mean) if plan.comparison else {}
        if figures:
            text = "NRMSE {nrmse:.4f} against the full scan, from {sampled_fraction:.0%} of its lines"
            text += "; zero filling gives {zero_filled_nrmse:.4f}"
            notices.append(Notice("info", f"{counters}: {text.format(**figures)}"))
        result = replace(result, diagnostics=diagnostics)
        placement = Placement(plan.head, plan.spacing, counters, self._place, self._header.echo_time(counters.contrast))
        return [*notices, *make_images(result, plan.mask, placement, self._settings, figures)]
