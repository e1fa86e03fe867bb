"""Reconstruct k-space that is held in an array, and check the error bars against the known truth."""

import numpy as np

import recon_core
from recon_core.simulation import regular_lines_mask, shepp_logan, simulate_kspace

truth = shepp_logan((96, 96))
kspace = simulate_kspace(truth, coils=8, noise_std=3).kspace  # axes (coil, ky, kx), centred
mask = regular_lines_mask(truth.shape, acceleration=3)

result = recon_core.reconstruct(kspace, mask, credible_interval=0.9)

held = (result.lower <= truth) & (truth <= result.upper)
print(f"NRMSE: {np.linalg.norm(result.mean - truth) / np.linalg.norm(truth):.3f}")
print(f"Held by the 90% intervals: {held[truth > 0].mean():.3f}")
