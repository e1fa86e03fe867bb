"""The gain from the image alone: the smooth one under which nearby places of one tissue are equally bright.

Pairs of cells whose logarithms differ by much are taken for two tissues, and have no say. So an edge, a lesion and the
contrast between tissues do not pull the gain, as they would pull a fit to the intensities themselves.
"""

from __future__ import annotations

import numpy as np

from recon_core.intensity.cells import in_cells, tissue_in
from recon_core.intensity.gain import FEWEST_CELLS, Basis, Gain
from recon_core.numerics.blas import single_threaded_blas

# By the distance of pairs, in cells. Each joins once the shorter ones have taken out most of the shading.
_ROUNDS = {1: 3, 2: 3, 4: 3, 8: 3, 16: 3, 32: 9}
_SPREADS = (0.01, 0.1)  # the bounds on the typical difference of the logarithms of a pair
_SAME_TISSUE = 0.025  # that difference within one tissue, unless noise makes it more
_MOST_NOISE = 0.4  # in that difference; more is air
_EDGE = 0.08  # a cell whose neighbours' logarithms span this much has half the say
_FINEST_OVER_NOISE = 6 * 0.8  # the norm of second differences along both axes, times the mean size of a normal value
_ON_QUADRATIC, _ON_BENDING = 0.02, 10.0  # penalties; the second is for a spread of 1


def gain_from_image(image: np.ndarray) -> Gain:
    """For a magnitude (z, y, x), up to a factor. It is flat if there is too little tissue."""
    cells = in_cells(image)
    return evening_gain(image, tissue_in(cells), np.ones(cells.shape))


def evening_gain(image: np.ndarray, tissue: np.ndarray, reference: np.ndarray) -> Gain:
    """The same for the ratio of the image to a `reference` in its cells, within the `tissue` among those."""
    cells = in_cells(image)
    if tissue.sum() < FEWEST_CELLS or (noise := _noise(image, cells, tissue)) > _MOST_NOISE:
        return Gain.flat(image.shape)
    with single_threaded_blas():
        ratio = cells[tissue] / reference[tissue]
        basis, logarithm = Basis(image.shape, tissue), np.log(ratio / ratio.max())
        coefficients, pairs = np.zeros(basis.values.shape[1]), np.zeros((2, 0), int)
        for distance, rounds in _ROUNDS.items():
            pairs = np.concatenate([pairs, _pairs(tissue, distance)], axis=1)
            for _ in range(rounds):
                coefficients = _refitted(basis, tissue, logarithm, noise, pairs, coefficients)
        return basis.gain(coefficients)


def _pairs(tissue: np.ndarray, distance: int) -> np.ndarray:
    """Axes (2, pair): the numbers of cells of tissue that lie this far apart along an axis."""
    numbers = np.where(tissue, np.cumsum(tissue).reshape(tissue.shape) - 1, -1)
    along = (np.moveaxis(numbers, axis, 0) for axis in range(3))
    pairs = np.concatenate([[each[:-distance].ravel(), each[distance:].ravel()] for each in along], axis=1)
    return pairs[:, (pairs >= 0).all(0)]


def _noise(image: np.ndarray, cells: np.ndarray, tissue: np.ndarray) -> float:
    """The standard deviation that noise gives the difference of two cells' logarithms, from the finest detail."""
    finest = np.diff(np.diff(np.pad(image, ((0, 0), (1, 1), (1, 1)), "edge"), 2, axis=1), 2, axis=2)
    of_pixel = np.median(in_cells(np.abs(finest))[tissue] / cells[tissue]) / _FINEST_OVER_NOISE
    return float(of_pixel * np.sqrt(2 * cells.size / image.size))


def _refitted(
    basis: Basis, tissue: np.ndarray, logarithm: np.ndarray, noise: float, pairs: np.ndarray, coefficients: np.ndarray
) -> np.ndarray:
    """One round of reweighted least squares. The more even the object proves, the more the gain may bend."""
    from scipy import sparse

    corrected = logarithm + basis.values @ coefficients
    differences, say = np.subtract(*corrected[pairs]), _say(corrected, tissue, noise)[pairs].prod(0)
    spread = np.clip(1.4826 * np.median(np.abs(differences)), *_SPREADS)
    within = max(_SAME_TISSUE, noise)
    weights = say * np.exp(-0.5 * np.square(differences / (2 * within))) / (say.sum() * min(spread, within) ** 2)
    links = sparse.coo_array((weights, tuple(pairs)), shape=(len(logarithm),) * 2).tocsr()
    links = links + links.T
    pulls = links.sum(1)[:, None] * basis.values - links @ basis.values
    penalty = basis.penalty(_ON_QUADRATIC, _ON_BENDING * spread**2)
    return np.linalg.solve(basis.values.T @ pulls + penalty, -pulls.T @ logarithm)


def _say(logarithm: np.ndarray, tissue: np.ndarray, noise: float) -> np.ndarray:
    """For each cell of tissue: near 0 where two tissues mix, whose slope would pass for shading, and in the dark."""
    from scipy.ndimage import maximum_filter, minimum_filter

    image = np.full(tissue.shape, logarithm.min() - 10)
    image[tissue] = logarithm
    span = maximum_filter(image, 3) - minimum_filter(image, 3)
    brightness = np.exp(2 * np.minimum(logarithm - np.median(logarithm), 0))
    return brightness / (1 + np.square(span[tissue] / _EDGE))
