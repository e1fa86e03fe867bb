"""Each coil's own factor between forward and reversed lines.

A coil's complex gain changes a little across the receiver's band, and a reversed line sweeps that band the other way.
That leaves a ghost which grows towards both ends of the readout, and which no phase that the coils share can take out.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from recon_core.calibration.ghosts.centre import WholeCentre
from recon_core.model.line_phases import LinePhases, places
from recon_core.numerics.fourier import to_image, to_kspace

_DARK = 0.15  # a pixel's amplitude over that of its ghost's source, up to which it is taken for air
_USUAL_SLOPE = 0.1  # the standard deviation of a normal prior on each
_PIXELS_A_VALUE = 8  # that are correlated at the low resolution
_LEAST_SHARE, _LEAST_GHOST = 0.3, 0.003  # of the air's energy, and of the object's amplitude, that they must explain


class AirGhost(NamedTuple):
    """The pixels of air on which the object casts its odd/even ghost. Each is weighted by how quiet it is."""

    seen: np.ndarray  #: axes (pixel, coil)
    sources: np.ndarray  #: what they would show if forward lines were stronger by a factor e
    places: np.ndarray  #: their x, from −1 to 1
    weights: np.ndarray

    @classmethod
    def of(cls, centre: WholeCentre, phases: LinePhases) -> AirGhost | None:
        """None if there is too little such air."""
        inverses, sides = centre.smoothing @ centre.systems(phases)[1], centre.design[:, :1].astype(np.float32)
        images, sources = inverses @ centre.lines, inverses @ (centre.lines * sides)
        power, brightness = (np.square(np.abs(one)).sum(2) for one in (images, 2 * sources))
        is_air = (power < _DARK**2 * brightness) & (brightness > 0.1 * np.percentile(brightness, 90))
        if np.count_nonzero(is_air) < 4 * _PIXELS_A_VALUE:
            return None
        weights = 1 / np.sqrt(power[is_air] + np.median(power[is_air]) + 1e-30)[:, None]
        x = places(len(images))[np.nonzero(is_air)[0], None]
        return cls(images[is_air] * weights, sources[is_air] * weights, x, weights)

    def _amplitude(self, explained: np.ndarray) -> float:
        """Of this part of the ghost, over its source; 0 if it is only a small part of what the air holds."""
        is_clear = np.linalg.norm(self.seen - explained) ** 2 < (1 - _LEAST_SHARE) * np.linalg.norm(self.seen) ** 2
        return float(
            is_clear * np.linalg.norm(explained / self.weights) / np.linalg.norm(2 * self.sources / self.weights)
        )

    def coil_slopes(self) -> np.ndarray | None:
        """Of the factor's logarithm along x, one for each coil. None if they explain little."""
        slopes = self.sources * self.places
        energies, curvatures = (np.square(np.abs(one)).sum(0) + 1e-30 for one in (self.seen, slopes))
        ridges = _PIXELS_A_VALUE * energies / len(slopes) / _USUAL_SLOPE**2
        found = np.sum(slopes.conj() * self.seen, axis=0) / (curvatures + ridges)
        return found if self._amplitude(slopes * found) > _LEAST_GHOST else None

    def uneven_strength(self) -> float:
        """The ghost that is left if one polarity is stronger than the other. Coil maps would hide it."""
        return self._amplitude(self.sources * (np.vdot(self.sources, self.seen) / np.vdot(self.sources, self.sources)))


def without_slopes(samples: np.ndarray, sides: np.ndarray, slopes: np.ndarray) -> np.ndarray:
    """Samples (coil, row, kx) without the factors. `sides` is half of each row's polarity."""
    result = samples.copy()
    for side in np.unique(sides[sides != 0]):
        factors = np.exp(-side * np.outer(slopes, places(samples.shape[2]))).astype(np.complex64)[:, None]
        result[:, sides == side] = to_kspace(to_image(samples[:, sides == side], (-1,)) * factors, (-1,))
    return result
