"""What a scan needs before its coil maps can be found: the corrections' first estimates, and room for its object."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from recon_core.catalogue import CORRECTIONS
from recon_core.corrections.line_phases import with_first_phases
from recon_core.model.correction import Correction
from recon_core.model.coupling import Study
from recon_core.model.measurement import Measurement
from recon_core.numerics.blas import single_threaded_blas
from recon_core.settings import Settings


@dataclass(frozen=True)
class Preparation:
    """It is found on one measurement, and may be applied to all that share its gradients and its object."""

    corrections: tuple[Correction, ...]
    shape: tuple[int, ...]  #: (y, x) of the pixels that hold the object

    @classmethod
    def of(cls, survey: Measurement, settings: Settings) -> Preparation:
        """Coil maps that come with the measurement fix its field of view, and so may a reference."""
        sampling, samples, corrections = survey.sampling, survey.kspace, []
        with single_threaded_blas():
            for kind in (entry.load() for entry in CORRECTIONS.values()):
                if isinstance(sampling, kind.suits) and (found := kind.of(sampling, samples, settings)) is not None:
                    corrections.append(found)
                    sampling, samples = found.applied_to(sampling, samples)
            is_fixed = survey.maps is not None or _has_foreign_reference(survey)
            return cls(tuple(corrections), sampling.image_shape if is_fixed else sampling.room_for_object(samples))

    def applied_to(self, measurement: Measurement) -> Measurement:
        """Its `kept_shape` stays, so its results have the field of view that it had."""
        sampling, samples, reference = measurement.sampling, measurement.kspace, measurement.reference
        for correction in self.corrections:
            sampling, samples = correction.applied_to(sampling, samples)
        widened = sampling.widened(self.shape)
        shape = np.rint(np.multiply(measurement.output_shape, widened.image_shape) / sampling.image_shape).astype(int)
        if reference is not None and not _has_foreign_reference(measurement):
            reference = self.applied_to(reference)
        return replace(
            measurement,
            kspace=samples,
            sampling=widened,
            output_shape=(int(shape[0]), int(shape[1])),
            reference=reference,
            corrections=self.corrections,
        )


def prepared(study: Study, settings: Settings) -> Study:
    """The study with one preparation for all its members, unless they have had theirs."""
    if study.members[0].corrections is not None:
        return study
    with single_threaded_blas():
        study = with_first_phases(study)
    preparation = Preparation.of(study.coupling.survey(study.members), settings)
    return replace(study, members=tuple(map(preparation.applied_to, study.members)))


def _has_foreign_reference(measurement: Measurement) -> bool:
    """A reference that was sampled in another way shares neither the scan's errors nor its freedom to widen."""
    return measurement.reference is not None and type(measurement.reference.sampling) is not type(measurement.sampling)
