"""A caller's arrays of echo-planar or multiband lines as measurements."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import cast

import numpy as np

from recon_core.calibration.ghosts.linear import Navigators, navigated_lines
from recon_core.calibration.ramps import Regridding
from recon_core.corrections.line_phases import with_phases_of_reference
from recon_core.errors import ReconError
from recon_core.inputs import counts_of, measurement_of, with_shots
from recon_core.model.measurement import Measurement
from recon_core.samplings.grid import Grid
from recon_core.samplings.phased import Phased


@dataclass(frozen=True)
class Readout:
    """What the lines of a scan, its navigators and its references share. `reconstruct_epi` describes them."""

    regridding: Regridding | None
    noise_covariance: np.ndarray | None

    @classmethod
    def of(cls, positions: np.ndarray | None, noise_covariance: np.ndarray | None) -> Readout:
        if positions is None:
            return cls(None, noise_covariance)
        given = np.asarray(positions)
        if given.ndim != 1 or given.dtype.kind not in "iuf" or not (given.size and np.isfinite(given).all()):
            raise ReconError("the positions must be one finite kx for each sample of a line")
        return cls(Regridding.of(given.astype(float), max(2 * round(np.abs(given).max()), 1)), noise_covariance)

    def _gridded(self, lines: np.ndarray, name: str) -> np.ndarray:
        if self.regridding is None:
            return np.asarray(lines)
        if (length := np.shape(lines)[-1]) != len(self.regridding.matrix):
            raise ReconError(
                f"there are {len(self.regridding.matrix)} positions, and {name} has lines of {length} samples"
            )
        return lines @ self.regridding.matrix

    def measurement(
        self,
        kspace: np.ndarray,
        mask: np.ndarray | None,
        polarities: np.ndarray | None,
        shots: np.ndarray | None = None,
        navigators: tuple[np.ndarray, np.ndarray] | None = None,
        output_shape: Sequence[int] | None = None,
        name: str = "k-space",
    ) -> Measurement:
        counts = counts_of(kspace, mask, name)
        if self.regridding is not None:
            kspace = self._gridded(np.where(counts > 0, kspace, 0), name)
            counts = counts.max(1, keepdims=True) * self.regridding.counts
        grid = cast(Grid, with_shots(Grid(counts=counts), shots, None))
        signs = _signs(polarities, grid.is_measured, name)
        grid = replace(grid, timing=grid.timing._replace(polarities=signs[:, None]))
        navigated = None if navigators is None else self._navigated(navigators, np.shape(kspace), signs)
        sampling = Phased.of(grid, navigated=navigated)
        return measurement_of(kspace, sampling, noise_covariance=self.noise_covariance, output_shape=output_shape)

    def _navigated(
        self, navigators: tuple[np.ndarray, np.ndarray], shape: tuple[int, ...], signs: np.ndarray
    ) -> np.ndarray | None:
        coils = 1 if len(shape) == 2 else shape[0]
        if len(navigators) != 2 or np.ndim(navigators[0]) != len(shape):
            raise ReconError(
                "the navigators must be a pair: their samples, with the axes of k-space, and their polarities"
            )
        samples = self._gridded(navigators[0], "the navigators")
        samples = samples.reshape(-1, *samples.shape[-2:])
        if (len(samples), samples.shape[2]) != (coils, shape[-1]):
            raise ReconError(
                f"navigators of shape {np.shape(navigators[0])} do not have the coils and the samples of k-space"
            )
        own = _signs(navigators[1], np.ones(samples.shape[1], bool), "the navigators")
        return navigated_lines([Navigators(samples, own, np.arange(len(signs)))], signs)

    def reference(self, kspace: np.ndarray, polarities: np.ndarray | None, like: Measurement) -> Measurement:
        """With polarities it was sampled as the scan was. Without, it is on a grid."""
        if polarities is None:
            reference = measurement_of(kspace, Grid(counts=counts_of(kspace, None, "the reference")))
        else:
            reference = self.measurement(kspace, None, polarities, name="the reference")
        if len(reference.kspace) != len(like.kspace):
            raise ReconError(f"the reference has {len(reference.kspace)} coils and the scan {len(like.kspace)}")
        return with_phases_of_reference(reference)


def _signs(polarities: np.ndarray | None, is_measured: np.ndarray, name: str) -> np.ndarray:
    if polarities is None:
        return np.ones(len(is_measured), int)
    given = np.asarray(polarities)
    if given.shape != is_measured.shape or given.dtype.kind not in "iuf" or np.any(np.abs(given[is_measured]) != 1):
        raise ReconError(f"the polarities must be 1 or −1 for each of the {len(is_measured)} lines of {name}")
    return np.where(given < 0, -1, 1)
