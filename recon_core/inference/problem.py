"""Builds the posterior of one slice, or of a stack of frames or planes, from its measurements and the settings."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from recon_core.calibration.calibrate import Calibration, calibrate, find_coils
from recon_core.calibration.merging import merged
from recon_core.calibration.weighting import Weighting
from recon_core.catalogue import PRIORS, SAMPLERS
from recon_core.inference.inspection import NOISE_FLOOR, Inspection, inspect, inspect_stack
from recon_core.inference.noise_level import NoiseRange
from recon_core.model.image import joined
from recon_core.model.likelihood import DataTerm, JointLikelihood, Likelihood
from recon_core.model.measurement import Measurement
from recon_core.model.posterior import Posterior
from recon_core.model.prior import Prior
from recon_core.model.stack import Kind, Stack
from recon_core.priors.across_frames import AcrossFrames
from recon_core.priors.boxed import in_box
from recon_core.priors.orientations import Orientations
from recon_core.priors.per_component import for_components, for_sets
from recon_core.samplers.base import Sampler
from recon_core.settings import Settings


@dataclass(frozen=True, eq=False)
class Member:
    """One measurement's share of a problem."""

    inspection: Inspection
    likelihood: Likelihood
    region: np.ndarray  #: boolean, axes (set, x, y): the object
    shading: np.ndarray  #: as in `Calibration`

    @classmethod
    def of(cls, inspection: Inspection, calibration: Calibration, settings: Settings) -> Member:
        likelihood = Likelihood(calibration.encoding, calibration.kspace, settings.image_model == "nonnegative")
        return cls(
            inspection, likelihood, np.ascontiguousarray(calibration.tissue.transpose(0, 2, 1)), calibration.shading
        )


@dataclass(frozen=True, eq=False)
class Problem:
    """A posterior before its parameters are estimated, its sampler, and what is needed to report on it."""

    members: Sequence[Member]
    kept: range  #: the members whose results are wanted
    kind: Kind | None  #: of a stack
    posterior: Posterior
    sampler: Sampler
    prior_name: str
    region: np.ndarray  #: boolean, axes (component, x, y): the object, over which parameters are estimated
    noise_range: NoiseRange
    widens: bool  #: whether the spread is corrected where the scan contradicts the prior
    prior_digest: str | None  #: of a prior that was read from a file


def build_problem(work: Measurement | Stack, settings: Settings, prior: Prior | None = None) -> Problem:
    """Calibrate, and check that the sampler can go on. `prior` takes the place of the one that the settings name."""
    stack = work if isinstance(work, Stack) else None
    if isinstance(work, Stack):
        members = _members_of(work, settings)
        likelihood: DataTerm = JointLikelihood([one.likelihood for one in members], members[0].likelihood.nonnegative)
    else:
        inspection = inspect(work, settings)
        calibration = calibrate(
            inspection.measurement, inspection.covariance, settings.virtual_coils, settings.map_sets
        )
        members = [Member.of(inspection, calibration, settings)]
        likelihood = members[0].likelihood
    given, sets = stack.parameters if stack else None, len(members[0].region)
    name = settings.chosen_prior if prior is None else type(prior).__name__
    if prior is None:
        fixed = {"prior-weight": given.prior_weight, "prior-width": given.prior_width or None} if given else {}
        prior = PRIORS[name].load().from_settings(settings.updated(fixed))
    if stack is None:
        whole = for_components(prior, sets)
    elif stack.kind == "planes":
        whole = for_sets(Orientations(prior.for_volume()), sets)
    else:
        whole = for_sets(AcrossFrames.of(prior, stack.kind, len(members)), sets)
    kept = stack.kept if stack else range(1)
    region = _region(members, kept)
    if prior.is_local:
        whole = in_box(whole, ((likelihood.air_precision == 0) | region).any(0))
    posterior, sampler = Posterior.of(likelihood, whole), SAMPLERS[settings.sampler].load().from_settings(settings)
    sampler.check(posterior)
    noise_range = _noise_range(members, likelihood, settings)
    if given:
        noise_range = replace(noise_range, held=given.noise_std / members[0].inspection.thermal_sigma)
    return Problem(
        members=members,
        kept=kept,
        kind=stack.kind if stack else None,
        posterior=posterior,
        sampler=sampler,
        prior_name=name,
        region=region,
        noise_range=noise_range,
        widens=prior.widens if settings.widening is None else settings.widening,
        prior_digest=getattr(prior, "digest", None),
    )


def _members_of(stack: Stack, settings: Settings) -> list[Member]:
    """Each plane has maps of its own. Frames share theirs, and echoes all but the phase."""
    inspections = inspect_stack(stack, settings)
    measurements = [inspection.measurement for inspection in inspections]
    weightings = [Weighting.of(measurement) for measurement in measurements]
    repeats = max(weighting.repeats for weighting in weightings)
    choices = inspections[0].covariance / repeats, settings.virtual_coils, settings.map_sets
    if stack.kind == "planes":
        coils = [find_coils(measurement, *choices) for measurement in measurements]
    elif stack.kind == "echoes":
        reference = measurements[0].reference or measurements[0]
        coils = [find_coils(replace(echo, reference=reference), *choices) for echo in measurements]
    else:
        coils = [find_coils(merged(measurements), *choices, is_pieced=True)] * len(measurements)
    sets = max(len(own.maps) for own in coils)
    return [
        Member.of(
            one, Calibration.of(one.measurement, own.with_sets(sets), replace(weighting, repeats=repeats)), settings
        )
        for one, own, weighting in zip(inspections, coils, weightings, strict=True)
    ]


def _region(members: Sequence[Member], kept: range) -> np.ndarray:
    """The object in the kept members. A second set that has none there takes the first one's."""
    region = joined([member.region & (index in kept) for index, member in enumerate(members)])
    if len(region) > len(members) and not region[len(members) :].any():
        region[len(members) :] = region[: len(members)]
    return region


def _noise_range(members: Sequence[Member], likelihood: DataTerm, settings: Settings) -> NoiseRange:
    inspection = members[0].inspection
    if settings.noise_std:
        return NoiseRange(*[settings.noise_std / inspection.thermal_sigma] * 2)
    floor = NOISE_FLOOR * likelihood.signal
    if all(len(member.likelihood.samples) == 1 for member in members):
        # One coil fits any data on a grid, so its misfit says nothing. A trajectory measures the centre many times.
        return NoiseRange(max(floor, 1.0), max(floor, 1.0) if inspection.measurement.trajectory is None else np.inf)
    # An estimate from the data may hold signal, and be too high.
    return NoiseRange(max(floor, 1.0 if inspection.noise_source == "noise scan" else 0.25))
