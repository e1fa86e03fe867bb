"""The echoes of one slice."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

from recon_core.couplings.series import Series
from recon_core.model.measurement import Measurement


@dataclass(frozen=True)
class Echoes(Series):
    """They differ in few ways, but not gradually. Each has the first one's coil maps, with a phase of its own."""

    def gradual(self, count: int) -> range:
        return range(0)

    def map_sources(self, members: Sequence[Measurement]) -> Sequence[Measurement]:
        return [replace(echo, reference=members[0].reference or members[0]) for echo in members]
