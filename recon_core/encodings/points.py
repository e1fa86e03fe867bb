"""Cartesian scans with any 2-D mask, such as a plane of a volume or an asymmetric echo."""

from __future__ import annotations

import numpy as np

from recon_core.encodings.cartesian import Cartesian


class CartesianPoints(Cartesian):
    """All samples share one noise level."""

    @property
    def varying_weights(self) -> np.ndarray:
        return self.weights
