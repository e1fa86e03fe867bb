"""Moves one scan's frames from the buffer to the workers, and their images to the caller."""

from __future__ import annotations

import copy
import time
from collections.abc import Callable, Generator, Iterable, Iterator
from dataclasses import replace

import ismrmrd

from gadgets.frames.buffer import FrameBuffer
from gadgets.frames.census import Census
from gadgets.frames.lines import LineSorter
from gadgets.frames.noise_scan import NoiseScan
from gadgets.frames.refusals import check_sizes
from gadgets.images.slices import Numbering, SliceImages
from gadgets.layouts.undersampling import Undersampling
from gadgets.mrd.header import ScanHeader
from gadgets.mrd.limits import Limits
from gadgets.pipeline.intake import Intake
from gadgets.pipeline.task import Job, Notice, Pool
from gadgets.pipeline.workers import ThisProcess, Workers
from recon_core.numerics.cores import usable_cores
from recon_core.settings import Settings

_FILE_READ_AHEAD = 2**24  # bytes; a file can wait
_LIVE_READ_AHEAD = 2**30  # a scanner should not have to
_KEPT_FOR_LATE_LINES = 2**28
_SETTLE_SECONDS = 0.5  # on a live stream no image leaves sooner after its last line, in case more are on their way
_POLL_SECONDS = 0.05


def reconstruct_scan(
    header: ScanHeader,
    acquisitions: Iterable[ismrmrd.Acquisition],
    settings: Settings,
    *,
    noise: NoiseScan | None = None,
    own_noise: NoiseScan | None = None,
    workers: Workers | None = None,
    limits: Limits | None = None,
    census: Census | None = None,
    undersampling: Undersampling | None = None,
    progress: Callable[[float], None] | None = None,
) -> Generator[SliceImages | Notice, None, None]:
    """Yield each slice as soon as it is done, while `acquisitions` is read on another thread.

    A slice that fails gives an error notice, and the others go on. A refusal of the whole scan raises ReconError, and
    whatever the source raises is raised here. A scan without imaging lines yields nothing.

    `noise` is an earlier noise scan, for a scan that has none. `own_noise` is filled with the scan's noise lines.
    `workers` of None samples in this process. `census` is a first pass over the same acquisitions; without one, the
    stream is live, and a slice whose lines go on after its image has left is sent again under the same index.
    `progress` is told how many frames are done, fractions included.
    """
    limits = limits or Limits()
    check_sizes(header, limits)
    sorter = LineSorter(header, limits, NoiseScan(header.coil_names) if own_noise is None else own_noise)
    with ThisProcess() as here:
        scan = _Scan(header, settings, sorter, noise, workers or here, limits, census, undersampling)
        try:
            yield from scan.run(acquisitions, progress)
        finally:
            scan.stop()


class _Scan:
    """Moves one scan's frames from the buffer to the pool, and their results to the caller."""

    def __init__(
        self,
        header: ScanHeader,
        settings: Settings,
        sorter: LineSorter,
        earlier_noise: NoiseScan | None,
        pool: Pool,
        limits: Limits,
        census: Census | None,
        undersampling: Undersampling | None,
    ) -> None:
        self._header, self._settings, self._sorter, self._earlier_noise = header, settings, sorter, earlier_noise
        self._pool, self._limits, self._census, self._undersampling = pool, limits, census, undersampling
        read_ahead = min(_FILE_READ_AHEAD if census else _LIVE_READ_AHEAD, limits.buffered_bytes // 2)
        keep_bytes = 0 if census else min(_KEPT_FOR_LATE_LINES, limits.buffered_bytes // 2)
        self._buffer = FrameBuffer(header, census, keep_bytes)
        self._intake = Intake(self._buffer, sorter, read_ahead)
        self._numbering = Numbering(header.encoding(), census.images if census else ())
        self._jobs: list[Job] = []
        self._said: set[str] = set()
        self._delivered = 0
        self._fewest_noise_lines: int | None = None  # that any delivered image was made with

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
                progress(self._delivered + sum(job.fraction_done for job in self._jobs))
            if finished is not None:
                yield from self._deliver(finished)
            elif was_closed and not self._jobs:
                break
            else:
                self._intake.news.wait(_POLL_SECONDS)
        yield from self._closing_notices()

    def stop(self) -> None:
        self._intake.stop()
        for job in self._jobs:
            job.abandon()

    def _noise(self) -> NoiseScan:
        return self._census.noise if self._census else self._sorter.noise

    def _take_finished(self) -> Job | None:
        """Start again the jobs that later lines have overtaken, and return one that is ready to leave."""
        with self._intake.lock:
            for job in [job for job in self._jobs if job.release.is_stale or job.noise_lines != self._noise().lines]:
                job.abandon()
                self._jobs.remove(job)
                self._buffer.take_back(job.release)
            settled = float("inf") if self._census or self._buffer.closed else time.monotonic() - _SETTLE_SECONDS
            for job in self._jobs:
                if job.release.updated < settled and job.is_done:
                    self._jobs.remove(job)
                    self._buffer.delivered(job.release.frame)
                    self._delivered += not job.release.is_repeat
                    return job
        return None

    def _keep_pool_busy(self) -> None:
        """Keep one task more in the pool than it has workers, so that none of them waits for this thread."""
        while (running := sum(job.running for job in self._jobs)) <= self._pool.count:
            job = next((job for job in self._jobs if job.unsubmitted), None) or self._next_job()
            if job is None:
                return
            if job.unsubmitted:
                settings = replace(self._settings, threads=self._threads(running + job.unsubmitted))
                job.submit_next(self._pool, settings).add_done_callback(lambda _: self._intake.news.set())

    def _threads(self, tasks: int) -> int:
        """The cores are shared among the workers, unless a lone slice can have them all."""
        is_alone = tasks == 1 and not self._buffer.held_bytes and not (self._census and len(self._census.images) > 1)
        return self._settings.threads or max(usable_cores() // (1 if is_alone else self._pool.count), 1)

    def _next_job(self) -> Job | None:
        if len(self._jobs) > 2 * self._pool.count:  # results that wait to leave hold their raw data
            return None
        with self._intake.lock:
            self._limits.check_images(self._buffer.frame_count)
            release = self._buffer.release()
            if release is None:
                self._limits.check_buffered(self._buffer.held_bytes)
                self._intake.ask_for_more()
                return None
            self._intake.made_room()
            noise = copy.deepcopy(self._noise())
        job = Job(release, self._numbering.place(release.frame.counters), noise.lines)
        job.prepare(self._header, [noise, self._earlier_noise or NoiseScan()], self._limits, self._undersampling)
        self._jobs.append(job)
        return job

    def _deliver(self, job: Job) -> Iterator[SliceImages | Notice]:
        if self._fewest_noise_lines is None:
            self._fewest_noise_lines = job.noise_lines
        for warning in job.warnings:
            if warning not in self._said:
                self._said.add(warning)
                yield Notice("warning", warning)
        if job.release.is_repeat:
            counters = job.release.frame.counters
            yield Notice("warning", f"{counters}: lines came after its image had left, so it is sent again")
        yield from job.results(self._settings)

    def _closing_notices(self) -> Iterator[Notice]:
        for counters, count in self._buffer.lost.items():
            yield Notice("error", f"{counters}: {count} lines came too long after its image had left to be used")
        if self._delivered:
            for warning in self._buffer.warnings() + self._sorter.warnings():
                yield Notice("warning", warning)
        if self._fewest_noise_lines not in (None, self._noise().lines):
            yield Notice(
                "warning", "Some images had left before the last noise lines came, and were made without them."
            )
