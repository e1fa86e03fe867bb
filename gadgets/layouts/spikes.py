"""Subtracts spikes from oversampled readouts. Cropping the field of view would spread each one along its line.

A spike is a wave across the whole oversampled field of view, so the margins, which hold little else, give its place
and its size.
"""

from __future__ import annotations

import numpy as np

from recon_core.numerics.filters import running_median
from recon_core.numerics.fourier import centred, to_image, to_kspace

_FEWEST_MARGIN_POINTS = 8
_NEIGHBOURS = 4  # lines on each side
_SUSPECT = 2.0  # a line's power in the margins over its neighbours'
_EXPLAINED = 0.9  # the share of that excess for which one sample must account
_OVER_NEIGHBOURS = 30.0  # the spike's power over what any line nearby has at the same place
_END_SAMPLES = 3  # of a readout, where its truncation looks like a spike


def subtract_spikes(profiles: np.ndarray, size: int, starts: np.ndarray, stops: np.ndarray) -> list[int]:
    """Mend `profiles` (coil, line, x), whose central `size` points are the image's, and return the lines mended.

    Each line was measured from its sample in `starts` up to that in `stops`.
    """
    margins = np.ones(profiles.shape[-1], bool)
    margins[centred(size, len(margins))] = False
    if margins.sum() < _FEWEST_MARGIN_POINTS or profiles.shape[1] < 3:
        return []
    energy = np.square(np.abs(profiles[..., margins]), dtype=float).sum((0, 2))
    usual = running_median(energy, _NEIGHBOURS)
    mended = []
    for line in np.flatnonzero(energy > _SUSPECT * usual).tolist():
        first = max(line - 2, 0)
        sizes = to_kspace(profiles[:, first : line + 3] * margins, [-1]) / margins.mean()
        power = np.square(np.abs(sizes), dtype=float).sum(0) * margins.mean()
        sample = int(np.argmax(power[line - first]))
        own, others = power[line - first, sample], np.delete(power[:, sample], line - first)
        is_inside = starts[line] + _END_SAMPLES <= sample < stops[line] - _END_SAMPLES
        if is_inside and own > max(_EXPLAINED * (energy[line] - usual[line]), _OVER_NEIGHBOURS * others.max()):
            wave = to_image((np.arange(len(margins)) == sample).astype(np.complex64), [-1])
            profiles[:, line] -= sizes[:, line - first, sample, None] * wave
            mended.append(line)
    return mended
