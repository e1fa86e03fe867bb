"""Plans a group of frames, and cuts its measurements into jobs for the workers."""

from __future__ import annotations

import contextlib
from collections import defaultdict
from collections.abc import Callable, Container, Iterator, Sequence
from dataclasses import dataclass, replace

from gadgets.frames.buffer import Release
from gadgets.frames.series import Group
from gadgets.layouts import layout_of
from gadgets.layouts.base import Layout, Plan, ScanContext
from gadgets.layouts.receiver import with_mended_lines
from gadgets.mrd.limits import LimitError
from recon_core.model.coupling import Coupling, Study
from recon_core.result import Diagnostics

#: The index of a frame's plan, and of a measurement within it.
Place = tuple[int, int]


@dataclass(frozen=True)
class Job:
    places: list[Place]
    kept: range  #: of the places, whose results it gives
    coupling: Coupling
    follows: bool = False  #: it takes its parameters from the first job, and so has to wait for that

    def study(self, plans: Sequence[Plan], first: Diagnostics | None = None) -> Study:
        """`first` is what the job that this one follows has found."""
        members = tuple(plans[frame].measurements[index] for frame, index in self.places)
        return Study(members, self.coupling if first is None else self.coupling.following(first), self.kept)


def plan_group(group: Group, scan: ScanContext) -> tuple[dict[Release, tuple[Layout, Plan]], dict[Release, Exception]]:
    """The frames' plans, and the errors of those that have none. Such a frame costs only itself."""
    layouts = {release: layout_of(release, scan.header) for release in group.releases}
    planners: dict[Layout, Callable[[Release], Plan]] = {}
    mended, planned, errors = {}, {}, dict[Release, Exception]()
    for release in group.releases:
        with _failing_alone(release, errors):
            mended[release] = with_mended_lines(release, scan)
    for release, (own, findings) in mended.items():
        with _failing_alone(release, errors):
            if (layout := layouts[release]) not in planners:
                planners[layout] = layout.planner([mended[one][0] for one in mended if layouts[one] is layout], scan)
            plan = planners[layout](own)
            planned[release] = layout, replace(plan, findings=[*release.frame.findings, *findings, *plan.findings])
    return planned, errors


@contextlib.contextmanager
def _failing_alone(release: Release, errors: dict[Release, Exception]) -> Iterator[None]:
    try:
        yield
    except LimitError:
        raise
    except Exception as error:
        errors[release] = error


def jobs_for(plans: Sequence[Plan], due: Container[int], coupling: Coupling) -> list[Job]:
    """For a volume or bands, or for slices of which those in `due` are wanted. Only those on one grid go together."""
    if not plans:
        return []
    if len(plans[0].measurements) > 1:
        return _volume_jobs(plans[0].coupling, len(plans[0].measurements))
    alike = defaultdict(list)
    for frame, plan in enumerate(plans):
        one = plan.measurements[0]
        alike[len(one.kspace), type(one.sampling), one.sampling.image_shape, one.output_shape].append(frame)
    jobs = []
    for frames in alike.values():
        if wanted := [index for index, frame in enumerate(frames) if frame in due]:
            jobs.append(Job([(frame, 0) for frame in frames], range(wanted[0], wanted[-1] + 1), coupling))
    return jobs


def _volume_jobs(coupling: Coupling, count: int) -> list[Job]:
    return [
        Job(
            [(0, index) for index in piece.solved],
            piece.within,
            coupling.among(piece.solved, count),
            coupling.hands_over and number > 0,
        )
        for number, piece in enumerate(coupling.pieces(count))
    ]
