"""Add a correction: a receiver whose phase drifts during the scan, by an amount that burn-in finds.

A correction is a class that wraps the encoding, and one entry in the catalogue. docs/method/architecture.md has the
rest.
"""

from dataclasses import dataclass, replace

import numpy as np

import recon_core
from recon_core.catalogue import CORRECTIONS, Entry
from recon_core.model.correction import Correction
from recon_core.model.wrapping import WrappingEncoding
from recon_core.simulation import asymmetric_object, radial_trajectory, sample_along, simulate_kspace
from recon_core.simulation.kspace import complex_noise


@dataclass(frozen=True, eq=False)
class Drifting(WrappingEncoding):
    when: np.ndarray  # of each row: from −½ at the first shot to ½ at the last
    drift: float = 0.0  # in radians over the whole scan

    @property
    def turns(self):
        return np.exp(1j * self.drift * self.when)

    def refined(self, image, residual):
        """One Gauss-Newton step, unless it is too small to matter."""
        slope = 1j * self.when * self.forward(image)
        step = float(np.vdot(slope, self.weights * residual).real / np.vdot(slope, self.weights * slope).real)
        return replace(self, drift=self.drift + step) if abs(step) > 0.005 else self

    def parameters(self):
        return super().parameters() | {"drift": self.drift}

    def findings(self):
        text = f"The phase drifts by {self.drift:.2f} rad during the scan, which was corrected."
        return super().findings() + [recon_core.Finding("drift", "mended", text)] * (abs(self.drift) > 0.05)


class Drift(Correction):
    def encoding(self, plain, sampling):
        shots = sampling.shots[:, :1]
        return Drifting(plain, shots / shots.max() - 0.5)


if __name__ == "__main__":
    truth, points = asymmetric_object((64, 64)), radial_trajectory(64, 48, golden=True)
    scan = simulate_kspace(truth, coils=6)
    samples = sample_along(scan.sensitivities * scan.image, points) * np.exp(1.2j * np.linspace(0, 1, 48))[:, None]
    samples += complex_noise(samples.shape, 2, np.random.default_rng(0))

    plain = recon_core.reconstruct(samples, trajectory=points, gradient_delays=False)
    CORRECTIONS["drift"] = Entry(f"{__name__}:Drift")  # the registration
    corrected = recon_core.reconstruct(samples, trajectory=points, gradient_delays=False)

    for name, result in (("without", plain), ("with", corrected)):
        error = np.linalg.norm(result.mean - truth) / np.linalg.norm(truth)
        print(f"NRMSE {name} the correction, which is {result.diagnostics.verdict}: {error:.3f}")
    print(f"Drift found, in radians: {corrected.diagnostics.corrections['drift']:.3f}")
