"""Frames of one slice that follow each other in time. They share their coil maps."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

from recon_core.model.coupling import Coupling
from recon_core.model.measurement import Measurement
from recon_core.model.prior import Prior


@dataclass(frozen=True)
class Series(Coupling):
    """Their changes are few and gradual."""

    def gradual(self, count: int) -> range:
        """The frames that are drawn towards the mean of the one before and the one after."""
        return range(1, count - 1)

    def map_sources(self, members: Sequence[Measurement]) -> Sequence[Measurement]:
        """References that are pieced from shots are merged as the frames are, since each may have too few."""
        merged = Measurement.merged(members)
        if any(member.reference and member.reference.sampling.is_pieced for member in members):
            merged = replace(merged, reference=Measurement.merged([one.reference or one for one in members]))
        return [merged] * len(members)

    def prior(self, prior: Prior, count: int) -> Prior:
        from recon_core.priors.across_frames import AcrossFrames  # loads the compiler

        return AcrossFrames.of(prior, self.gradual(count), count)

    def tightness(self, prior: Prior) -> float:
        return prior.parameters().get("frame_weight", 0.0)


@dataclass(frozen=True)
class Cycle(Series):
    """The phases of a heartbeat, whose last is followed by the first."""

    def gradual(self, count: int) -> range:
        return range(count if count > 2 else 0)

    def among(self, indices: Sequence[int], count: int | None) -> Coupling:
        return self if len(indices) == count else Series()
