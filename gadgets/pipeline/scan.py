"""Moves one scan's frames from the buffer to the workers, and their images to the caller."""

from __future__ import annotations

import copy
import time
from collections.abc import Callable, Generator, Iterable, Iterator
from dataclasses import replace

import ismrmrd

from gadgets.frames.buffer import FrameBuffer
from gadgets.frames.census import Census
from gadgets.frames.map_protocol import MapProtocol
from gadgets.frames.noise_scan import NoiseScan
from gadgets.frames.refusals import check_sizes
from gadgets.frames.series import Grouper
from gadgets.frames.sorter import LineSorter
from gadgets.frames.survey import SurveyLines
from gadgets.images.numbering import Numbering
from gadgets.images.slices import SliceImages
from gadgets.layouts.base import ScanContext
from gadgets.layouts.undersampling import Undersampling
from gadgets.mrd.header import ScanHeader
from gadgets.mrd.limits import Limits
from gadgets.pipeline.fitting import Fitting
from gadgets.pipeline.intake import Intake
from gadgets.pipeline.memory import return_freed_memory
from gadgets.pipeline.repetitions import Repetitions
from gadgets.pipeline.survey import Survey, survey_in
from gadgets.pipeline.task import GroupTask, Notice, Pool
from gadgets.pipeline.unshading import Unshading
from gadgets.pipeline.workers import ThisProcess
from recon_core.numerics.cores import usable_cores
from recon_core.settings import Settings

_FILE_READ_AHEAD = 2**24  # bytes; reading a file can pause at any time
_LIVE_READ_AHEAD = 2**30  # a scanner should never be made to wait
_KEPT_FOR_LATE_LINES = 2**28
_SETTLE_SECONDS = 0.5  # on a live stream an image waits this long after its last line, in case more are coming
_POLL_SECONDS = 0.05


def reconstruct_scan(
    header: ScanHeader,
    acquisitions: Iterable[ismrmrd.Acquisition],
    settings: Settings,
    *,
    noise: NoiseScan | None = None,
    own_noise: NoiseScan | None = None,
    workers: Pool | None = None,
    limits: Limits | None = None,
    census: Census | None = None,
    undersampling: Undersampling | None = None,
    progress: Callable[[float], None] | None = None,
    noise_adjust: bool = False,
) -> Generator[SliceImages | Notice, None, None]:
    """Yield each slice as soon as it is done, while `acquisitions` is read on another thread.

    A slice that fails gives an error notice, and the others go on. A refusal of the whole scan raises ReconError, and
    whatever the source raises is raised here. A scan without imaging lines yields nothing.

    `noise` is an earlier noise scan, for a scan that has none. `own_noise` is filled with the scan's noise lines.
    `workers` of None samples in this process. `census` is a first pass over the same acquisitions; without one, the
    stream is live, and a slice whose lines go on after its image was sent is sent again under the same index.
    `progress` is told how many frames are done, fractions included. `noise_adjust` says that the lines have
    passed Gadgetron's NoiseAdjust, whose noise level then applies if the data agree with it.
    """
    limits, header = limits or Limits(), header.cut_into_frames(settings.shots_per_frame)
    check_sizes(header, limits)
    survey = SurveyLines(limits) if settings.intensity_correction else None
    sorter = LineSorter(header, limits, NoiseScan(header.coil_names) if own_noise is None else own_noise, survey)
    with ThisProcess() as here:
        context = ScanContext(header, settings, limits, [noise] if noise else [], undersampling, noise_adjust)
        scan = _Scan(context, sorter, workers or here, census)
        try:
            yield from scan.run(acquisitions, progress)
        finally:
            scan.stop()


