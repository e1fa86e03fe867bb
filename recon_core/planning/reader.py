"""The rule by which a lesion counts as found. It reads one magnitude image, and does not know the full scan."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from recon_core.errors import ReconError

_EVEN_SHARE = 1 / 3
_ROUNDING = 1 + 1e-6  # a pixel whose centre lies on a circle is inside it


def distances(radius: float, pixel_size: tuple[float, float]) -> np.ndarray:
    """In mm from the central pixel, over a box (y, x) of odd size that holds a circle of this radius."""
    y, x = (size * np.arange(-math.ceil(radius / size), math.ceil(radius / size) + 1) for size in pixel_size)
    return np.hypot(y[:, None], x)


def object_in(image: np.ndarray) -> np.ndarray:
    """The pixels above a tenth of the image's 99th percentile."""
    return np.asarray(image > 0.1 * np.percentile(image, 99))


def _local_mean(image: np.ndarray, footprint: np.ndarray) -> np.ndarray:
    from scipy import ndimage

    return ndimage.correlate(image.astype(float), footprint / footprint.sum())


@dataclass(frozen=True, eq=False)
class Reader:
    """Compares the mean of a disc of the lesion's size with that of the ring around it."""

    disc: np.ndarray  #: the pixels whose centres are at most half the lesion's diameter from the middle
    ring: np.ndarray  #: the others that are at most one diameter from it
    sign: int  #: 1 looks for bright spots, and −1 for dark ones

    @classmethod
    def of(cls, diameter: float, pixel_size: tuple[float, float], sign: int) -> Reader:
        radii = distances(diameter, pixel_size) / (diameter * _ROUNDING)
        return cls(radii <= 0.5, (radii > 0.5) & (radii <= 1), sign)

    def surroundings(self, image: np.ndarray) -> np.ndarray:
        """The mean of the ring about each pixel."""
        return _local_mean(image, self.ring)

    def scores(self, image: np.ndarray) -> np.ndarray:
        """How much darker (or brighter) the disc about each pixel is than its ring, in percent of the ring."""
        ring = self.surroundings(image)
        difference = self.sign * (_local_mean(image, self.disc) - ring)
        return 100 * np.divide(difference, ring, out=np.zeros_like(ring), where=ring > 0)

    def spots(self, scores: np.ndarray, places: np.ndarray) -> np.ndarray:
        """The places that score highest of all places within one diameter. Axes (spot, y and x), highest first."""
        from scipy import ndimage

        searched = np.where(places, scores, -np.inf)
        is_peak = places & (searched == ndimage.maximum_filter(searched, footprint=self.disc | self.ring))
        return np.argwhere(is_peak)[np.argsort(-scores[is_peak], kind="stable")]

    def even_tissue(self, full: np.ndarray, noise_std: float) -> np.ndarray:
        """The places where lesions are put and looked for, from the full scan's image.

        Tissue that varies no more than the noise always counts. Without that, the places in a uniform object would be
        those where this scan's noise happens to be low, and they would have too few false spots.
        """
        from scipy import ndimage

        inside, footprint = object_in(full), self.disc | self.ring
        mean = _local_mean(full, footprint)
        tissue = ndimage.binary_erosion(inside, footprint) & (mean >= 0.5 * np.median(full[inside]))
        if not tissue.any():
            raise ReconError("the lesion is too large: with a ring of twice its size it fits nowhere in the object")
        deviation = np.sqrt(np.maximum(_local_mean(np.square(full, dtype=float), footprint) - mean**2, 0))
        limit = np.quantile(deviation[tissue] / mean[tissue], _EVEN_SHARE)
        return tissue & (deviation <= np.maximum(limit * mean, noise_std))
