"""The point estimates that the samplers are compared with."""

from recon_core.baselines.admm import admm_tv, admm_wavelet
from recon_core.baselines.direct import zero_filled

__all__ = ["admm_tv", "admm_wavelet", "zero_filled"]
