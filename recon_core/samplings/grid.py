"""Samples on a Cartesian grid, centred on index n // 2."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np

from recon_core.calibration.block import no_calibration_error
from recon_core.calibration.holes import with_holes_filled
from recon_core.calibration.noise import quiet_lines
from recon_core.checks.consistency import central_spikes
from recon_core.checks.lines import bad_lines, jumping_lines
from recon_core.checks.motion import motion_between_lines
from recon_core.checks.rejections import rejections
from recon_core.checks.screening import lone_spikes, plain_faults
from recon_core.errors import ReconError
from recon_core.findings import Finding
from recon_core.model.encoding import Encoding
from recon_core.model.residuals import Prediction, Residuals
from recon_core.model.sampling import Misfit, Sampling, Timing, Weighting
from recon_core.numerics.fourier import centred

_MERGED_LINES = 14
_WIDEST_CENTRAL_GAP, _CENTRAL_REACH = 3, 2  # lines


@dataclass(frozen=True, eq=False, kw_only=True)
class Grid(Sampling):
    """The rows and the columns are (ky, kx), and the image has the same shape."""

    map_sets: ClassVar[int | None] = None
    is_redundant = False

    @property
    def image_shape(self) -> tuple[int, ...]:
        return self.counts.shape

    @property
    def is_measured(self) -> np.ndarray:
        """Of each row."""
        return np.asarray(self.counts.any(1))

    def merged(self, frames: Sequence[tuple[Self, np.ndarray]]) -> tuple[Self, np.ndarray]:
        """The mean of each sample.

        Lines of different frames show different objects, which coil maps would try to explain. So beyond a few central
        ones, only those that every frame has are kept.
        """
        counts = np.array([sampling.kept_counts for sampling, _ in frames])
        is_used = np.min([sampling.counts for sampling, _ in frames], axis=0) > 0
        is_used[centred(min(_MERGED_LINES, len(is_used)), len(is_used))] = True
        counts *= is_used
        total = sum(samples * own for (_, samples), own in zip(frames, counts, strict=True))
        measured = (counts.max(0) > 0).astype(np.float32)
        whole = replace(self, counts=measured, rejected=None, timing=Timing(), is_pieced=True)
        return whole, total / np.maximum(counts.sum(0), 1)

    def weighting(self) -> Weighting:
        return Weighting(self.kept_counts, float(self.counts.max()))

    def encoding(
        self, maps: np.ndarray, display: np.ndarray | None, weighting: Weighting, samples: np.ndarray
    ) -> Encoding:
        # This loads the compiler, which reading a scan does not need.
        from recon_core.encodings import CartesianLines, cartesian_encoding

        encoding = cartesian_encoding(maps, weighting.weights, display)
        return encoding.compressed_for(samples) if isinstance(encoding, CartesianLines) else encoding

    def calibration_counts(self) -> np.ndarray:
        return self.counts

    def calibration_kspace(self, samples: np.ndarray) -> np.ndarray:
        return samples if self.rejected is None else with_holes_filled(samples, self.kept_counts > 0, self.rejected)

    def no_calibration_error(self) -> ReconError:
        return no_calibration_error(self.counts)

    def quiet_samples(self, samples: np.ndarray, counts: np.ndarray) -> np.ndarray:
        return quiet_lines(samples, counts)

    def shows_noise(self, coils: int) -> bool:
        """A readout has enough air even for one coil."""
        return True

    def screened(self, samples: np.ndarray) -> Self:
        """One plane of a volume cannot tell a lost partition from a zero of its own spectrum. `Planes` finds those."""
        sampling = self
        for find in (lone_spikes if self.columns else plain_faults, central_spikes):
            sampling = sampling.rejecting(find(samples, sampling.kept_counts > 0))
        return sampling

    def findings(self) -> list[Finding]:
        middle = len(self.counts) // 2
        return [*rejections(self, range(middle - _CENTRAL_REACH, middle + _CENTRAL_REACH + 1)), *self._central_gap()]

    def _central_gap(self) -> list[Finding]:
        """A gap at the centre of k-space that is wider than the sampling pattern explains."""
        rows, middle = np.flatnonzero(self.kept_counts.any(1)), len(self.counts) // 2
        if middle in rows or len(rows) < 2:
            return []
        missing = range(rows[rows < middle].max(initial=-1) + 1, rows[rows > middle].min(initial=2 * middle))
        if len(missing) <= max(_WIDEST_CENTRAL_GAP, 2 * np.median(np.diff(rows))):
            return []
        text = f"the centre of k-space was not measured ({self.rows.name(missing)}), so the contrast is unreliable"
        return [Finding.of("centre-not-measured", text, **self.rows.places(missing))]

    @property
    def takes_poses(self) -> bool:
        """A plane of a volume does not: its object may leave it."""
        return self.columns is None

    def signs_of_motion(self, prediction: Prediction) -> list[Finding]:
        return motion_between_lines(self, prediction) if self.takes_poses else []

    def faulty_lines(self, residuals: Residuals) -> Misfit:
        misfit = Misfit([], set(), set())
        axes = (self.rows, residuals, misfit.rows), (self.columns, residuals.turned(), misfit.columns)
        for labels, along, named in axes:
            for findings, indices in (find(along, labels) for find in (bad_lines, jumping_lines) if labels):
                misfit.findings.extend(findings)
                named.update(indices)
        return misfit
