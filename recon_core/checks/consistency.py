"""Finds spikes near the centre of k-space, where the signal's own peak hides them and the coil maps would absorb them.

All coils see one object, so each sample follows from its neighbours in all coils, by one rule across k-space. A spike
breaks that rule.
"""

from __future__ import annotations

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from recon_core.numerics.fourier import centred

_WINDOW = 26  # samples along each axis: the calibration block, and one more on each side
_PATCH = 3
_MOST_COILS, _PATCHES_AN_UNKNOWN = 6, 4
_LARGEST_SHARE = 0.45  # sound scans reach 0.27
# The rule underrates the peak of a large, uniform object. Its share reaches 0.68, almost all of it for its strength.
_LARGEST_SHARE_OF_A_PEAK, _ALMOST_ALL = 0.75, 0.8
_OVER_THE_MEDIAN = 6.0  # in power; a weaker sample may owe its share to noise
_MOST_SPIKES = 12  # removing oversampling spreads one over several samples
_RIDGE = 1e-8


def central_spikes(kspace: np.ndarray, measured: np.ndarray) -> np.ndarray:
    """Which of the `measured` samples (ky, kx) of centred k-space (coil, ky, kx) to reject."""
    window = tuple(centred(min(_WINDOW, size), size) for size in measured.shape)
    samples, usable = kspace[(slice(None), *window)].astype(complex), measured[window].copy()
    spikes = np.zeros_like(measured)
    if min(usable.shape) < _PATCH or not usable.any():
        return spikes
    power = (samples.real**2 + samples.imag**2).sum(0)
    is_strong = power > _OVER_THE_MEDIAN * np.median(power[usable])
    is_central = np.zeros_like(usable)
    is_central[tuple(centred(min(5, size), size) for size in usable.shape)] = True
    for _ in range(_MOST_SPIKES):
        shares, of_strength = _shares_of_the_misfit(samples, usable) * is_strong
        for peak in {int(np.argmax(power * among)) for among in (usable, usable & is_central)}:
            if shares.flat[peak] < min(_LARGEST_SHARE_OF_A_PEAK, of_strength.flat[peak] / _ALMOST_ALL):
                shares.flat[peak] = 0
        if shares.max() < _LARGEST_SHARE:
            break
        usable.flat[shares.argmax()] = False
    spikes[window] = measured[window] & ~usable
    return spikes


def _shares_of_the_misfit(samples: np.ndarray, usable: np.ndarray) -> np.ndarray:
    """For each sample, from 0 to 1: how much of the misfit of the patches around it is due to its value, and how much
    to its strength alone. The axes are (these two, ky, kx).

    A patch's misfit is its squared Mahalanobis length. All patches count alike in the covariance, whatever their
    strength, so that a spike cannot bend the rule its own way.
    """
    shares = np.zeros((2, *usable.shape))
    is_whole = sliding_window_view(usable, (_PATCH, _PATCH)).all((2, 3))
    coils = min(len(samples), _MOST_COILS, int(is_whole.sum()) // (_PATCHES_AN_UNKNOWN * _PATCH**2))
    flat = samples[:, usable]
    if coils < 2 or not flat.any():
        return shares
    strongest = np.linalg.eigh(flat @ flat.conj().T)[1][:, -coils:]
    values = np.moveaxis(samples, 0, -1) @ strongest.conj()
    patches = sliding_window_view(values, (_PATCH, _PATCH, coils))[is_whole].reshape(-1, _PATCH**2 * coils)
    gram = (patches.conj().T / np.maximum((patches.real**2 + patches.imag**2).sum(1), 1e-30)) @ patches
    precision = np.linalg.inv(gram + (_RIDGE * gram.trace().real / len(gram) + 1e-30) * np.eye(len(gram)))
    pulls = patches @ precision
    misfits = (pulls * patches.conj()).real.sum(1)

    slopes, totals = np.zeros((*usable.shape, coils), complex), np.full(usable.shape, 1e-30)
    roles = np.zeros(usable.shape, int)  # a bit for each place that the sample takes in a whole patch
    top, left = np.nonzero(is_whole)
    for place, (down, right) in enumerate(np.ndindex(_PATCH, _PATCH)):
        slopes[top + down, left + right] += pulls[:, place * coils : (place + 1) * coils]
        totals[top + down, left + right] += misfits
        roles[top + down, left + right] += 1 << place
    curvatures = np.einsum("pipj->pij", precision.reshape(_PATCH**2, coils, _PATCH**2, coils))
    for role in np.unique(roles).tolist():
        if role.bit_count() >= _PATCH:
            alike, curvature = roles == role, curvatures[role >> np.arange(_PATCH**2) & 1 == 1].sum(0)
            slope, value = slopes[alike], values[alike]
            shares[0, alike] = np.vecdot(slope, slope @ np.linalg.inv(curvature)).real
            shares[1, alike] = np.abs(np.vecdot(value, slope)) ** 2 / (np.vecdot(value, value @ curvature).real + 1e-30)
    return shares / totals
