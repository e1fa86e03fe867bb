"""Whether a trajectory leaves so much to the prior that the error bars cannot be relied on.

The prior knows of edges, but not of the object's coarse shape. That must come from the samples near the centre of
k-space, or from coils that fill the gaps between them.
"""

from __future__ import annotations

import numpy as np

from recon_core.calibration.centre import sampled_radius
from recon_core.findings import Finding

#: By the number of coils: up to where k-space must have no gaps. More coils need only what their maps do.
_LEAST_RADII = {1: 7.0, 2: 5.0, 3: 4.0}


def doubts_about_scarcity(points: np.ndarray, coils: int) -> list[Finding]:
    """For the measured points (sample, 2), in cycles per field of view, of all frames that are sampled together."""
    if coils not in _LEAST_RADII or (radius := sampled_radius(points, np.ones(len(points)))) >= _LEAST_RADII[coils]:
        return []
    text = (
        f"There are too few shots for {coils} coil{'s' * (coils > 1)}: k-space has gaps from {radius:.1f} cycles on, "
        f"and needs none within {_LEAST_RADII[coils]:.0f}. The uncertainty map may be far too narrow."
    )
    return [Finding.of("too-few-shots", text)]
