"""An object larger than the field of view needs two sets of coil maps. They are chosen without being asked for."""

import numpy as np

import recon_core
from recon_core.numerics.fourier import to_image, to_kspace
from recon_core.simulation import fold_over, regular_lines_mask, shepp_logan, simulate_kspace

scan = simulate_kspace(shepp_logan((128, 96)), coils=8, noise_std=1)
kspace = to_kspace(fold_over(to_image(scan.kspace), rows=80))
mask = regular_lines_mask((80, 96), acceleration=2)
truth = np.linalg.norm(fold_over(scan.sensitivities * scan.image, rows=80), axis=0)  # a full scan would fold too

for sets in (1, "auto"):
    mean, std, diagnostics = recon_core.reconstruct(kspace, mask, map_sets=sets)
    print(f"NRMSE with {diagnostics.map_sets} set(s): {np.linalg.norm(mean - truth) / np.linalg.norm(truth):.3f}")
