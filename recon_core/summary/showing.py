"""The contrast that a small lesion needs to show, pixel by pixel, from what a result stores.

The diagnostic `faintest_lesion` is the median over the tissue of 2 s / r, where s is the deviation of the lesion's mean
and r the contrast recovery. Here s is taken to follow the uncertainty map, and that median sets its scale.
"""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from scipy.ndimage import uniform_filter

from recon_core.result import FAINTEST_DEVIATIONS

#: A lesion shows if the contrast that it keeps is this many deviations of its mean, as in Rose's criterion.
SHOWS = 5.0
_LEAST_RECOVERY = 0.02
_TISSUE = 0.1  # of the image's 99th percentile


class LesionView(NamedTuple):
    """One image of a result that has contrast recovery. Axes are (y, x)."""

    mean: np.ndarray
    std: np.ndarray
    recovery: np.ndarray
    size: tuple[float, float]  #: of the lesion, in these pixels

    def _around(self, values: np.ndarray) -> np.ndarray:
        return uniform_filter(np.nan_to_num(values), [2 * round(side) + 1 for side in self.size], mode="nearest")

    def tissue_level(self) -> np.ndarray:
        """The mean of the image around each pixel, against which a contrast counts in percent."""
        return self._around(self.mean)

    def doubt(self) -> np.ndarray:
        """The uncertainty around each pixel over its contrast recovery. It is NaN where nothing is recovered."""
        variance = np.maximum(self._around(np.square(self.std, dtype=float)), 0)
        return np.sqrt(variance) / np.where(self.recovery > _LEAST_RECOVERY, self.recovery, np.nan)


def showing_factor(views: Iterable[LesionView], faintest_lesion: float) -> float:
    """What turns `doubt` into the contrast that shows, for the images that share this diagnostic; NaN for air."""
    pairs = [(view.tissue_level(), view.doubt()) for view in views]
    level, doubt = np.swapaxes(pairs, 0, 1)
    in_tissue = doubt[(level > _TISSUE * np.percentile(level, 99)) & (doubt > 0)]
    return SHOWS / FAINTEST_DEVIATIONS * faintest_lesion / float(np.median(in_tissue)) if in_tissue.size else np.nan
