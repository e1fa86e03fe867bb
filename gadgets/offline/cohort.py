"""Many scans in one run, a file to each local worker or to each worker of a Dask cluster.

A result appears whole or not at all, so the output folder itself is the record of what is finished.
"""

from __future__ import annotations

import contextlib
import logging
import os
import traceback
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import CancelledError, as_completed
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Literal

from gadgets.export import OutputOptions
from gadgets.export.columns import as_lines
from gadgets.export.verdicts import Tally, cohort_rows
from gadgets.formats.arrays.bart import file_named
from gadgets.offline.finished import check_finished, complete
from gadgets.offline.folders import SCAN_SUFFIXES, scans_in
from gadgets.offline.replay import FramesMissing, summary_of
from gadgets.pipeline.workers import Workers
from recon_core.errors import ReconError
from recon_core.numerics.cores import usable_cores
from recon_core.result import Progress
from recon_core.settings import Settings

log = logging.getLogger(__name__)

_CONNECT_SECONDS = 15

#: Reconstructs the first path into the second. It must be picklable.
Replay = Callable[[Path, Path], object]
#: Gives the other files that a scan is read from. It must be picklable too.
Companions = Callable[[Path], Sequence[Path]]


@dataclass(frozen=True)
class Outcome:
    """What became of one scan. `remarks` holds the cause of a failure, or the warnings of a reconstruction."""

    state: Literal["done", "skipped", "failed"]
    remarks: tuple[str, ...] = ()
    traceback: str = ""  #: of a failure
    tally: Tally | None = None  #: of the images that it has


@dataclass
class CohortSummary:
    """The scans by what became of them; the failed ones with their cause."""

    done: list[Path] = field(default_factory=list)
    skipped: list[Path] = field(default_factory=list)
    failed: dict[Path, str] = field(default_factory=dict)
    #: Every scan in the order given: what became of it, and the verdicts of any images that it has.
    scans: dict[Path, tuple[str, Tally | None]] = field(default_factory=dict)


@dataclass(frozen=True)
class _FileTask:
    """One scan. It may run twice, since a killed worker's task is given to another."""

    source: Path
    output: Path
    replay: Replay
    settings: Settings
    options: OutputOptions
    reading: dict[str, object]
    companions: Companions | None = None

    def run(self, progress: Progress | None = None) -> Outcome:
        from gadgets.export.result import open_result

        try:
            if self.output.exists() and not self.options.overwrite:
                self._take_finished()
                return Outcome("skipped", tally=Tally.of_file(self.output))
            logging.getLogger("gadgets.offline.replay").disabled = True  # the cohort logs them, with the file's name
            self.replay(self.source, self.output)
            with open_result(self.output) as result:
                warnings = tuple(n["text"] for n in result.notices if n["level"].lower() != "info")
                return Outcome("done", warnings, tally=Tally.of_result(result))
        except FramesMissing as error:
            return replace(_failure(error), tally=Tally.of_file(self.output))
        except Exception as error:  # whatever one file does, the others go on
            return _failure(error)

    def _take_finished(self) -> None:
        """Raise unless the existing result was made from this scan with these options, and has all its frames."""
        companions = partial(self.companions, self.source) if self.companions else tuple
        advice = "use --overwrite or another folder"
        errors = check_finished(self.output, self.source, companions, self.settings, self.reading, advice)
        complete(self.output, self.options)
        if errors:
            raise FramesMissing(f"{summary_of(errors)}; the other images are in {self.output}")


def _failure(error: BaseException) -> Outcome:
    cause = str(error) if isinstance(error, ReconError) else f"{type(error).__name__}: {error}"
    return Outcome("failed", (" ".join(cause.split()),), "".join(traceback.format_exception(error)))


def run_cohort(
    sources: Sequence[Path],
    folder: Path,
    replay: Replay,
    settings: Settings,
    options: OutputOptions,
    workers: int | None = None,
    scheduler: str | None = None,
    reading: Mapping[str, object] | None = None,
    companions: Companions | None = None,
) -> CohortSummary:
    """Reconstruct files, and the scans in folders, into `folder`.

    `settings`, `options` and `reading` are what `replay` gives to `open_outputs`; a finished result must match them.
    """
    from tqdm import tqdm
    from tqdm.contrib.logging import logging_redirect_tqdm

    options.check_packages()
    outputs = plan_outputs(sources, Path(folder), "axes" in (reading or {}))
    tasks = {
        source: _FileTask(
            source.absolute(), output.absolute(), replay, settings, options, dict(reading or {}), companions
        )
        for source, output in outputs.items()
    }
    outcomes = _on_cluster(tasks, scheduler) if scheduler else _on_this_machine(tasks, workers)
    summary = CohortSummary(scans=dict.fromkeys(tasks, ("", None)))
    with logging_redirect_tqdm():
        for source, outcome in tqdm(outcomes, total=len(tasks), unit="file", disable=None, leave=False):
            summary.scans[source] = outcome.state, outcome.tally
            if outcome.state == "failed":
                summary.failed[source] = outcome.remarks[0].removeprefix(f"{source.absolute()}: ")
                log.info("%s: failed", source)
                log.debug("%s", outcome.traceback)
                continue
            getattr(summary, outcome.state).append(source)
            log.info("%s: %s %s", source, "wrote" if outcome.state == "done" else "skipped, found", outputs[source])
            for warning in outcome.remarks:
                log.warning("%s: %s", source, warning)
    for line in as_lines(cohort_rows(summary.scans)):
        log.info("%s", line)
    log.info("%d reconstructed, %d skipped, %d failed", len(summary.done), len(summary.skipped), len(summary.failed))
    for source, cause in sorted(summary.failed.items()):
        log.error("%s: %s", source, cause)
    return summary


