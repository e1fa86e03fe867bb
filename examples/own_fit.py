"""A signal model of your own: T1 from spoiled gradient echoes at several flip angles."""

import numpy as np

from recon_core import Fit, reconstruct_map
from recon_core.simulation import brain, regular_lines_mask, simulate_kspace

TR = 15.0  # ms


class VariableFlipAngle(Fit):
    """S / sin α = E · S / tan α + a constant, with E = exp(−TR / T1). The steps are the flip angles in degrees."""

    title = "T1"
    unit = "ms"

    def values(self, signals: np.ndarray, std: np.ndarray) -> np.ndarray:
        angles = np.radians(self.steps)[:, None, None]
        x, y = signals / np.tan(angles), signals / np.sin(angles)
        x -= x.mean(0)
        return -TR / np.log((x * y).sum(0) / (x * x).sum(0))


density, angles = brain((80, 72)), [4, 20]
t1 = 1800 - 5 * density
recovery = np.exp(-TR / t1)
images = [20 * density * np.sin(a) * (1 - recovery) / (1 - recovery * np.cos(a)) for a in np.radians(angles)]
kspace = [simulate_kspace(image, 8, 2, seed=seed).kspace for seed, image in enumerate(images)]

found = reconstruct_map(kspace, [regular_lines_mask(t1.shape, 2)] * 2, fit=VariableFlipAngle(angles))

tissue = (density > 60) & np.isfinite(found.mean)
error = np.abs(found.mean - t1)[tissue]
print(f"Median error of T1, as a share: {np.median(error / t1[tissue]):.3f}")
print(f"Held by the 90% intervals: {np.mean(error < 1.645 * found.std[tissue]):.3f}")
