"""Bayesian reconstruction of Cartesian MRI on arrays: the posterior mean and its standard deviation."""

from recon_core.errors import ReconError, SettingsError
from recon_core.model.prior import Prior, ProximalPrior
from recon_core.reconstruct import reconstruct, warm_up
from recon_core.result import Diagnostics, Reconstruction
from recon_core.settings import Settings
from recon_core.version import VERSION as __version__

__all__ = [
    "Diagnostics",
    "Prior",
    "ProximalPrior",
    "ReconError",
    "Reconstruction",
    "Settings",
    "SettingsError",
    "__version__",
    "reconstruct",
    "warm_up",
]