class _Scan:
    """The state of one call of `reconstruct_scan`."""

    def __init__(self, context: ScanContext, sorter: LineSorter, pool: Pool, census: Census | None) -> None:
        self._context, self._sorter, self._pool, self._census = context, sorter, pool, census
        header, limits = context.header, context.limits
        read_ahead = min(_FILE_READ_AHEAD if census else _LIVE_READ_AHEAD, limits.buffered_bytes // 2)
        keep_bytes = 0 if census else min(_KEPT_FOR_LATE_LINES, limits.buffered_bytes // 2)
        self._buffer = FrameBuffer(header, census, keep_bytes)
        self._grouper = Grouper(self._buffer, header, context.settings, census)
        self._intake = Intake(self._buffer, sorter, read_ahead)
        self._numbering = Numbering(header.encoding_space(), census.images if census else ())
        self._unshading = Unshading(context, census) if context.settings.intensity_correction else None
        protocol = MapProtocol.of(header, context.settings, census.images if census else ())
        self._fitting = protocol and Fitting(protocol, context, census, self._numbering.place)
        self._repetitions = Repetitions(header, context.settings, census, keep_bytes)
        self._survey: Survey | None = None
        self._tasks: list[GroupTask] = []
        self._said: set[str] = set()
        self._sent = 0
        self._fewest_noise_lines: int | None = None  # that any sent image was made with

    def run(
        self, acquisitions: Iterable[ismrmrd.Acquisition], progress: Callable[[float], None] | None
    ) -> Iterator[SliceImages | Notice]:
        self._intake.start(acquisitions)
        while True:
            self._intake.news.clear()
            if self._intake.error is not None:
                raise self._intake.error
            was_closed = self._buffer.closed
            finished = self._take_finished()
            self._keep_pool_busy()
            if progress is not None:
                progress(self._sent + sum(task.frames_done for task in self._tasks))
            if finished is not None:
                yield from self._deliver(finished)
            elif was_closed and not self._tasks:
                break
            else:
                self._intake.news.wait(_POLL_SECONDS)
            yield from self._corrected(is_last=False)
        yield from self._corrected(is_last=True)
        yield from self._fitting.release(is_last=True) if self._fitting else ()
        yield from self._closing_notices()

    def stop(self) -> None:
        self._intake.stop()
        for task in self._tasks:
            task.abandon()
        if self._fitting:
            self._fitting.close()

    def _noise_scan(self) -> NoiseScan:
        return self._census.noise if self._census else self._sorter.noise_scan

    def _take_finished(self) -> GroupTask | None:
        """Restart the tasks whose frames have received more lines, and return one whose images can be sent."""
        with self._intake.lock:
            for task in list(self._tasks):
                if any(one.is_stale for one in task.group.releases) or task.noise_lines != self._noise_scan().lines:
                    task.abandon()
                    self._tasks.remove(task)
                    self._grouper.take_back(task.group)
                    self._repetitions.take_back(task)
            settled = float("inf") if self._census or self._buffer.closed else time.monotonic() - _SETTLE_SECONDS
            for task in self._tasks:
                if all(release.updated < settled for release in task.group.releases) and task.is_done:
                    self._tasks.remove(task)
                    self._grouper.note_sent(task.group)
                    self._repetitions.note_sent(task)
                    self._sent += task.new_images
                    return task
        return None

    def _keep_pool_busy(self) -> None:
        """Keep one job more in the pool than it has workers, so that none of them waits for this thread."""
        while (running := sum(task.running for task in self._tasks)) <= self._pool.count:
            task = next((task for task in self._tasks if task.can_submit), None) or self._next_task()
            if task is None:
                return
            if task.can_submit:
                task.submit_next(
                    self._pool, self, self._threads(running + task.parallel_jobs, task), self._intake.news.set
                )

    def _threads(self, jobs: int, task: GroupTask) -> int:
        """The cores are shared among the workers, unless a lone job can have them all."""
        has_others = self._grouper.held_bytes or (self._census and len(self._census.images) > len(task.group.due))
        is_alone = jobs == 1 and not has_others
        return self._context.settings.threads or max(usable_cores() // (1 if is_alone else self._pool.count), 1)

    def _next_task(self) -> GroupTask | None:
        # Results that wait to be sent hold their raw data.
        if len(self._tasks) > 2 * self._pool.count and not all(task.is_held for task in self._tasks):
            return None
        with self._intake.lock:
            self._context.limits.check_images(self._buffer.frame_count)
            must_wait = self._census is None and not self._buffer.closed and self._sorter.is_in_doubt
            group = None if must_wait else self._grouper.next()
            if group is None:
                self._context.limits.check_buffered(self._grouper.held_bytes)
                self._intake.ask_for_more()
                return None if must_wait else self._repetitions.stop_waiting(is_final=self._buffer.closed)
            self._intake.made_room()
            noise = copy.deepcopy(self._noise_scan())
        scan = replace(self._context, noise_scans=[noise, *self._context.noise_scans])
        task = GroupTask(group, scan, self._numbering.place)
        if self._census and group.due[0].partitions > 1:  # a volume is large, and a file's noise scan is final
            with self._intake.lock:
                self._buffer.free_lines(group.due[0])
            return_freed_memory()
        self._tasks.append(task)
        self._repetitions.add(task)
        return task

    def _deliver(self, task: GroupTask) -> Iterator[SliceImages | Notice]:
        if self._fewest_noise_lines is None:
            self._fewest_noise_lines = task.noise_lines
        for finding in [*self._context.settings.idle_options(), *task.findings()]:
            if finding.text not in self._said:
                self._said.add(finding.text)
                yield Notice.of(finding)
        for release in task.group.due:
            if release.is_repeat:
                counters = release.frame.counters
                yield Notice("warning", f"{counters}: lines came after its image had left, so it is sent again")
            for result in task.results(release):
                if isinstance(result, Notice):
                    yield result
                    continue
                if self._fitting:
                    result, notices = self._fitting.take(result)
                    yield from notices
                if self._unshading is None:
                    yield from result.images(self._context.settings)
                else:
                    self._unshading.hold(result)
        yield from self._fitting.release(is_last=False) if self._fitting else ()

    def _corrected(self, is_last: bool) -> Iterator[SliceImages | Notice]:
        """The frames whose gain is known by now. None is until it is certain what scan of the body coil there is."""
        if self._unshading is None or not self._sent:
            return
        if self._survey is None:
            with self._intake.lock:
                lines = survey_in(self._sorter, self._buffer, self._census)
            if lines is None:
                return
            self._survey = Survey.of(lines, self._buffer.coils, self._context.header, self._context.limits)
        yield from self._unshading.release(self._survey, is_last)

    def _closing_notices(self) -> Iterator[Notice]:
        for counters, count in self._buffer.lost.items():
            yield Notice("error", f"{counters}: {count} lines came too long after its image had left to be used")
        if self._sent:
            unused = [] if self._survey and self._survey.is_of_other_coils else self._buffer.findings()
            yield from map(Notice.of, unused + self._sorter.findings())
        if self._fewest_noise_lines not in (None, self._noise_scan().lines):
            yield Notice(
                "warning", "Some images had left before the last noise lines came, and were made without them."
            )