def plan_outputs(sources: Sequence[Path], folder: Path, with_arrays: bool = False) -> dict[Path, Path]:
    """Each scan's result: NAME.h5, under as much of the scan's own path as tells it from the others."""
    names: dict[Path, Path] = {}
    for source in (file_named(Path(name)) for name in sources):
        if str(source) == "-":
            raise ReconError("standard input cannot be part of a cohort")
        scans = scans_in(source, folder, with_arrays) if source.is_dir() else []
        found = {path: path.relative_to(source) for path in scans}
        names |= found or {source: Path(source.name)}
    names = {source: names[source] for source in {os.path.normpath(path.absolute()): path for path in names}.values()}
    if folder.suffix.lower() in SCAN_SUFFIXES and not folder.is_dir() and len(names) == 1:
        outputs = dict.fromkeys(names, folder)
    elif folder.is_file() or (folder.suffix.lower() in SCAN_SUFFIXES and not folder.is_dir()):
        raise ReconError(f"the results of {len(names)} scans need a folder, and {folder} names a file")
    else:
        outputs = {source: folder / name for source, name in _distinct(names).items()}
    inputs = {source.resolve() for source in outputs}
    for output in outputs.values():
        if output.resolve() in inputs:
            raise ReconError(f"the result {output} would replace one of the scans; choose another output folder")
    return outputs


def _distinct(names: dict[Path, Path]) -> dict[Path, Path]:
    """Scans of the same name keep the folders in which they differ and, if need be, their suffixes."""
    namesakes = defaultdict(list)
    for source, name in names.items():
        namesakes[name.with_suffix(".h5")].append(source)
    distinct = {}
    for name, sources in namesakes.items():
        paths = [Path(os.path.normpath(source.absolute())) for source in sources]
        common = os.path.commonpath([path.parent for path in paths])
        for source, path in zip(sources, paths, strict=True):
            alone = sum(other.parent == path.parent for other in paths) == 1
            own = path.relative_to(common).with_name(f"{path.stem if alone else path.name}.h5")
            distinct[source] = name if len(sources) == 1 else own
    if len(set(distinct.values())) < len(distinct):
        raise ReconError("two scans would share one result; run their folders apart, each into its own output folder")
    return {source: distinct[source] for source in names}


def _on_this_machine(tasks: dict[Path, _FileTask], count: int | None) -> Iterator[tuple[Path, Outcome]]:
    with Workers(min(count or usable_cores(), len(tasks)), warm=False) as pool:
        futures = {pool.submit(task.run, progress=lambda *steps: None): source for source, task in tasks.items()}
        for future in as_completed(futures):
            error = future.exception()
            yield futures[future], _failure(error) if error else future.result()


def _on_cluster(tasks: dict[Path, _FileTask], scheduler: str) -> Iterator[tuple[Path, Outcome]]:
    """Only paths and options travel: every worker must see the files under the same absolute paths."""
    try:
        import distributed
    except ImportError:
        raise ReconError("--scheduler needs Dask: install bayesrecon with its 'cluster' extra") from None
    try:
        client = distributed.Client(scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ReconError(f"cannot reach a Dask scheduler at {scheduler}: {error}") from error
    with _without_tracebacks_from_dask(), client:
        if not client.nthreads():
            log.warning("the cluster has no workers yet; waiting for one")
        futures = {client.submit(task.run, pure=False): source for source, task in tasks.items()}
        for future in distributed.as_completed(futures, loop=client.loop):
            try:
                outcome = future.result()
            except distributed.KilledWorker:
                outcome = _failure(ReconError("several workers died on it; their logs tell why"))
            except CancelledError:
                outcome = _failure(ReconError("the scheduler was lost, or cancelled it; run the command again"))
            except Exception as error:  # such as a worker without bayesrecon
                outcome = _failure(error)
            yield futures[future], outcome


@contextlib.contextmanager
def _without_tracebacks_from_dask() -> Iterator[None]:
    """Its client logs one when a lost scheduler does not come back; each file's outcome says so already."""
    logger = logging.getLogger("distributed.client")
    level = logger.level
    logger.setLevel(logging.CRITICAL)
    try:
        yield
    finally:
        logger.setLevel(level)
