"""Image priors, one a file."""

from recon_core.model.prior import Prior
from recon_core.priors.adaptive import AdaptivePrior
from recon_core.priors.piecewise import PiecewiseConstant
from recon_core.priors.total_variation import TotalVariation
from recon_core.priors.wavelet import WaveletSparsity
from recon_core.settings import Settings


def make_prior(settings: Settings) -> Prior:
    """The prior that these settings ask for."""
    if settings.chosen_prior == "tv":
        return TotalVariation(settings.prior_weight)
    if settings.chosen_prior == "wavelet":
        return WaveletSparsity(settings.prior_weight, settings.wavelet, settings.wavelet_levels)
    if settings.chosen_prior == "piecewise":
        return PiecewiseConstant(settings.prior_weight)
    return AdaptivePrior(settings.prior_weight)
