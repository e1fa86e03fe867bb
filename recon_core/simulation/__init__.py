"""Objects, coils, sampling masks and trajectories with a known truth, for experiments and tests."""

from recon_core.simulation.anatomy import brain
from recon_core.simulation.coils import coil_sensitivities
from recon_core.simulation.echo_planar import echo_planar_lines, odd_even_phase
from recon_core.simulation.heartbeat import beating
from recon_core.simulation.kspace import SimulatedSlice, fold_over, simulate_kspace
from recon_core.simulation.masks import MASK_KINDS, regular_lines_mask, sampling_mask
from recon_core.simulation.motion import echo_trains, in_pose, moving_kspace
from recon_core.simulation.phantoms import asymmetric_object, noisy_shepp_logan, shepp_logan
from recon_core.simulation.trajectories import radial_trajectory, sample_along, spiral_trajectory

__all__ = [
    "MASK_KINDS",
    "SimulatedSlice",
    "asymmetric_object",
    "beating",
    "brain",
    "coil_sensitivities",
    "echo_planar_lines",
    "echo_trains",
    "fold_over",
    "in_pose",
    "moving_kspace",
    "noisy_shepp_logan",
    "odd_even_phase",
    "radial_trajectory",
    "regular_lines_mask",
    "sample_along",
    "sampling_mask",
    "shepp_logan",
    "simulate_kspace",
    "spiral_trajectory",
]
