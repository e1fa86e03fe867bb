"""The density that the chains sample."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from recon_core.model.likelihood import DataTerm
from recon_core.model.prior import Prior


@dataclass(frozen=True, eq=False)
class Posterior:
    """exp(−½‖y/σ − Ax‖²_W − U(x)) for an image x in units of σ."""

    likelihood: DataTerm
    prior: Prior
    sigma: float  #: the noise level, in the units of the whitened samples
    #: (σ / the noise level of the column's own group)², at most 1; float32, axes (component, x)
    column_weights: np.ndarray

    @classmethod
    def of(cls, likelihood: DataTerm, prior: Prior, sigma: float = 1.0) -> Posterior:
        """The posterior with one noise level for all samples."""
        return cls(likelihood, prior, sigma, np.ones(likelihood.air_precision.shape[:2], np.float32))
