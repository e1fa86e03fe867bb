"""One frame, or a group that is sampled together, on its way from lines to images."""

from __future__ import annotations

import logging
from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, Protocol

from gadgets.frames.buffer import Release
from gadgets.frames.lines import Counters
from gadgets.frames.series import Group
from gadgets.images.slices import FinishedFrame, Placement
from gadgets.layouts.base import Plan, ScanContext
from gadgets.pipeline.jobs import Place, jobs_for, plan_group
from gadgets.pipeline.workers import Abandoned
from recon_core.calls import solve_repetition
from recon_core.errors import ReconError
from recon_core.findings import Finding
from recon_core.model.precedent import Precedent
from recon_core.result import Progress, Reconstruction

log = logging.getLogger(__name__)

_DEBUG_HINT = "--debug logs the traceback"


@dataclass(frozen=True)
class Notice:
    """Something that the user should be told. An error concerns one slice, and the others go on."""

    level: str  #: "info", "warning" or "error"
    text: str  #: the message
    frame: Counters | None = field(default=None, compare=False)  #: the frame that an error has left without images
    finding: Finding | None = field(default=None, compare=False)  #: the finding behind a warning about the scan

    @classmethod
    def of(cls, finding: Finding, frame: Counters | None = None) -> Notice:
        """The notice that tells of a finding."""
        return cls("warning", finding.text if frame is None else f"{frame}: {finding.text}", finding=finding)


class Pool(Protocol):
    count: int

    def submit(self, function: Any, *arguments: Any, progress: Progress, client: object) -> Future[Any]: ...


