"""Samples along a trajectory: A = non-uniform Fourier transform · coil maps.

Between the coil products AᴴWA is a convolution, which is one product in k-space on a grid of twice the object's size.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from recon_core.encodings.coils import CoilEncoding
from recon_core.encodings.convolution import Convolution, StripMaps, covered_box
from recon_core.model.encoding import Gram
from recon_core.model.image import from_parts, to_parts
from recon_core.numerics.lane_fft import quickest_length
from recon_core.numerics.linear import conjugate_gradients, largest_eigenvalue
from recon_core.numerics.nufft import at_points, density, on_grid, toeplitz_gain

_RIDGE = 1e-3


@dataclass(frozen=True, eq=False, kw_only=True)
class OffGrid(CoilEncoding):
    """Samples have axes (coil, shot, sample), and their weights (shot, sample)."""

    points: np.ndarray  #: axes (shot, sample, 2): (kx, ky) in cycles per field of view of the maps
    nominal: tuple[int, ...]  #: (y, x) of the maps without their margin, which sets the image's intensity
    gain: float = 1.0  #: over that of the orthonormal transform on `nominal`
    #: σ² over each sample's noise variance; crowded samples weigh less than that.
    full_weights: np.ndarray | float = 1.0

    @property
    def shape(self) -> tuple[int, ...]:
        """(y, x) of the image."""
        return self.maps.shape[2:]

    @property
    def nominal_points(self) -> np.ndarray:
        """The points in cycles per nominal field of view."""
        return self.points * np.divide(self.nominal, self.shape)[::-1]

    @property
    def _scale(self) -> np.float32:
        return np.float32(self.gain / math.sqrt(math.prod(self.nominal)))

    def forward(self, image: np.ndarray) -> np.ndarray:
        coils = (self.maps * image[:, None]).sum(0)
        return at_points(coils, self.points) * (self._scale * (self.weights > 0))

    def adjoint(self, samples: np.ndarray) -> np.ndarray:
        coils = on_grid(samples * (self._scale * (self.weights > 0)), self.points, self.shape)
        return (self.maps.conj() * coils).sum(1)

    def gram(self) -> Gram:
        return self._convolution.gram()

    def fitted(self, samples: np.ndarray, iterations: int) -> np.ndarray:
        """Towards the image that explains the samples by least squares."""
        gram = self.gram()

        def product(parts: np.ndarray) -> np.ndarray:
            out = np.empty_like(parts)
            gram.apply(parts, out)
            return out + np.float32(_RIDGE) * parts

        return from_parts(conjugate_gradients(product, to_parts(self.adjoint(self.weights * samples)), iterations))

    @cached_property
    def _convolution(self) -> Convolution:
        lengths = [quickest_length(2 * (side.stop - side.start)) for side in covered_box(self.maps)]
        gain = toeplitz_gain(self.weights, self.points, self.shape, lengths)
        return Convolution.of(self.strip_maps, gain * self._scale**2)

    @cached_property
    def norm_bound(self) -> float:
        """The largest eigenvalue under one uniform coil, by Lanczos. The gain's maximum would be far too high."""
        covered = self.support.max(0)[None, None]
        gram = replace(self._convolution, maps=StripMaps.of(covered)).gram()
        largest = largest_eigenvalue(gram.apply, (1, 2, *covered.shape[:1:-1]))
        return float(largest * (self.coil_power.max() + self.set_overlap))

    @property
    def frequencies(self) -> np.ndarray:
        return np.linalg.norm(self.points / self.shape[::-1], axis=-1)

    @cached_property
    def crowding(self) -> np.ndarray:
        return self.gain**2 * density(self.weights > 0, self.nominal_points, self.nominal, refinements=2)

    @property
    def noise_shares(self) -> np.ndarray:
        return self.weights / self.full_weights
