"""Where and when the samples of one slice were measured. `recon_core.samplings` has the grid and the trajectory."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import ClassVar, NamedTuple, Self

import numpy as np

from recon_core.errors import ReconError
from recon_core.findings import Finding
from recon_core.model.encoding import Encoding
from recon_core.model.labels import Labels
from recon_core.model.residuals import Prediction, Residuals


class Timing(NamedTuple):
    """How the readouts were played out. Arrays broadcast to (row, column); a repeated line counts by its first."""

    shots: np.ndarray | None = None  #: the excitation that each belongs to, numbered in time; None for one a row
    starts: np.ndarray | float = math.nan  #: in seconds from the frame's first readout; NaN if the scan does not say
    polarities: np.ndarray | int = 1  #: −1 where the readout ran against the order of the columns
    dwell: float = 0.0  #: seconds from one column to the next; 0 where each sample has a readout of its own


class Weighting(NamedTuple):
    """How much each sample counts in the likelihood."""

    counts: np.ndarray  #: as how many measurements each sample is taken
    repeats: float  #: how many measurements have the noise level σ together: those of one cell of k-space

    @property
    def weights(self) -> np.ndarray:
        return self.counts / np.float32(self.repeats)


class Misfit(NamedTuple):
    """Findings in the residual, with the indices of the rows and the columns that they name."""

    findings: list[Finding]
    rows: set[int]
    columns: set[int]


@dataclass(frozen=True, eq=False, kw_only=True)
class Sampling(ABC):
    """Samples have axes (coil, row, column): (ky, kx) on a grid, and (shot, sample) along a trajectory.

    Everything that differs between the two is a method here, so no other code needs to ask which it has.
    """

    #: The sets of coil maps unless an option says; None takes two where the object folds over.
    map_sets: ClassVar[int | None]
    #: The centre of k-space is measured many times over, so that even one coil's data can contradict the model.
    is_redundant: ClassVar[bool]

    counts: np.ndarray  #: float32, axes (row, column): how often each sample was measured
    rejected: np.ndarray | None = None  #: boolean, the same axes: measured samples that are not to be used
    rows: Labels = field(default_factory=Labels)
    columns: Labels | None = None  #: only where they are a phase encoding too, as in a plane of a volume
    timing: Timing = field(default_factory=Timing)
    pixel_size: tuple[float, float] | None = None  #: (y, x) in mm, of `image_shape`
    is_pieced: bool = False  #: the centre of k-space comes from several frames or shots, which may disagree

    @property
    def spacing(self) -> tuple[float, float]:
        """(y, x) of the pixels: in mm, or else 1."""
        return self.pixel_size or (1.0, 1.0)

    @property
    def shots(self) -> np.ndarray:
        """Each sample's shot, axes (row, column)."""
        shots = self.timing.shots
        return np.broadcast_to(np.arange(len(self.counts))[:, None] if shots is None else shots, self.counts.shape)

    @property
    def polarities(self) -> np.ndarray:
        """Each sample's direction of readout, 1 or −1."""
        return np.broadcast_to(self.timing.polarities, self.counts.shape)

    @property
    def times(self) -> np.ndarray:
        """Each sample's time in seconds from the start of the frame, or NaN."""
        columns = np.arange(self.counts.shape[1])
        return self.timing.starts + self.timing.dwell * np.where(self.polarities > 0, columns, columns[::-1])

    @property
    def kept_counts(self) -> np.ndarray:
        """`counts`, with 0 for the rejected samples."""
        return self.counts if self.rejected is None else self.counts * ~self.rejected

    @property
    def rejected_share(self) -> float:
        """Of the measured samples."""
        return 1 - np.count_nonzero(self.kept_counts) / np.count_nonzero(self.counts)

    def rejecting(self, samples: np.ndarray) -> Self:
        """The sampling with these samples (row, column) rejected too."""
        if not samples.any():
            return self
        return replace(self, rejected=(self.counts > 0) & (samples | (self.kept_counts == 0)))

    @property
    @abstractmethod
    def image_shape(self) -> tuple[int, ...]:
        """(y, x) of the pixels to solve for."""

    def room_for_object(self, samples: np.ndarray) -> tuple[int, ...]:
        """The smallest `image_shape` that holds the object, among those that `widened` takes."""
        return self.image_shape

    def widened(self, shape: tuple[int, ...]) -> Self:
        """The same samples and the same pixels, over the field of view of a shape from `room_for_object`."""
        return self

    @abstractmethod
    def merged(self, frames: Sequence[tuple[Self, np.ndarray]]) -> tuple[Self, np.ndarray]:
        """The samplings and samples of frames, of which this is the first, as one. It serves calibration only."""

    @abstractmethod
    def weighting(self) -> Weighting: ...

    @abstractmethod
    def encoding(
        self, maps: np.ndarray, display: np.ndarray | None, weighting: Weighting, samples: np.ndarray
    ) -> Encoding:
        """For these white samples. `CoilEncoding` describes the maps and the display."""

    @abstractmethod
    def calibration_counts(self) -> np.ndarray:
        """Axes (ky, kx) of `image_shape`: the Cartesian samples that `calibration_kspace` has."""

    @property
    def central_weight(self) -> float:
        """The inverse noise variance of the calibration data, relative to that of a sample of weight 1."""
        return 1.0

    @abstractmethod
    def calibration_kspace(self, samples: np.ndarray) -> np.ndarray:
        """Centred Cartesian k-space (coil, ky, kx) for the coil maps. What is estimated in it is never data."""

    @abstractmethod
    def no_calibration_error(self) -> ReconError:
        """Why `calibration_counts` has too small a centre."""

    @abstractmethod
    def quiet_samples(self, samples: np.ndarray, counts: np.ndarray) -> np.ndarray:
        """Those with least signal, for the noise: axes (coil, outermost first, position)."""

    def shows_noise(self, coils: int) -> bool:
        """Whether `quiet_samples` can be told from signal well enough to contradict a noise scan."""
        return coils > 1

    def screened(self, samples: np.ndarray) -> Self:
        """The sampling with the samples rejected whose fault shows before any image is made."""
        return self

    @abstractmethod
    def findings(self) -> list[Finding]:
        """About the rejected samples, and about the pattern itself."""

    @abstractmethod
    def faulty_lines(self, residuals: Residuals) -> Misfit:
        """The lines or shots that the image fails to explain."""

    @property
    def takes_poses(self) -> bool:
        """Whether the rows are the lines of one Cartesian slice, whose shots can each be given a pose."""
        return False

    def signs_of_motion(self, prediction: Prediction) -> list[Finding]:
        """In a slice that is sampled by itself."""
        return []

    def ghosts(self, prediction: Prediction, whole: Encoding) -> list[Finding]:
        """Those that EPI or multiband leaves in the image. `whole` encodes all the members that share the samples."""
        return []

    def diffuse_misfit(self, residuals: Residuals, encoding: Encoding) -> list[Finding]:
        """A misfit of many samples that neither `faulty_lines` nor the level of the residual would show."""
        return []