class GroupTask:
    """Call `submit_next` while it `can_submit`, and `results` once it `is_done`."""

    def __init__(self, group: Group, scan: ScanContext, place_of: Callable[[Counters], int]) -> None:
        self.group = group
        self.noise_lines = scan.noise_scans[0].lines  #: how many the scan had when the task began
        self._scan, self._header = scan, scan.header
        self._futures: list[Future[Any]] = []
        self._abandoned = False
        self._planned, self._errors = plan_group(group, scan)
        self._plans = [plan for _, plan in self._planned.values()]
        self._places = {counters: place_of(counters) for release in group.due for counters in self._images_of(release)}
        due = {index for index, release in enumerate(self._planned) if release in group.due}
        self._jobs = jobs_for(self._plans, due, group.coupling)
        self._fractions = [0.0] * len(self._jobs)  # of each job that is done
        self._precedent: Precedent | None = None
        self.is_held = False  #: it waits for an earlier repetition, until `follow` is called

    @property
    def is_one_slice(self) -> bool:
        """Whether it is a slice by itself, or the bands of one excitation."""
        if len(self.group.releases) > 1 or len(self._jobs) != 1:
            return False
        return len(self._jobs[0].places) == 1 or self._jobs[0].coupling.shares_samples

    def follow(self, precedent: Precedent | None) -> None:
        self._precedent, self.is_held = precedent, False

    def precedent(self) -> Precedent | None:
        """Once it `is_done`: its own, or else the one that it was given."""
        has_result = self.is_one_slice and self._futures and not self._has_failed()
        return (self._futures[0].result().precedent if has_result else None) or self._precedent

    def _images_of(self, release: Release) -> list[Counters]:
        counters, bands = release.frame.counters, self._planned[release][1].bands if release in self._planned else ()
        return [counters._replace(slice=band.slice) for band in bands] or [counters]

    @property
    def new_images(self) -> int:
        """How many slices or volumes it gives that have not been sent before."""
        return sum(len(self._images_of(release)) for release in self.group.due if not release.is_repeat)

    def findings(self) -> list[Finding]:
        """About the header and the raw data, which many frames may share."""
        plans = [plan for release, (_, plan) in self._planned.items() if release in self.group.due]
        return [*self._header.findings, *(finding for plan in plans for finding in plan.findings)]

    @property
    def unsubmitted(self) -> int:
        return 0 if self._has_failed() else len(self._jobs) - len(self._futures)

    @property
    def can_submit(self) -> bool:
        if self.is_held or not self.unsubmitted:
            return False
        return not (self._jobs[len(self._futures)].follows and not self._futures[0].done())

    @property
    def parallel_jobs(self) -> int:
        """How many of its jobs could start now."""
        return 1 if not self._futures and self._jobs[-1].follows else self.unsubmitted

    @property
    def running(self) -> int:
        return sum(not future.done() for future in self._futures)

    @property
    def is_done(self) -> bool:
        return not self.unsubmitted and not self.running

    @property
    def frames_done(self) -> float:
        parts = [1.0 if future.done() else part for future, part in zip(self._futures, self._fractions, strict=False)]
        return len(self._places) * sum(parts) / max(len(self._jobs), 1)

    def submit_next(self, pool: Pool, client: object, threads: int, when_done: Callable[[], None]) -> None:
        job, progress = self._jobs[len(self._futures)], partial(self._progress, len(self._futures))
        try:
            study = job.study(self._plans, self._futures[0].result().results[0].diagnostics if job.follows else None)
            study = replace(study, precedent=self._precedent)
        except Exception as error:
            self._futures.append(Future())
            self._futures[-1].set_exception(error)
            return
        settings = replace(self._plans[job.places[0][0]].settings, threads=threads)
        work = partial(solve_repetition, extras=["fit_samples"] if settings.fit_option else [])
        self._futures.append(pool.submit(work, study, settings, progress=progress, client=client))
        self._futures[-1].add_done_callback(lambda _: when_done())

    def _progress(self, index: int, done: int, budget: int) -> None:
        if self._abandoned:
            raise Abandoned
        self._fractions[index] = min(done / max(budget, 1), 1.0)

    def abandon(self) -> None:
        self._abandoned = True
        for future in self._futures:
            future.cancel()

    def _has_failed(self) -> bool:
        """Whether a part of its only frame has."""
        return len(self._plans) == 1 and any(
            future.done() and (future.cancelled() or future.exception()) for future in self._futures
        )

    def results(self, release: Release) -> list[FinishedFrame | Notice]:
        """One due frame's warnings and result, or its error."""
        counters = release.frame.counters
        try:
            if release in self._errors:
                raise self._errors[release]
            layout, plan = self._planned[release]
            parts = self._parts(list(self._planned).index(release))
            results = [layout.join(plan, [part]) for part in parts] if plan.bands else [layout.join(plan, parts)]
        except ReconError as error:
            log.debug("%s was refused", counters, exc_info=True)
            return [Notice("error", f"{counters}: {error}", counters)]
        except Exception as error:
            log.debug("%s failed", counters, exc_info=True)
            return [
                Notice("error", f"{counters}: unexpected {type(error).__name__}: {error} ({_DEBUG_HINT})", counters)
            ]
        echo_time, is_cartesian = self._header.echo_time(counters.contrast), not release.frame.is_off_grid
        heads, outputs = [band.head for band in plan.bands] or [plan.head], []
        for result, head, own in zip(results, heads, self._images_of(release), strict=True):
            placement = Placement(head, plan.spacing, own, self._places[own], echo_time, is_cartesian)
            outputs += _outputs(result, plan, placement, self._scan, layout.axis)
        return outputs

    def _parts(self, frame: int) -> list[Reconstruction]:
        """The results of a plan's measurements, in order."""
        parts: dict[Place, Reconstruction] = {}
        for job, future in zip(self._jobs, self._futures, strict=False):
            places = [job.places[index] for index in job.kept]
            if any(place[0] == frame for place in places):
                parts.update(zip(places, future.result().results, strict=True))
        return [parts[place] for place in sorted(parts) if place[0] == frame]


def _outputs(
    result: Reconstruction, plan: Plan, placement: Placement, scan: ScanContext, axis: int
) -> list[FinishedFrame | Notice]:
    own, counters = result.diagnostics, placement.counters
    notices = [Notice.of(finding, counters) for finding in own.findings]
    diagnostics = replace(
        own.with_findings([*own.findings, *plan.findings, *scan.header.findings]),
        faulty_rows=tuple(sorted({*own.faulty_rows, *plan.mended_rows})),
        faulty_columns=tuple(sorted({*own.faulty_columns, *plan.mended_columns})),
    )
    figures = plan.comparison.figures(result.mean) if plan.comparison else {}
    if figures:
        text = "NRMSE {nrmse:.4f} against the full scan, from {sampled_fraction:.0%} of its lines"
        text += "; zero filling gives {zero_filled_nrmse:.4f}"
        notices.append(Notice("info", f"{counters}: {text.format(**figures)}"))
    if result.contrast_recovery is not None:
        figures = figures | plan.lesion_figures(axis)
    return [
        *notices,
        FinishedFrame(replace(result, diagnostics=diagnostics), plan.mask, placement, figures | plan.figures),
    ]
