"""Lines on a grid whose groups have phases of their own: those of EPI, and those of one of several bands."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import TYPE_CHECKING, Any, Self, cast

import numpy as np

from recon_core.calibration.bands import usual_gap
from recon_core.calibration.ghosts.centre import WholeCentre, whole_rows
from recon_core.checks.ghosts import remaining_ghosts
from recon_core.checks.lines import bad_lines
from recon_core.checks.unfolding import weak_unfolding
from recon_core.findings import Finding
from recon_core.model.encoding import Encoding
from recon_core.model.line_phases import LinePhases
from recon_core.model.residuals import Prediction, Residuals
from recon_core.model.sampling import Misfit, Weighting
from recon_core.numerics.fourier import centred, to_kspace
from recon_core.samplings.grid import Grid

if TYPE_CHECKING:
    from recon_core.encodings.phased import PhasedLines

#: A sample on a ramp counts as this many on the flat top, at most. More would shorten the chains' steps.
_LARGEST_WEIGHT = 4.0
_CENTRE = 32  # rows and columns, which hold the block for the coil maps with a margin
_FLAT = 5  # central columns


@dataclass(frozen=True, eq=False, kw_only=True)
class Phased(Grid):
    """Its `counts` rise towards the ends of a line that was sampled on the gradient's ramps."""

    map_sets = 1  # a second set would take in the ghost, and hide it

    phases: LinePhases
    #: The constant and the slope along the readout (row, 2) that navigators give. None leaves them to the data.
    navigated: np.ndarray | None = None
    coil_slopes: np.ndarray | None = None  #: those of `ghosts.gains`, that were taken out of the samples
    turns: np.ndarray | None = None  #: of each row, in radians: the CAIPI shift of a band
    doubts: tuple[Finding, ...] = ()

    @classmethod
    def of(cls, grid: Grid, has_trains: bool = True, **more: Any) -> Phased:
        """The grid's lines with their phases at zero. Without trains they have neither polarities nor shots."""
        is_measured, shots = grid.is_measured, grid.timing.shots
        polarities = grid.polarities[:, 0] if has_trains else np.ones(len(is_measured))
        phases = LinePhases.zero(
            polarities, grid.shots[:, 0] if has_trains and shots is not None else None, is_measured
        )
        return cls(**{field.name: getattr(grid, field.name) for field in fields(Grid)}, phases=phases, **more)

    def merged(self, frames: Sequence[tuple[Self, np.ndarray]]) -> tuple[Self, np.ndarray]:
        """Each without its own phases."""
        whole, samples = super().merged([(one, one.without_phases(own)) for one, own in frames])
        return replace(whole, phases=whole.phases.moved(-whole.phases.coefficients)), samples

    @property
    def _flat_top(self) -> float:
        """The count of the samples at the middle of the lines that were measured most often."""
        middle = self.counts[:, centred(min(_FLAT, self.counts.shape[1]), self.counts.shape[1])]
        return float(np.median(middle, axis=1).max() or self.counts.max())

    def weighting(self) -> Weighting:
        """As on any grid, σ is the noise of the samples that count most."""
        repeats = min(float(self.counts.max()), _LARGEST_WEIGHT * self._flat_top)
        return Weighting(np.minimum(self.kept_counts, np.float32(repeats)), repeats)

    @property
    def central_weight(self) -> float:
        return self._flat_top / self.weighting().repeats

    def encoding(
        self, maps: np.ndarray, display: np.ndarray | None, weighting: Weighting, samples: np.ndarray
    ) -> Encoding:
        from recon_core.encodings import cartesian_encoding  # loads the compiler, which reading a scan does not need
        from recon_core.encodings.phased import Band, PhasedLines

        turns = np.zeros(len(self.counts)) if self.turns is None else self.turns
        return PhasedLines((Band(cartesian_encoding(maps, weighting.weights, display), self.phases, turns),))

    def calibration_counts(self) -> np.ndarray:
        """A few columns that one polarity lacks at its end leave a line whole enough."""
        return np.outer(self.is_measured, self.counts.any(0)).astype(np.float32)

    def calibration_kspace(self, samples: np.ndarray) -> np.ndarray:
        return self.without_phases(super().calibration_kspace(samples))

    def without_phases(self, samples: np.ndarray) -> np.ndarray:
        """The samples with the phases taken out of their centre, if that has no gaps."""
        if not self.phases.coefficients.any() or (rows := whole_rows(self.is_measured, _CENTRE)) is None:
            return samples
        images = WholeCentre.of(samples, rows, self.phases.design, _CENTRE, is_tapered=False).images(self.phases)
        result = samples.copy()
        result[:, rows, centred(min(_CENTRE, samples.shape[2]), samples.shape[2])] = to_kspace(images.T)
        return result * (self.counts > 0)

    def quiet_samples(self, samples: np.ndarray, counts: np.ndarray) -> np.ndarray:
        """Each line is scaled as a whole. Weights that change along it would spread the object into the air."""
        variances = np.divide(1, counts, out=np.zeros(counts.shape), where=counts > 0).sum(1, keepdims=True)
        means = np.count_nonzero(counts, axis=1, keepdims=True) / np.maximum(variances, 1e-30)
        return super().quiet_samples(samples, means * (counts > 0))

    def findings(self) -> list[Finding]:
        return [*super().findings(), *self.doubts]

    @property
    def takes_poses(self) -> bool:
        return False

    def faulty_lines(self, residuals: Residuals) -> Misfit:
        """Jumps of phase between lines are left to `ghosts`."""
        findings, rows = bad_lines(residuals, self.rows)
        return Misfit(findings, set(rows), set())

    def ghosts(self, prediction: Prediction, whole: Encoding) -> list[Finding]:
        (band,) = cast("PhasedLines", prediction.likelihood.encoding).bands
        findings = remaining_ghosts(prediction, self.phases, band.plain.maps[0], whole)
        bands = cast("PhasedLines", whole).bands
        if len(bands) * usual_gap(self.is_measured) > 2:
            findings += weak_unfolding(prediction.image[0], [one is band for one in bands].index(True), whole)
        return findings
