"""Takes from a finished run what later repetitions may use, and tells whether a study can use it."""

from __future__ import annotations

import math
from collections.abc import Sequence

from recon_core.inference.driver import Run
from recon_core.model.coupling import Study
from recon_core.model.measurement import Measurement
from recon_core.model.precedent import Precedent
from recon_core.result import Reconstruction

#: Findings whose cause would have spoilt the coil maps too.
_SPOILING = {
    "model-misfit",
    "unexplained-signal",
    "phase-jump",
    "motion-suspected",
    "bad-lines-remain",
    "ghost-remains",
}


def precedent_of(run: Run, results: Sequence[Reconstruction], precision: float) -> Precedent | None:
    """None if it used another's, found no maps, or may have spoilt ones: of data that had faults or that misfit."""
    problem, first = run.problem, run.problem.members[0].inspection
    measurements = [member.inspection.measurement for member in problem.members]
    maps = tuple(member.coils.coarse for member in problem.members if member.coils.coarse)
    is_sound = not any(finding.code in _SPOILING for result in results for finding in result.diagnostics.findings)
    has_faults = any(one.sampling.rejected_share > 0 for one in measurements)
    if problem.precedent or len(maps) < len(measurements) or has_faults or not is_sound:
        return None
    return Precedent(
        kind=_kind(measurements),
        unit=first.measurement.unit,
        covariance=first.covariance,
        maps=maps,
        noise_source=first.noise_source,
        noise_gain=first.noise_gain,
        adaptations=run.adaptations,
        residual=run.residual,
        needed_steps=math.ceil((run.steps - run.burn_in) * (run.error / (precision or run.error)) ** 2),
    )


def suits_precedent(study: Study) -> bool:
    """Whether it has one, of the same coils, matrix and averages. Only the residual can tell whether that fits."""
    return study.precedent is not None and study.precedent.kind == _kind(study.members)


def _kind(members: Sequence[Measurement]) -> tuple[float, ...]:
    sampling = members[0].sampling
    return len(members), len(members[0].kspace), *sampling.image_shape, round(sampling.weighting().repeats, 3)
