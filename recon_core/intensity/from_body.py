"""The gain from the body coil: a smooth fit to the ratio of its image to the array's."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from recon_core.errors import ReconError
from recon_core.intensity.body_image import PIXEL_BLUR
from recon_core.intensity.cells import in_cells, tissue_in
from recon_core.intensity.from_image import evening_gain
from recon_core.intensity.gain import FEWEST_CELLS, Basis, Gain
from recon_core.numerics.blas import single_threaded_blas

_LEAST_COVER = 0.8  # of the image's signal, that must lie where the body coil's scan shows tissue
_SAME_CONTRAST = 0.15  # the share by which the two scans' detail may differ
_BRIGHT, _DETAIL, _FAINT = 0.5, 4.0, 0.01  # of the median; the size of detail, in cells; detail too faint to count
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

    Where the two differ in contrast, their ratio holds anatomy too, and is evened out as an image would be.
    Raises ReconError if the view misses much of the object.
    """
    from scipy.ndimage import gaussian_filter

    shape, cells, body = image.shape, in_cells(image), view.body
    wanted = tissue_in(cells)
    blur = np.sqrt(np.maximum(np.square(view.blur) - PIXEL_BLUR**2, 0)) * cells.shape / shape
    array = gaussian_filter(cells, blur) if view.array is None else view.array
    seen = tissue_in(array) & tissue_in(body) & (wanted | (view.array is not None))
    cover = cells[wanted & seen].sum() / (cells[wanted].sum() or 1)
    if cover < _LEAST_COVER or seen.sum() < FEWEST_CELLS:
        raise ReconError(f"it shows only {cover:.0%} of the object in this image")
    gain = _fitted_to_ratio(shape, array, body, seen)
    if view.array is not None or _contrast_between(array * in_cells(gain.pixels()), body, seen) < _SAME_CONTRAST:
        return gain
    unblurred = body / np.maximum(gaussian_filter(1.0 * wanted, blur), 0.5)  # at the rim, that is
    gain = evening_gain(image, seen, unblurred)
    return gain.times(unblurred[seen].sum() / in_cells(image * gain.pixels())[seen].sum())


def _fitted_to_ratio(shape: Sequence[int], array: np.ndarray, body: np.ndarray, seen: np.ndarray) -> Gain:
    """By reweighted least squares, over the cells that both have `seen`."""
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


def _contrast_between(array: np.ndarray, body: np.ndarray, seen: np.ndarray) -> float:
    """How far from 1 the slope of the body coil's detail against the array's is, in logarithms and in bright tissue."""
    from scipy.ndimage import binary_erosion, gaussian_filter

    is_bright = seen & (body > _BRIGHT * np.median(body[seen])) & (array > _BRIGHT * np.median(array[seen]))
    inner = binary_erosion(is_bright, np.ones((1, 3, 3)))
    around = gaussian_filter(1.0 * inner, _DETAIL)[inner]
    ours, theirs = (np.log(one[inner] * around / gaussian_filter(one * inner, _DETAIL)[inner]) for one in (array, body))
    return float(abs(np.sum(ours * (ours - theirs))) / (np.square(ours).sum() + len(ours) * _FAINT**2 or 1))
