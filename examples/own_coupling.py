"""Add a coupling: frames that show nearly the same object, and are drawn towards their mean.

A coupling is a class that makes the prior across its members, and one entry in the catalogue. The entry names the
counter in which a file's frames differ, and becomes a value of the option `joint`. docs/method/architecture.md has the
rest.
"""

from dataclasses import dataclass

import numpy as np

import recon_core
from recon_core.catalogue import COUPLINGS, CouplingEntry
from recon_core.model.coupling import Coupling
from recon_core.priors.wrapping import WrappingPrior
from recon_core.simulation import asymmetric_object, regular_lines_mask, simulate_kspace
from recon_core.simulation.kspace import complex_noise


@dataclass(frozen=True)
class NearTheirMean(WrappingPrior):
    """U = U₂(√n · mean) + ½ ‖frames − mean‖², for n frames. √n · mean has the noise of one frame."""

    def workspace(self, shape):
        return self.prior.workspace((1, *shape[1:]))

    def curvature(self):
        return max(self.prior.curvature(), 1.0)

    def add_gradient(self, image, out, workspace):
        mean, root = image.mean(0, keepdims=True), len(image) ** 0.5
        gradient = np.zeros_like(mean)
        self.prior.add_gradient(root * mean, gradient, workspace)
        out += gradient / root + image - mean

    def statistics(self, image, tissue, workspace):
        scaled = len(image) ** 0.5 * image.mean(0, keepdims=True)
        return self.prior.statistics(scaled, tissue.max(0, keepdims=True), workspace)


class Alike(Coupling):
    def prior(self, prior, count):
        return NearTheirMean(prior)


COUPLINGS["alike"] = CouplingEntry(f"{__name__}:Alike", counter="set")  # the registration

if __name__ == "__main__":
    truth = asymmetric_object((48, 64))
    clean = simulate_kspace(truth, coils=4).kspace
    kspace = clean + complex_noise((4, *clean.shape), 6, np.random.default_rng(0))
    masks = [regular_lines_mask(truth.shape, 4, centre=16, offset=frame) for frame in range(4)]
    for joint in ("none", "alike"):
        means = np.array([result.mean for result in recon_core.reconstruct_frames(kspace, masks, joint=joint)])
        print(f"NRMSE with joint = {joint}: {np.linalg.norm(means - truth) / (2 * np.linalg.norm(truth)):.3f}")
