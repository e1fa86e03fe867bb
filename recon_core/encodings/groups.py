"""The rows of k-space in groups that each have one phase."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from recon_core.encodings.folding import Folding, GroupsGram
from recon_core.model.line_phases import LinePhases, phasors, polynomials
from recon_core.numerics.fourier import to_image, to_kspace, transform_matrix


@dataclass(frozen=True, eq=False)
class Groups:
    """All of an encoding with phases that stays when their coefficients change."""

    maps: np.ndarray  #: axes (component, coil, y, x)
    weights: np.ndarray  #: axes (ky, kx)
    rows: Sequence[np.ndarray]  #: of each group
    kinds: np.ndarray  #: the row of the design that each has, axes (group, term)
    turns: np.ndarray  #: axes (group, band)
    polynomials: np.ndarray  #: axes (power, y, x)

    @classmethod
    def of(cls, maps: np.ndarray, weights: np.ndarray, design: np.ndarray, turns: np.ndarray) -> Groups:
        """`turns` has axes (band, row)."""
        measured = np.flatnonzero(weights.any(1))
        keys = np.column_stack([design, np.cos(turns.T), np.sin(turns.T)])[measured].round(4) + 0.0
        _, firsts, numbers = np.unique(keys, axis=0, return_index=True, return_inverse=True)
        rows = [measured[numbers.ravel() == number] for number in range(len(firsts))]
        return cls(maps, weights, rows, design[measured[firsts]], turns.T[measured[firsts]], polynomials(weights.shape))

    def of_columns(self, columns: np.ndarray) -> Groups:
        """The same for these columns of the image alone, with each line's usual weight all along it."""
        usual = np.median(self.weights[:, self.weights.shape[1] // 3 :][:, : -(-self.weights.shape[1] // 3)], 1)
        weights = np.repeat(usual[:, None], len(columns), axis=1)
        return replace(self, maps=self.maps[..., columns], weights=weights, polynomials=self.polynomials[..., columns])

    def factors(self, phases: Sequence[LinePhases]) -> np.ndarray:
        """exp(i · phase), axes (group, band, y, x), from the phases of each band."""
        coefficients = np.stack([self.kinds @ own.coefficients for own in phases], axis=1)
        coefficients[..., 0] += self.turns
        return phasors(np.tensordot(coefficients.astype(np.float32), self.polynomials, 1))

    @cached_property
    def support(self) -> np.ndarray:
        return np.asarray(self.maps.any(1))

    @cached_property
    def _folding(self) -> Folding:
        return Folding.of(self.maps, self.weights, self.rows)

    def _of_components(self, factors: np.ndarray) -> np.ndarray:
        return np.tile(factors, (1, len(self.maps) // factors.shape[1], 1, 1))

    def gram(self, factors: np.ndarray) -> GroupsGram:
        return self._folding.gram(self._of_components(factors))

    @cached_property
    def _waves(self) -> list[np.ndarray]:
        """For each group, the transform from its folded image to its rows. They are too few for an FFT to pay."""
        whole, ramps = transform_matrix(len(self.weights)), self._folding.ramps
        rows = len(whole) // self._folding.period
        return [whole[own, :rows] * ramp[:rows].conj() for own, ramp in zip(self.rows, ramps, strict=True)]

    def _folded_maps(self) -> np.ndarray:
        return self.maps.reshape(*self.maps.shape[:2], self._folding.period, -1, self.maps.shape[3])

    def forward(self, image: np.ndarray, factors: np.ndarray) -> np.ndarray:
        """Samples (coil, ky, kx) of an image (component, y, x)."""
        maps, samples = self._folded_maps(), np.zeros(self.maps.shape[1:], np.result_type(self.maps, image))
        seen = self._of_components(factors) * self._folding.ramps[:, None, :, None] * image
        for rows, waves, own in zip(self.rows, self._waves, seen, strict=True):
            own = own.reshape(len(maps), *maps.shape[2:])
            coils = sum(
                maps[component, :, fold] * own[component, fold] for component, fold in np.ndindex(own.shape[:2])
            )
            samples[:, rows] = to_kspace(waves @ coils, (2,)) * (self.weights[rows] > 0)
        return samples

    def adjoints(self, samples: np.ndarray, factors: np.ndarray) -> np.ndarray:
        """Each group's part of the adjoint of `forward`, axes (group, component, y, x)."""
        maps, parts = self._folded_maps(), []
        for rows, waves in zip(self.rows, self._waves, strict=True):
            coils = (waves.conj().T @ to_image(samples[:, rows] * (self.weights[rows] > 0), (2,))).conj()
            parts.append(np.reshape(sum(maps[:, coil] * own for coil, own in enumerate(coils)), self.support.shape))
        return (np.array(parts) * self._of_components(factors) * self._folding.ramps[:, None, :, None]).conj()
