"""Builds the posterior of a study from its measurements and the settings."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from recon_core.calibration.calibrate import Calibration, Coils, find_coils, virtual_coils_of
from recon_core.catalogue import PRIORS, SAMPLERS
from recon_core.checks.inspection import NOISE_FLOOR, Inspection, inspect
from recon_core.encodings.phased import BandsLikelihood
from recon_core.inference.noise_level import NoiseRange
from recon_core.model.coupling import Coupling, Study
from recon_core.model.image import joined
from recon_core.model.likelihood import DataTerm, JointLikelihood, Likelihood
from recon_core.model.posterior import Posterior
from recon_core.model.precedent import Precedent
from recon_core.model.prior import Prior
from recon_core.numerics.cores import mapper, usable_cores
from recon_core.priors.boxed import in_box
from recon_core.priors.mirrored import mirrored
from recon_core.priors.per_component import for_sets
from recon_core.samplers.base import Sampler
from recon_core.settings import Settings


@dataclass(frozen=True, eq=False)
class Member:
    """One measurement's share of a problem."""

    inspection: Inspection
    likelihood: Likelihood
    coils: Coils
    tissue: np.ndarray  #: boolean, axes (set, x, y): the object

    @classmethod
    def of(cls, inspection: Inspection, calibration: Calibration, settings: Settings) -> Member:
        likelihood = Likelihood(calibration.encoding, calibration.kspace, settings.image_model == "nonnegative")
        tissue = np.ascontiguousarray(calibration.coils.tissue.transpose(0, 2, 1))
        return cls(inspection, likelihood, calibration.coils, tissue)


@dataclass(frozen=True, eq=False)
class Problem:
    """A posterior, its sampler, and what is needed to report on it."""

    members: Sequence[Member]
    kept: range  #: the members whose results are wanted
    coupling: Coupling
    posterior: Posterior
    sampler: Sampler
    prior_name: str
    tissue: np.ndarray  #: boolean, axes (component, x, y): the object, over which parameters are estimated
    noise_range: NoiseRange
    widens: bool  #: whether the spread is corrected where the scan contradicts the prior
    prior_digest: str | None  #: of a prior that was read from a file
    precedent: Precedent | None = None  #: that it has its noise and its coil maps from

    @property
    def depth(self) -> int:
        """How many members are neighbours in space."""
        return len(self.members) if self.coupling.is_spatial else 1

    def with_posterior(self, posterior: Posterior) -> Problem:
        """The problem as burn-in has left it, with its encodings adapted."""
        pairs = zip(self.members, posterior.likelihood.members, strict=True)
        return replace(self, posterior=posterior, members=[replace(one, likelihood=own) for one, own in pairs])


def build_problem(study: Study, settings: Settings, prior: Prior | None = None) -> Problem:
    """Calibrate, and check that the sampler can go on. `prior` takes the place of the one that the settings name."""
    members, given = _members_of(study, settings), study.coupling.given
    likelihood: DataTerm = members[0].likelihood
    if study.coupling.shares_samples:
        likelihood = BandsLikelihood.of([member.likelihood for member in members])
    elif len(members) > 1:
        likelihood = JointLikelihood([member.likelihood for member in members], likelihood.nonnegative)
    name = settings.chosen_prior if prior is None else type(prior).__name__
    if prior is None:
        fixed = {"prior-weight": given.prior_weight, "prior-width": given.prior_width or None} if given else {}
        prior = PRIORS[name].load().from_settings(settings.updated(fixed))
    tissue = _tissue(members, study.kept)
    whole = _whole_prior(prior, study, tissue, settings)
    if prior.is_local:
        whole = in_box(whole, ((likelihood.air_precision == 0) | tissue).any(0))
    posterior, sampler = Posterior.of(likelihood, whole), SAMPLERS[settings.sampler].load().from_settings(settings)
    sampler.check(posterior)
    noise_range = _noise_range(members, likelihood, settings)
    if given:
        noise_range = replace(noise_range, held=given.noise_std / members[0].inspection.thermal_sigma)
    return Problem(
        members=members,
        kept=study.kept,
        coupling=study.coupling,
        posterior=posterior,
        sampler=sampler,
        prior_name=name,
        tissue=tissue,
        noise_range=noise_range,
        widens=prior.widens if settings.widening is None else settings.widening,
        prior_digest=getattr(prior, "digest", None),
        precedent=study.precedent,
    )


def _members_of(study: Study, settings: Settings) -> list[Member]:
    inspections = inspect(study, settings)
    weightings = [inspection.measurement.sampling.weighting() for inspection in inspections]
    repeats = max(weighting.repeats for weighting in weightings)
    covariance, are_bands = inspections[0].covariance / repeats, study.coupling.shares_samples
    choices = covariance, None if are_bands else settings.virtual_coils, settings.map_sets
    sources = list(dict.fromkeys(one.map_source for one in inspections))
    coarse = dict(zip(sources, study.precedent.maps, strict=True)) if study.precedent else {}
    with mapper(min(settings.threads or usable_cores(), len(sources)) if are_bands else 1) as each:
        found = dict(zip(sources, each(lambda one: find_coils(one, *choices, coarse.get(one)), sources), strict=True))
    if are_bands:
        weight = inspections[0].measurement.sampling.central_weight
        common = virtual_coils_of(list(found), covariance, weight, settings.virtual_coils)
        found = {source: own.among(*common) for source, own in found.items()}
    sets = max(len(coils.maps) for coils in found.values())
    coils = {source: own.with_sets(sets) for source, own in found.items()}
    return [
        Member.of(one, Calibration.of(one.measurement, coils[one.map_source], own._replace(repeats=repeats)), settings)
        for one, own in zip(inspections, weightings, strict=True)
    ]


def _whole_prior(prior: Prior, study: Study, tissue: np.ndarray, settings: Settings) -> Prior:
    """That of all members and all sets of maps. A prior that ties components takes the place of the coupling's."""
    count = len(study.members)
    sets = len(tissue) // count
    if "component" in prior.couples:
        return prior if count == 1 else for_sets(prior, sets)
    of_one_set = prior if count == 1 else study.coupling.prior(prior, count)
    # A mirror has no proximal operator.
    if study.members[0].has_ends and tissue[..., [0, -1]].any() and not SAMPLERS[settings.sampler].needs_prox:
        of_one_set = mirrored(of_one_set, rows=(True, True))
    return for_sets(of_one_set, sets)


def _tissue(members: Sequence[Member], kept: range) -> np.ndarray:
    """The object in the kept members. A second set that has none there takes the first one's."""
    tissue = joined([member.tissue & (index in kept) for index, member in enumerate(members)])
    if len(tissue) > len(members) and not tissue[len(members) :].any():
        tissue[len(members) :] = tissue[: len(members)]
    return tissue


def _noise_range(members: Sequence[Member], likelihood: DataTerm, settings: Settings) -> NoiseRange:
    inspection = members[0].inspection
    if settings.noise_std:
        return NoiseRange(*[settings.noise_std / inspection.thermal_sigma] * 2)
    floor = NOISE_FLOOR * likelihood.signal
    if all(len(member.likelihood.samples) == 1 for member in members):
        # One coil fits any data that it measures once, so there its misfit says nothing.
        return NoiseRange(max(floor, 1.0), np.inf if inspection.measurement.sampling.is_redundant else max(floor, 1.0))
    # An estimate from the data may hold signal, and be too high.
    return NoiseRange(max(floor, 1.0 if inspection.noise_source == "noise scan" else 0.25))
