"""Bayesian reconstruction of MRI on arrays: the posterior mean and its standard deviation."""

from typing import TYPE_CHECKING

from recon_core.exports import export_lazily
from recon_core.version import VERSION as __version__

if TYPE_CHECKING:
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

export_lazily(
    __name__,
    {
        "Diagnostics": "recon_core.result",
        "Estimate": "recon_core.regions",
        "Finding": "recon_core.findings",
        "Fit": "recon_core.model.fit",
        "Forecast": "recon_core.planning.forecast",
        "Outcome": "recon_core.planning.forecast",
        "ParameterMap": "recon_core.model.parameter_map",
        "Pose": "recon_core.result",
        "Prior": "recon_core.model.prior",
        "ProximalPrior": "recon_core.model.prior",
        "ReconError": "recon_core.errors",
        "Reconstruction": "recon_core.result",
        "Settings": "recon_core.settings",
        "SettingsError": "recon_core.errors",
        "box": "recon_core.regions",
        "circle": "recon_core.regions",
        "fit_map": "recon_core.mapping",
        "measure_regions": "recon_core.regions",
        "plan_scan": "recon_core.planning.arrays",
        "reconstruct": "recon_core.reconstruct",
        "reconstruct_bands": "recon_core.echo_planar",
        "reconstruct_epi": "recon_core.echo_planar",
        "reconstruct_frames": "recon_core.reconstruct",
        "reconstruct_map": "recon_core.mapping",
        "reconstruct_repetitions": "recon_core.repetitions",
        "reconstruct_volume": "recon_core.reconstruct",
        "warm_up": "recon_core.reconstruct",
    },
)
