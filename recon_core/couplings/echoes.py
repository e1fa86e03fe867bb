"""The echoes of one slice."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from recon_core.calibration.block import has_calibration
from recon_core.couplings.series import Series
from recon_core.model.measurement import Measurement

_NEARLY = 0.7


@dataclass(frozen=True)
class Echoes(Series):
    """They differ in few ways, but not gradually. They have the coil maps of one, each with its own phase."""

    def gradual(self, count: int) -> range:
        return range(0)

    def map_sources(self, members: Sequence[Measurement]) -> Sequence[Measurement]:
        source = next((echo.reference for echo in members if echo.reference), None)
        source = source or members[first_strong([_signal(echo) for echo in members])]
        return [replace(echo, reference=source) for echo in members]


def first_strong(energies: Sequence[float]) -> int:
    """The contrast to take coil maps from: the first with nearly the most signal. A nulled one would not show them."""
    return next(index for index, energy in enumerate(energies) if energy >= _NEARLY * max(energies))


def _signal(echo: Measurement) -> float:
    """Its energy, if it can calibrate at all."""
    sampling = echo.sampling
    is_usable = has_calibration(sampling.calibration_counts())
    return is_usable * (echo.unit * float(np.linalg.norm(echo.kspace[:, sampling.kept_counts > 0]))) ** 2
