"""Whether the coils can separate the pixels that fold onto each other, in a scan without a dense centre of k-space.

Where they cannot, the prior shares out even coarse structure among those pixels, and is too sure of it. The test does
not depend on the noise: a noisy scan whose coils tell its pixels apart has a wide map, and a true one.
"""

from __future__ import annotations

import numpy as np

from recon_core.findings import Finding
from recon_core.model.encoding import Encoding
from recon_core.model.image import to_parts
from recon_core.numerics.linear import ridge_solution

_RIDGE, _ITERATIONS = 0.005, 30  # of the diagonal of AᴴWA: a pattern is unseen if its g-factor is well above 14
_LARGEST_UNSEEN = 0.12  # beyond it, the 90% intervals hold under 86% of a simulated brain
_OBJECT = 0.3  # of the bright pixels' amplitude


def weak_unfolding(image: np.ndarray, component: int, whole: Encoding) -> list[Finding]:
    """The finding, if the samples miss too much of a smooth random pattern in the object of this image (y, x)."""
    from recon_core.numerics.boxes import box_mean  # loads the compiler

    magnitude, pattern = np.abs(image), np.zeros(whole.support.shape, np.complex64)
    is_object = whole.support[component] & (magnitude > _OBJECT * np.percentile(magnitude, 95))
    pattern[component] = box_mean(box_mean(np.random.default_rng(0).standard_normal(image.shape), 5), 5) * is_object
    ridge, parts = float(_RIDGE * whole.weights.mean()), to_parts(pattern)
    solution = ridge_solution(whole.gram().apply, parts, _ITERATIONS, ridge)
    unseen = ridge * np.vdot(parts, solution) / (np.vdot(parts, parts) + 1e-30)
    text = (
        f"the coils barely separate the pixels that fold onto each other: {unseen:.0%} of the coarse structure is left "
        "to the prior. Some may have moved to another place or slice, and the uncertainty map may be too narrow"
    )
    return [Finding.of("weak-unfolding", text)] * bool(unseen > _LARGEST_UNSEEN)
