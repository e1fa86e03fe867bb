"""A signal model that turns the frames of a slice into one quantity. `recon_core.fits` has the built-in ones."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import ClassVar

import numpy as np

from recon_core.errors import ReconError
from recon_core.result import FIT_SAMPLES

WIDEST_SHARE = 1 / 8  #: of the range within a fit's bounds; a pixel with a larger deviation gets no number
_TOLERANCE = 0.02  # of a pixel's strongest signal


def deviation_of(signals: np.ndarray) -> np.ndarray:
    """Over the second axis, from the samples that every frame has. Double precision holds the squares of any unit."""
    return np.maximum(signals[:, 1 : 1 + FIT_SAMPLES].std(1, dtype=float), 1e-30).astype(np.float32)


class Fit(ABC):
    """The signal model of a parameter map. A subclass need only name its `title` and `unit`, and write `values`.

    `steps` holds what differs between the frames: their echo times in ms, for instance. In every array of signals the
    first sample is the posterior mean, by which a pixel is judged. The others give the map and its standard deviation.
    """

    title: ClassVar[str]  #: the name of the quantity, such as "T2"
    unit: ClassVar[str]  #: its unit in ASCII, such as "ms" or "10^-3 mm^2/s"
    unknowns: ClassVar[int] = 2  #: the model's unknowns in each pixel; it needs as many different steps
    #: The values wrap around at their `bounds`, as a phase does.
    is_cyclic: ClassVar[bool] = False
    #: Above 0, a pixel borrows from its neighbours where it differs from them by about this share of its variance.
    noise_share: ClassVar[float] = 0.0

    def __init__(self, steps: Sequence[float] | np.ndarray) -> None:
        self.steps = np.array(steps, float).reshape(-1)
        if not np.isfinite(self.steps).all():
            raise ReconError(f"the steps of the {self.title} map must be finite numbers")
        if (count := len(np.unique(self.steps))) < self.unknowns:
            raise ReconError(
                f"the {self.title} map needs frames at {self.unknowns} different steps or more, and has {count}"
            )

    @abstractmethod
    def values(self, signals: np.ndarray, std: np.ndarray) -> np.ndarray:
        """The quantity (sample, pixel), from `signals` (frame, sample, pixel) whose deviation is `std` (frame, pixel).

        A pixel with NaN in any sample gets no number.
        """

    def signals(self, samples: np.ndarray) -> np.ndarray:
        """Real signals from complex samples, both with axes (frame, sample, y, x).

        By default they are magnitudes without the noise floor, so they can be negative where there is only noise.
        """
        from recon_core.numerics.floor import along_the_mean, floor_of  # loads the compiler

        along = along_the_mean(samples)
        along -= floor_of(samples[:, 0], deviation_of(along))[:, None]
        return along

    def residuals(self, signals: np.ndarray, std: np.ndarray, values: np.ndarray) -> np.ndarray | None:
        """The mean's signals (frame, pixel) less those of the model at these values (pixel,), to test the model by."""
        return None

    def tolerance(self, signals: np.ndarray) -> np.ndarray | float:
        """How far the signals (frame, pixel) of a scan without noise may lie from the model that describes them."""
        return _TOLERANCE * np.abs(signals).max(0)

    @property
    def bounds(self) -> tuple[float, float]:
        """The least and the largest value that these steps can measure."""
        return -math.inf, math.inf
