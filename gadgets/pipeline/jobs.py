"""Plans a group of frames, and cuts its measurements into jobs for the workers."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Container, Sequence
from dataclasses import dataclass

from gadgets.frames.buffer import Release
from gadgets.frames.series import Group
from gadgets.layouts import layout_of
from gadgets.layouts.base import Layout, Plan, ScanContext
from gadgets.mrd.limits import LimitError
from recon_core.model.stack import Kind, Parameters, Stack, slabs_of

#: The index of a frame's plan, and of a measurement within it.
Place = tuple[int, int]


@dataclass(frozen=True)
class Job:
    places: list[Place]
    kept: range  #: of the places, whose results it gives
    kind: Kind = "frames"
    follows: bool = False  #: it takes its parameters from the first job, and so has to wait for that

    def stack(self, plans: Sequence[Plan], parameters: Parameters | None) -> Stack:
        members = tuple(plans[frame].measurements[index] for frame, index in self.places)
        return Stack(members, self.kind, self.kept, parameters)


def plan_group(group: Group, scan: ScanContext) -> tuple[dict[Release, tuple[Layout, Plan]], dict[Release, Exception]]:
    """The frames' plans, and the errors of those that have none. Such a frame costs only itself."""
    layouts = {release: layout_of(release, scan.header) for release in group.releases}
    planners: dict[Layout, Callable[[Release], Plan]] = {}
    planned, errors = {}, {}
    for release, layout in layouts.items():
        try:
            if layout not in planners:
                planners[layout] = layout.planner([one for one in layouts if layouts[one] is layout], scan)
            planned[release] = layout, planners[layout](release)
        except LimitError:
            raise
        except Exception as error:
            errors[release] = error
    return planned, errors


def jobs_for(plans: Sequence[Plan], due: Container[int], kind: Kind) -> list[Job]:
    """For a volume, or for slices of which those in `due` are wanted. Only frames on one grid are sampled together."""
    if not plans:
        return []
    if len(plans[0].measurements) > 1:
        return _volume_jobs(plans[0])
    alike = defaultdict(list)
    for frame, plan in enumerate(plans):
        one = plan.measurements[0]
        alike[len(one.kspace), one.shape, one.output_shape, one.trajectory is None].append(frame)
    jobs = []
    for frames in alike.values():
        if wanted := [index for index, frame in enumerate(frames) if frame in due]:
            jobs.append(Job([(frame, 0) for frame in frames], range(wanted[0], wanted[-1] + 1), kind))
    return jobs


def _volume_jobs(plan: Plan) -> list[Job]:
    """The slab with most signal comes first, and gives the others σ and the prior's parameters."""
    count = len(plan.measurements)
    if not plan.settings.couples:
        return [Job([(0, index)], range(1)) for index in range(count)]
    slabs = sorted(slabs_of(count), key=lambda slab: plan.strongest not in slab.kept)
    return [
        Job([(0, index % count) for index in slab.solved], slab.within, "planes", slab is not slabs[0])
        for slab in slabs
    ]
