"""How an image becomes samples, for each kind of scan."""

import numpy as np

from recon_core.encodings.cartesian import Cartesian
from recon_core.encodings.lines import CartesianLines
from recon_core.encodings.points import CartesianPoints


def cartesian_encoding(maps: np.ndarray, weights: np.ndarray, display: np.ndarray | None = None) -> Cartesian:
    """The fastest encoding that suits these weights (ky, kx). `Cartesian` describes the arguments."""
    kind = CartesianLines if (weights == weights[:, :1]).all() else CartesianPoints
    return kind(maps, weights, display)
