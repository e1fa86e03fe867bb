"""Bayesian reconstruction of MRI on arrays: the posterior mean and its standard deviation."""

from recon_core.echo_planar import reconstruct_bands, reconstruct_epi
from recon_core.errors import ReconError, SettingsError
from recon_core.findings import Finding
from recon_core.mapping import fit_map, reconstruct_map
from recon_core.model.fit import Fit
from recon_core.model.parameter_map import ParameterMap
from recon_core.model.prior import Prior, ProximalPrior
from recon_core.planning.arrays import plan_scan
from recon_core.planning.forecast import Forecast, Outcome
from recon_core.reconstruct import reconstruct, reconstruct_frames, reconstruct_volume, warm_up
from recon_core.regions import Estimate, box, circle, measure_regions
from recon_core.repetitions import reconstruct_repetitions
from recon_core.result import Diagnostics, Pose, Reconstruction
from recon_core.settings import Settings
from recon_core.version import VERSION as __version__

__all__ = [
    "Diagnostics",
    "Estimate",
    "Finding",
    "Fit",
    "Forecast",
    "Outcome",
    "ParameterMap",
    "Pose",
    "Prior",
    "ProximalPrior",
    "ReconError",
    "Reconstruction",
    "Settings",
    "SettingsError",
    "__version__",
    "box",
    "circle",
    "fit_map",
    "measure_regions",
    "plan_scan",
    "reconstruct",
    "reconstruct_bands",
    "reconstruct_epi",
    "reconstruct_frames",
    "reconstruct_map",
    "reconstruct_repetitions",
    "reconstruct_volume",
    "warm_up",
]
