"""Slices that were excited together (multiband, or simultaneous multi-slice)."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import cast

import numpy as np

from recon_core.model.coupling import Coupling, Piece
from recon_core.model.measurement import Measurement
from recon_core.model.prior import Prior
from recon_core.numerics.fourier import resize
from recon_core.samplings.grid import Grid


@dataclass(frozen=True)
class Bands(Coupling):
    """The samples are the sum of theirs. They lie far apart, so each has its own coil maps and its own prior."""

    shares_samples = True

    def prior(self, prior: Prior, count: int) -> Prior:
        from recon_core.priors.per_component import for_sets  # loads the compiler

        return for_sets(prior, count)

    def survey(self, members: Sequence[Measurement]) -> Measurement:
        return members[0]

    def map_sources(self, members: Sequence[Measurement]) -> Sequence[Measurement]:
        """Each band's reference in place of its samples. One factor gives them together the strength of the scan."""
        shape, is_measured = members[0].sampling.image_shape, members[0].sampling.counts > 0
        references = [cast(Measurement, member.reference) for member in members]
        counts = [resize(one.sampling.calibration_counts(), shape) for one in references]
        kspaces = [
            resize(one.sampling.calibration_kspace(one.kspace) * np.float32(one.unit), shape) for one in references
        ]
        common = is_measured & np.all(counts, axis=0)
        wanted, present = (np.linalg.norm(np.asarray(one)[..., common]) for one in (members[0].kspace, kspaces))
        gain = np.float32(wanted / present if wanted > 0 and present > 0 else 1 / members[0].unit)
        return [
            replace(member, kspace=gain * kspace, sampling=_Reference(counts=own), reference=None)
            for member, kspace, own in zip(members, kspaces, counts, strict=True)
        ]

    def piece_of(self, index: int, count: int | None) -> Piece:
        return Piece(range(count or index + 1), range(count or index + 1))


class _Reference(Grid):
    map_sets = 1  # a second set would take in what leaks from the other bands
