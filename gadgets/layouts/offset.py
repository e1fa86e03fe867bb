"""A constant that the receiver adds to every sample. It becomes a false bright point at the centre of the image."""

from __future__ import annotations

import numpy as np

from gadgets.layouts.placing import KSpace
from recon_core.findings import Finding
from recon_core.numerics.fourier import centred, to_image

_OVER_ALL_OTHERS = 8.0  # the central point's power over that of any other in its row
_OVER_THE_MEDIAN = 20.0
_SPIKE = 100.0  # a sample's power over the median, beyond which it does not count


def remove_offset(kspace: KSpace, is_in_noise_scan: bool) -> None:
    """Subtract it if the noise scan shows one too. Otherwise the point might be real, and is only warned of.

    It is measured in the outer lines, since a noise scan is too short to give it precisely enough.
    """
    rows = kspace.counts.shape[1]
    outer = np.abs(np.nonzero(kspace.is_measured)[1] - rows // 2) >= rows / 4
    measured = kspace.counts[kspace.is_measured] > 0
    power = sum(np.square(np.abs(coil[outer]), dtype=float) for coil in kspace.lines)
    usable = measured[outer]
    if not usable.any():
        return
    usable &= power <= _SPIKE * np.median(np.extract(usable, power))
    sums = np.array([coil[outer].sum(0, dtype=complex, where=usable) for coil in kspace.lines])
    profile = np.square(np.abs(to_image(sums, (-1,)))).sum(0)  # of fine detail, along the row through the centre
    point, others = profile[len(profile) // 2], np.delete(profile, centred(min(5, len(profile)), len(profile)))
    if len(others) < 8:
        return
    if is_in_noise_scan and point > _OVER_THE_MEDIAN * np.median(others):
        for coil, offset in zip(kspace.lines, sums.sum(1) / np.count_nonzero(usable), strict=True):
            coil[measured] -= np.complex64(offset)
        kspace.findings.append(
            Finding.of(
                "offset-subtracted",
                "The samples have a constant (DC) offset, as the noise scan has. It was subtracted.",
            )
        )
    elif point > _OVER_ALL_OTHERS * others.max():
        kspace.findings.append(
            Finding.of(
                "offset-suspected",
                "The samples have a constant (DC) offset, so the bright point at the centre of the image may be false.",
            )
        )
