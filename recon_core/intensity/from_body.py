"""The gain from the body coil: a smooth fit to the ratio of its image to the array's."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from recon_core.errors import ReconError
from recon_core.intensity.body_image import PIXEL_BLUR
from recon_core.intensity.cells import in_cells, tissue_in
from recon_core.intensity.gain import FEWEST_CELLS, Basis, Gain
from recon_core.numerics.blas import single_threaded_blas

_LEAST_COVER = 0.8  # of the image's signal, that must lie where the body coil's scan shows tissue
_ROUNDS = 6
_LEAST_SPREAD, _MOST_SPREAD = 0.01, 0.2  # of the logarithm of the ratio about the fit
_REACH = 2.5  # in those spreads: a cell that is so far off has half its weight
_ON_QUADRATIC, _ON_BENDING = 1e-3, 3e-3  # penalties


class BodyView(NamedTuple):
    """The body coil's scan at the cells of an image, and 0 where it was not measured."""

    body: np.ndarray
    blur: Sequence[float]  #: its standard deviation along (z, y, x), in the image's pixels
    array: np.ndarray | None = None  #: the same scan by the array, in which contrast and blur are the same


def gain_from_body(image: np.ndarray, view: BodyView) -> Gain:
    """The gain that makes the array's magnitude (z, y, x) as bright as the body coil's.

    Raises ReconError if the view misses much of the object.
    """
    from scipy.ndimage import gaussian_filter

    shape, cells, body = image.shape, in_cells(image), view.body
    wanted, blur = tissue_in(cells), np.sqrt(np.maximum(np.square(view.blur) - PIXEL_BLUR**2, 0))
    array = gaussian_filter(cells, blur * cells.shape / shape) if view.array is None else view.array
    seen = tissue_in(array) & tissue_in(body) & (wanted | (view.array is not None))
    cover = cells[wanted & seen].sum() / (cells[wanted].sum() or 1)
    if cover < _LEAST_COVER or seen.sum() < FEWEST_CELLS:
        raise ReconError(f"it shows only {cover:.0%} of the object in this image")
    with single_threaded_blas():
        basis, ratio = Basis(shape, seen), np.log(body[seen] / array[seen])
        trust = np.square(np.minimum(body[seen] / np.median(body[seen]), 1))  # noise lifts a dark magnitude
        weights, spread, penalty = trust, _MOST_SPREAD, basis.penalty(_ON_QUADRATIC, _ON_BENDING)
        level = np.median(ratio)  # the two units may be anything
        for _ in range(_ROUNDS):
            weighted = basis.values.T * weights / (weights.sum() * spread**2)
            coefficients = np.linalg.solve(weighted @ basis.values + penalty, weighted @ (ratio - level))
            misfit = ratio - level - basis.values @ coefficients
            spread = np.clip(1.4826 * np.median(np.abs(misfit)), _LEAST_SPREAD, _MOST_SPREAD)
            weights = trust / (1 + np.square(misfit / (_REACH * spread)))
        return basis.gain(coefficients).times(np.exp(level))
