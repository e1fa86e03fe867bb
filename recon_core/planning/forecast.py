"""What planning returns."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from recon_core.findings import Verdict
from recon_core.planning.question import Question
from recon_core.result import Reconstruction
from recon_core.settings import Settings


@dataclass(frozen=True, eq=False)
class Example:
    """The last reconstruction with lesions of one setting."""

    image: np.ndarray  #: axes (y, x)
    contrast: float  #: of its lesions, in percent
    centres: np.ndarray  #: axes (lesion, y and x)
    is_found: np.ndarray  #: of each lesion


@dataclass(frozen=True, eq=False, kw_only=True)
class Outcome:
    """What one acceleration gives under one mask. Contrasts are in percent of the surrounding tissue."""

    acceleration: int  #: one line in this many is kept, and the centre
    mask: str  #: "uniform", "random", or "full" for an acceleration of 1
    lines: np.ndarray = field(repr=False)  #: axes (ky,): true for those that are kept
    net_acceleration: float  #: the full scan's readouts over those that are kept, calibration lines included
    time_share: float  #: the scan's duration as a share of the full scan's
    scan_time: float | None  #: its duration in seconds, if that of the full scan is known
    nrmse: float | None  #: relative RMS error against the full scan, combined by its coil maps; None for that scan
    nrmse_rss: float | None  #: the same against its root sum of squares, which the noise of many coils raises
    coverage: float | None  #: the share of the object in which the 90% interval holds the full scan's value
    threshold: float  #: the score at which the model reader calls a spot
    contrast: float | None  #: that of the faintest lesion that is found at the detection rate; None if none is
    contrast_interval: tuple[float, float] | None  #: its 90% interval, whose upper end may be infinite
    lesions: int  #: how many lesions that contrast was estimated from
    found: float  #: the share of those that was found, each at the contrast of its round
    false_spots: np.ndarray = field(repr=False)  #: axes (spot, y and x): where the reader calls one in `result`
    result: Reconstruction = field(repr=False)  #: the reconstruction without lesions
    example: Example = field(repr=False)  #: the last one with lesions: `image`, `contrast`, `centres` and `is_found`

    @property
    def verdict(self) -> Verdict:
        """The verdict of the reconstruction without lesions."""
        return self.result.diagnostics.verdict


@dataclass(frozen=True, eq=False, kw_only=True)
class Forecast:
    """What planning found: an `Outcome` for each acceleration and mask, and what they have in common."""

    question: Question  #: what was asked; its fields are keywords of `plan_scan`, such as `lesion_mm`
    settings: Settings = field(repr=False)  #: the options of the reconstructions
    outcomes: tuple[Outcome, ...]  #: one for each acceleration and mask
    pixel_size: tuple[float, float]  #: (y, x) of the images, in mm
    tissue_level: float  #: the median of the lesions' surroundings, in the units of the image
    noise_std: float  #: σ of the full scan, in those units; tissue that varies less counts as even
    places: np.ndarray = field(repr=False)  #: axes (y, x): true where lesions are put and looked for
    full: Reconstruction = field(repr=False)  #: the reconstruction of the full scan

    @property
    def searched_area(self) -> float:
        """The area of the `places`, in cm²."""
        return float(self.places.sum() * np.prod(self.pixel_size) / 100)

    def fastest(self, contrast: float) -> Outcome | None:
        """The shortest scan that finds a lesion of this contrast, in percent, and is not doubtful."""
        able = (one for one in self.outcomes if one.contrast and one.contrast <= contrast and one.verdict != "doubtful")
        return min(able, key=lambda one: (one.time_share, one.contrast), default=None)
