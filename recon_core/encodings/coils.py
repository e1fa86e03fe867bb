"""What all encodings share: the coil maps, and how two sets of them make one image."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from recon_core.encodings.convolution import StripMaps
from recon_core.model.encoding import Encoding
from recon_core.numerics.compiled import kernel
from recon_core.numerics.power import energy


@kernel
def _mix_sets(image: np.ndarray, factors: np.ndarray, out: np.ndarray) -> None:
    """out (2, 2, x, y) = (x₁ + a x₂, b x₂), where factors (3, x, y) holds Re a, Im a and the real b."""
    last, has_imag = image.shape[1] - 1, np.float32(image.shape[1] - 1)
    for x in range(image.shape[2]):
        for y in range(image.shape[3]):
            real, imag = image[1, 0, x, y], has_imag * image[1, last, x, y]
            out[0, 0, x, y] = image[0, 0, x, y] + factors[0, x, y] * real - factors[1, x, y] * imag
            out[0, 1, x, y] = has_imag * image[0, last, x, y] + factors[0, x, y] * imag + factors[1, x, y] * real
            out[1, 0, x, y], out[1, 1, x, y] = factors[2, x, y] * real, factors[2, x, y] * imag


@dataclass(frozen=True, eq=False)
class CoilEncoding(Encoding):
    """Each set of maps sees its own component of the image."""

    maps: np.ndarray  #: Φ, complex64, axes (set, coil, y, x)
    weights: np.ndarray
    #: For two sets, (a, b) with axes (2, y, x): the image shown is the root sum of squares of x₁ + a x₂ and b x₂.
    display: np.ndarray | None = None

    @cached_property
    def strip_maps(self) -> StripMaps:
        return StripMaps.of(self.maps)

    @cached_property
    def coil_power(self) -> np.ndarray:
        """The diagonal of ΦᴴΦ, axes (set, y, x)."""
        return np.array([energy(one) for one in self.maps])

    @cached_property
    def set_overlap(self) -> float:
        """The largest entry of ΦᴴΦ off its diagonal: 0 for one set, and for orthogonal sets such as ESPIRiT's."""
        return float(np.abs((self.maps[0].conj() * self.maps[1]).sum(0)).max()) if len(self.maps) == 2 else 0.0

    @property
    def support(self) -> np.ndarray:
        return self.coil_power > 0

    def shown(self, image: np.ndarray) -> np.ndarray:
        if len(self.maps) == 1:
            return image
        out = np.empty((2, 2, *image.shape[2:]), np.float32)
        _mix_sets(image, self._display_factors, out)
        return out

    @cached_property
    def _display_factors(self) -> np.ndarray:
        a, b = (np.zeros(self.maps.shape[2:]), 1.0) if self.display is None else self.display
        factors = np.array(np.broadcast_arrays(a.real, a.imag, b.real)) * self.support[1]
        return np.ascontiguousarray(factors.transpose(0, 2, 1), np.float32)
