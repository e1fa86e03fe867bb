"""Lines on a grid, of which each group sees the object under a phase of its own: EPI, and slices excited together."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from recon_core.encodings.cartesian import Cartesian
from recon_core.encodings.groups import Groups
from recon_core.encodings.phase_steps import PhaseSteps
from recon_core.model.encoding import Encoding, Gram
from recon_core.model.image import joined, to_parts
from recon_core.model.likelihood import Likelihood
from recon_core.model.line_phases import LinePhases, polynomials
from recon_core.numerics.linear import largest_eigenvalue

_MOST_ADAPTATIONS = 4


class Band(NamedTuple):
    """One of the slices that were excited together, or the only one."""

    plain: Cartesian  #: its encoding without any phases
    phases: LinePhases
    turns: np.ndarray  #: the angle by which each row of its k-space is turned, which shifts it along y (CAIPI)


@dataclass(frozen=True, eq=False)
class PhasedLines(Encoding):
    """A x = Σ S_g F Φ (p_g x) over the groups g of rows, where p_g is a smooth phase for each component.

    The bands have the same weights and the same design of their phases. They are the members of the image.
    """

    adapts = True

    bands: tuple[Band, ...]
    adaptations: int = 0  #: so far
    known_groups: Groups | None = None  #: of an encoding that differs only in its phases' coefficients

    @property
    def weights(self) -> np.ndarray:  # type: ignore[override]
        return self.bands[0].plain.weights

    @cached_property
    def groups(self) -> Groups:
        if self.known_groups is not None:
            return self.known_groups
        maps, turns = joined([band.plain.maps for band in self.bands]), np.array([band.turns for band in self.bands])
        return Groups.of(maps, self.weights, self.bands[0].phases.design, turns)

    @cached_property
    def factors(self) -> np.ndarray:
        """p, axes (group, band, y, x)."""
        return self.groups.factors([band.phases for band in self.bands])

    def forward(self, image: np.ndarray) -> np.ndarray:
        return self.groups.forward(image, self.factors)

    def adjoint(self, samples: np.ndarray) -> np.ndarray:
        return self.groups.adjoints(samples, self.factors).sum(0)

    @property
    def _is_plain(self) -> bool:
        return len(self.bands) == 1 and not (self.bands[0].phases.coefficients.any() or self.bands[0].turns.any())

    def gram(self) -> Gram:
        return self.groups.gram(self.factors)

    @cached_property
    def norm_bound(self) -> float:
        if self._is_plain:
            return self.bands[0].plain.norm_bound
        return largest_eigenvalue(self.gram().apply, to_parts(self.support).shape)

    @property
    def support(self) -> np.ndarray:
        return joined([band.plain.support for band in self.bands])

    @property
    def frequencies(self) -> np.ndarray:
        return self.bands[0].plain.frequencies

    @property
    def noise_groups(self) -> np.ndarray:
        return self.bands[0].plain.noise_groups

    def group_energy(self, samples: np.ndarray) -> np.ndarray:
        return self.bands[0].plain.group_energy(samples)

    def shown(self, image: np.ndarray) -> np.ndarray:
        """Of a single band."""
        return self.bands[0].plain.shown(image)

    def adapted(self, image: np.ndarray, residual: np.ndarray) -> Encoding:
        if self.adaptations >= _MOST_ADAPTATIONS or not self.bands[0].phases.design.any():
            return self
        phases = [band.phases for band in self.bands]
        forces = self.groups.adjoints(self.weights * residual, self.factors)
        moved = PhaseSteps(self.groups, phases).from_residual(image, residual, forces)
        if moved is None:
            return self
        bands = tuple(band._replace(phases=own) for band, own in zip(self.bands, moved, strict=True))
        return PhasedLines(bands, self.adaptations + 1, self.groups)

    def parameters(self) -> dict[str, float]:
        """The RMS over the maps of the odd/even phase, and of the shots', beyond what is linear along the readout."""
        band, shape = self.bands[0], self.weights.shape
        angles = np.tensordot(band.phases.coefficients, polynomials(shape)[:, band.plain.support[0]], 1)
        spreads = {"odd_even_phase": angles[:1] if band.phases.design[:, 0].any() else (), "shot_phase": angles[1:]}
        return {name: float(np.sqrt(np.mean(np.square(values)))) for name, values in spreads.items() if len(values)}


@dataclass(frozen=True, eq=False)
class BandsLikelihood(Likelihood):
    """One set of samples, which is the sum of what several members of the image give."""

    encoding: PhasedLines

    @classmethod
    def of(cls, members: Sequence[Likelihood]) -> BandsLikelihood:
        """From each band's own, which all have the same samples."""
        bands = tuple(band for member in members for band in member.encoding.bands)  # type: ignore[attr-defined]
        return cls(PhasedLines(bands), members[0].samples, members[0].nonnegative)

    @cached_property
    def members(self) -> Sequence[Likelihood]:
        return [Likelihood(PhasedLines((band,)), self.samples, self.nonnegative) for band in self.encoding.bands]

    def apart(self, images: dict[int, np.ndarray]) -> dict[int, Likelihood]:
        predicted = {index: self.members[index].encoding.forward(image) for index, image in images.items()}
        residual = self.samples - sum(predicted.values())
        return {index: replace(self.members[index], samples=residual + own) for index, own in predicted.items()}
