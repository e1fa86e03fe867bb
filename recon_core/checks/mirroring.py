"""Which way round readouts lie, by the profile of the object along them."""

from __future__ import annotations

import numpy as np

from recon_core.numerics.fourier import to_image

_LEAST_MISMATCH = 0.005  # of one minus the correlation; less is rounding or noise


def mismatches(samples: np.ndarray, lead: np.ndarray) -> tuple[float, float]:
    """One minus the correlation of the profiles with the lead's: as the samples are, and turned round.

    Both have axes (..., sample), and may differ in length.
    """
    length = max(samples.shape[-1], lead.shape[-1])

    def profiles(lines: np.ndarray) -> np.ndarray:
        rows = np.nan_to_num(lines.astype(complex)).reshape(-1, lines.shape[-1])
        magnitudes = np.abs(to_image(np.pad(rows, ((0, 0), (0, length - rows.shape[1]))), (-1,)))
        return magnitudes / (np.linalg.norm(magnitudes) or 1)

    wanted = profiles(lead)
    as_it_is, mirrored = (1 - float(np.vdot(profiles(way), wanted)) for way in (samples, samples[..., ::-1]))
    return max(as_it_is, _LEAST_MISMATCH), max(mirrored, _LEAST_MISMATCH)
