"""The step by which a correction refines its parameters in burn-in."""

from __future__ import annotations

import numpy as np

#: A step must remove this share of the misfit's energy, and this many times its variance.
_LEAST_SHARE, _LEAST_GAIN = 0.02, 50.0


def clear_step(slopes: np.ndarray, misfit: np.ndarray) -> np.ndarray | None:
    """Gauss-Newton's, for complex slopes (parameter, sample) and real parameters; None unless it clearly helps."""
    pull = (slopes.conj() @ misfit).real
    step = np.linalg.lstsq((slopes.conj() @ slopes.T).real, pull, rcond=1e-6)[0]
    least = np.vdot(misfit, misfit).real * max(_LEAST_SHARE, _LEAST_GAIN / max(2 * misfit.size, 1))
    return step if step @ pull > least else None
