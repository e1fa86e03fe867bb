"""Frames or planes that are each sampled by themselves."""

from __future__ import annotations

from dataclasses import dataclass

from recon_core.model.coupling import Coupling, Piece
from recon_core.model.prior import Prior


@dataclass(frozen=True)
class Alone(Coupling):
    def prior(self, prior: Prior, count: int) -> Prior:
        return prior

    def piece_of(self, index: int, count: int | None) -> Piece:
        return Piece(range(index, index + 1), range(index, index + 1))
