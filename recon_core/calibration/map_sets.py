"""One or two sets of coil maps on the image grid, and the choice between them.

Where an object folds over, a pixel holds tissue from two places with different coil sensitivities. ESPIRiT then has
two eigenvalues near 1, and two sets of maps span both sensitivities (soft-SENSE; Uecker et al., 2014).
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from recon_core.calibration.fine_grid import interpolate, project, smooth_image
from recon_core.model.precedent import Eigenmaps
from recon_core.numerics.fourier import resize, to_image, to_kspace

# A narrower calibration block gives lower eigenvalues, so these thresholds run between two widths of block.
_BLOCK_WIDTHS = (12, 24)
_SUPPORT_EIGENVALUES = (0.6, 0.8)  # the second set covers the pixels whose second eigenvalue is above this
_FOLD_EIGENVALUES = (0.8, 0.9)  # an object that folds over reaches this somewhere
_BLEND_POWER = 10  # of the ratio of the eigenvalues: how much of the second eigenvector the first set may take
_FOLD_GAIN = 1.25  # the least ratio of the residuals' RMS with one set and with two
_MAP_ERROR = 0.25  # over the block's width: the share of the signal that even right maps leave unexplained
_FIT_ITERATIONS = 15
_EDGE_BRIGHTNESS = 0.3  # of the 99th percentile


def guided_set(first: Eigenmaps, second: Eigenmaps, guide: np.ndarray, spans: Sequence[float]) -> np.ndarray:
    """Maps (coil, y, x) that follow the guide within the span of both eigenvectors, where their eigenvalues agree."""
    share = np.minimum(second.values / np.maximum(first.values, 1e-20), 1) ** _BLEND_POWER
    return project([first.maps, share * second.maps], guide, spans)


def two_sets(first: Eigenmaps, second: Eigenmaps, guide: np.ndarray, spans: Sequence[float]) -> np.ndarray:
    """Orthonormal sets (set, coil, y, x) on the grid of the low-resolution coil images `guide`.

    Two equal eigenvalues leave their eigenvectors arbitrary, and the prior needs smooth components. So the first set
    follows the guide within the span of both. The second is the rest of that span, with the phase that one fixed
    combination of coils sees.
    """
    main = guided_set(first, second, guide, spans)
    vectors = (second.maps * second.values**_BLEND_POWER).reshape(len(guide), -1)
    typical = np.linalg.eigh(vectors @ vectors.conj().T)[1][:, -1, None, None]
    other = project([first.maps, second.maps], np.broadcast_to(typical, guide.shape), spans)
    for _ in range(2):  # once more, for pixels in which little was left
        other -= main * (main.conj() * other).sum(0)
        other /= np.maximum(np.linalg.norm(other, axis=0), 1e-20)
    return np.array([main, other * _support(second, guide.shape[1:], spans)])


def _support(second: Eigenmaps, shape: tuple[int, ...], spans: Sequence[float]) -> np.ndarray:
    return interpolate(second.values, shape, spans) > np.interp(second.block_width, _BLOCK_WIDTHS, _SUPPORT_EIGENVALUES)


def folds_over(
    first: Eigenmaps, second: Eigenmaps, block: np.ndarray, brightness: np.ndarray, spans: Sequence[float]
) -> bool:
    """Whether the object folds over, given the white calibration block and the low-resolution image (y, x).

    The second eigenvalue nears 1 for two other reasons. Ghosts of motion raise it, and a second set would hide their
    misfit: so the object must cross the edge of the field of view. An object that only comes close to that edge
    raises it too: so two sets must fit the block clearly better than one, by more than noise would let them.
    """
    if second.values.max() < np.interp(second.block_width, _BLOCK_WIDTHS, _FOLD_EIGENVALUES):
        return False
    bright = brightness > _EDGE_BRIGHTNESS
    overlap = _support(second, brightness.shape, spans) & bright
    if not any(_crosses_edge(bright, overlap, axis, spans[axis] > 1) for axis in (0, 1)):
        return False
    guide = smooth_image(block, block.shape[1], second.values.shape)
    with_one = _unexplained(project([first.maps], guide)[None], block)
    with_two = _unexplained(two_sets(first, second, guide, (1, 1)), block)
    fitted_noise = 2 * block[0].size * _support(second, second.values.shape, (1, 1)).mean()
    floor = (_MAP_ERROR / second.block_width * np.linalg.norm(block)) ** 2
    return bool(with_one > _FOLD_GAIN**2 * max(with_two, floor) and with_one - with_two > 2 * fitted_noise)


def _crosses_edge(bright: np.ndarray, overlap: np.ndarray, axis: int, is_padded: bool) -> bool:
    """Whether the object reaches an end of this axis in a line of pixels that holds some overlap.

    A padded axis may be a readout, which the object crosses without folding. There the overlap must touch the end.
    """
    at_ends = (overlap if is_padded else bright).take([0, -1], axis).any(axis)
    return bool(np.any(at_ends & overlap.any(axis)))


def _unexplained(maps: np.ndarray, block: np.ndarray) -> float:
    """The energy of the block that no image explains through maps (set, coil, y, x), by conjugate gradients."""
    residual, previous = block.astype(np.complex64), np.inf
    direction = np.zeros((len(maps), *maps.shape[2:]), np.complex64)
    for _ in range(_FIT_ITERATIONS):
        slope = (maps.conj() * to_image(resize(residual, maps.shape[2:]))).sum(1)
        power = np.vdot(slope, slope).real
        if not power > 0:
            break
        direction, previous = slope + np.float32(power / previous) * direction, power
        change = resize(to_kspace((maps * direction[:, None]).sum(0)), block.shape[1:])
        residual -= change * (power / np.vdot(change, change).real)
    return float(np.vdot(residual, residual).real)
