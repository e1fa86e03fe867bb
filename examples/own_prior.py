"""Add a prior from outside the package, and sample with it.

A prior needs two methods: its gradient, and a bound on its curvature. Images reach it as float32 arrays with axes
(component, part, x, y), in units of the noise's standard deviation. docs/method/architecture.md has the optional
methods.
"""

from dataclasses import dataclass

import numpy as np

import recon_core
from recon_core.baselines import zero_filled
from recon_core.simulation import asymmetric_object, regular_lines_mask, simulate_kspace


@dataclass(frozen=True)
class CauchyDifferences(recon_core.Prior):
    """U(x) = (τ/2) Σ log(ε² + d²), over the differences d between neighbouring pixels."""

    weight: float = 1.5  # τ
    width: float = 2.0  # ε

    def curvature(self) -> float:
        return 8 * self.weight / self.width**2

    def add_gradient(self, image: np.ndarray, out: np.ndarray, workspace: None) -> None:
        for axis in (-2, -1):
            difference = image - np.roll(image, 1, axis)
            force = self.weight * difference / (self.width**2 + difference**2)
            out += force - np.roll(force, -1, axis)


if __name__ == "__main__":
    truth = asymmetric_object((64, 80))
    kspace = simulate_kspace(truth, coils=8, noise_std=4).kspace
    mask = regular_lines_mask(truth.shape, acceleration=3, centre=16)

    mean, std, diagnostics = recon_core.reconstruct(kspace, mask, prior=CauchyDifferences())

    for name, image in (("zero filling", np.abs(zero_filled(kspace, mask))), (diagnostics.prior, mean)):
        print(f"NRMSE of {name}: {np.linalg.norm(image - truth) / np.linalg.norm(truth):.3f}")
