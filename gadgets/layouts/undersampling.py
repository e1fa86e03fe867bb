"""Retrospective undersampling of a full scan, and the error against it."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from gadgets.layouts.placing import KSpace
from recon_core.errors import ReconError, SettingsError
from recon_core.numerics.fourier import resize, to_image
from recon_core.planes import among_zeros


@dataclass(frozen=True)
class Undersampling:
    """Keep one line in `acceleration`, and `calibration_lines` at the centre; or as many lines, drawn at random."""

    acceleration: int
    calibration_lines: int = 24
    at_random: bool = False
    seed: int = 0

    def __post_init__(self) -> None:
        if self.acceleration < 1 or self.calibration_lines < 0:
            raise SettingsError("--undersample must be 1 or more, and --calibration-lines 0 or more")

    def lines(self, count: int) -> np.ndarray:
        """Which of `count` lines stay."""
        from recon_core.simulation.masks import kept_lines

        return kept_lines(count, self.acceleration, self.calibration_lines, self.at_random, self.seed)

    def apply(self, kspace: KSpace) -> Comparison:
        """Take lines out of `kspace`, and return what to compare its reconstruction with."""
        rows = np.flatnonzero(kspace.counts.any((0, 2)))
        if len(rows) <= rows[-1] - rows[0]:
            raise ReconError("--undersample needs a fully sampled scan, and this one is undersampled already")
        full = _root_sum_of_squares(kspace)
        dropped = ~self.lines(kspace.counts.shape[1])
        kspace.lines = kspace.lines[:, ~dropped[np.nonzero(kspace.is_measured)[1]]]
        kspace.counts[:, dropped] = 0
        if not kspace.is_reference_separate:  # lines that were taken out must not shape the maps
            kspace.reference_readouts = None
        return Comparison(full, _root_sum_of_squares(kspace), float(np.mean(~dropped[rows])))


@dataclass(frozen=True)
class Comparison:
    """Root-sum-of-squares images, axes (z, y, x), of all the lines and of those that were kept."""

    full: np.ndarray
    zero_filled: np.ndarray
    sampled_fraction: float

    def figures(self, mean: np.ndarray) -> dict[str, float]:
        """Errors relative to the full image, where that is above a tenth of its 99th percentile."""
        inside = self.full > 0.1 * np.percentile(self.full, 99)
        errors = {
            name: float(np.linalg.norm((image - self.full)[inside]) / np.linalg.norm(self.full[inside]))
            for name, image in (("nrmse", mean), ("zero_filled_nrmse", self.zero_filled))
        }
        return errors | {"sampled_fraction": self.sampled_fraction}


def _root_sum_of_squares(kspace: KSpace) -> np.ndarray:
    shape = [axis.interpolated for axis in kspace.axes]
    power = np.zeros(shape)
    for lines in kspace.lines:
        coil = among_zeros(lines[None], kspace.is_measured)[0]
        power += np.square(np.abs(to_image(resize(coil, shape), (0, 1, 2))), dtype=float)
    gain = math.prod(shape) / kspace.counts.size
    return resize(np.sqrt(gain * power), [axis.kept for axis in kspace.axes])
