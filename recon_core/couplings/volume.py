"""The planes of a volume, which are sampled in slabs."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from recon_core.couplings.alone import Alone
from recon_core.model.coupling import Coupling, Parameters, Piece, even_size
from recon_core.model.measurement import Measurement
from recon_core.model.prior import Prior
from recon_core.result import Diagnostics
from recon_core.settings import Settings

_SLAB, _OVERLAP = 16, 2


@dataclass(frozen=True)
class Volume(Coupling):
    """Each plane has coil maps of its own. The slab with most signal gives the others σ and the prior's parameters."""

    is_spatial = True
    hands_over = True

    strongest: int = 0  #: the plane with most signal
    ends: tuple[bool, bool] = (True, True)  #: whether the first member, and the last, is an end of the volume
    parameters: Parameters | None = None

    def prior(self, prior: Prior, count: int) -> Prior:
        # These load the compiler.
        from recon_core.priors.mirrored import mirrored
        from recon_core.priors.orientations import Orientations

        return mirrored(Orientations(prior.for_volume()), components=self.ends)

    def tightness(self, prior: Prior) -> float:
        return 1.0

    def map_sources(self, members: Sequence[Measurement]) -> Sequence[Measurement]:
        return members

    def survey(self, members: Sequence[Measurement]) -> Measurement:
        return max(members, key=lambda plane: plane.unit * float(np.linalg.norm(plane.kspace)))

    def piece_of(self, index: int, count: int | None) -> Piece:
        assert count is not None
        size = count if count <= _SLAB + 2 * _OVERLAP else even_size(count, _SLAB)
        return Piece.starting_at(index - index % size, size, _OVERLAP, count)

    def pieces(self, count: int) -> list[Piece]:
        return sorted(super().pieces(count), key=lambda slab: self.strongest not in slab.kept)

    def among(self, indices: Sequence[int], count: int | None) -> Coupling:
        return replace(self, ends=(indices[0] == 0, indices[-1] + 1 == count))

    def following(self, first: Diagnostics) -> Coupling:
        return replace(self, parameters=Parameters(first.noise_std, first.prior_weight, first.prior_width))

    @property
    def given(self) -> Parameters | None:
        return self.parameters


def coupling_of_planes(settings: Settings, strongest: int) -> Coupling:
    """The one in force for a volume, whose plane of this index has most signal."""
    return Volume(strongest) if settings.is_joint else Alone()
