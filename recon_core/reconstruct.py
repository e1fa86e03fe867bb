"""The public functions: k-space of one slice in, posterior summaries out."""

from __future__ import annotations

import time
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from recon_core.errors import ReconError
from recon_core.model.measurement import Measurement
from recon_core.model.prior import Prior
from recon_core.model.stack import Piece, Stack, kind_of_series, window_of
from recon_core.numerics.fourier import resize, to_image, to_kspace
from recon_core.result import Progress, Reconstruction
from recon_core.settings import Settings


def reconstruct(
    kspace: np.ndarray,
    mask: np.ndarray | None = None,
    settings: Settings | None = None,
    *,
    trajectory: np.ndarray | None = None,
    sensitivities: np.ndarray | None = None,
    reference: np.ndarray | None = None,
    reference_mask: np.ndarray | None = None,
    noise_covariance: np.ndarray | None = None,
    output_shape: tuple[int, int] | None = None,
    stream: Sequence[int] = (),
    progress: Progress | None = None,
    **options: Any,
) -> Reconstruction:
    """Sample the posterior of one slice, and return its mean, its standard deviation and diagnostics.

    The model is that of Eldaly, Figini and Alexander, "Trustworthy MRI reconstruction via Bayesian uncertainty
    quantification with sparsity prior models"; docs/model.md says where this one differs.

    Args:
        kspace: axes (coil, ky, kx) or (ky, kx), centred on index n // 2, whitened or not.
        mask: axes (ky, kx) or (ky,). True where measured, or how many measurements each sample is the mean of.
            By default, samples that are zero in every coil are unmeasured.
        settings: the options; keywords such as `prior="tv"` or `seed=1` override them. `prior` may also be an
            instance of your own subclass of `Prior`.
        trajectory: for a radial or spiral scan, axes (shot, sample, 2): (kx, ky) in cycles per field of view.
            `kspace` then has axes (coil, shot, sample), and `mask` (shot, sample) or (shot,). The images are of
            `output_shape`, or else just fine enough for the trajectory.
        sensitivities: coil maps (coil, y, x), or two sets (set, coil, y, x), used as given.
            By default ESPIRiT finds them.
        reference, reference_mask: centred k-space of the same field of view, for the coil maps alone.
        noise_covariance: E[n nᴴ] (coil, coil) of one complex sample. By default it is estimated from the data.
        output_shape: (y, x) to which every sample is interpolated, over the same field of view.
        stream: non-negative integers, such as a slice's counters, that pick the random stream beside the seed.
        progress: called with the steps done and the most there may be. What it raises ends the reconstruction.

    Raises:
        ReconError: the input or an option cannot be used; the message says why.
    """
    prior = options.pop("prior") if isinstance(options.get("prior"), Prior) else None
    settings = (settings or Settings()).updated(options)
    measurement = Measurement.of(
        kspace,
        mask,
        trajectory=trajectory,
        sensitivities=sensitivities,
        reference=reference,
        reference_mask=reference_mask,
        noise_covariance=noise_covariance,
        output_shape=output_shape,
        stream=stream,
    )
    fitted = _with_fitted_trajectories([measurement], settings)[0]
    return _cropped(solve(fitted, settings, progress, prior), measurement.output_shape)


def reconstruct_frames(
    kspace: Sequence[np.ndarray] | np.ndarray,
    mask: Sequence[np.ndarray] | np.ndarray | None = None,
    settings: Settings | None = None,
    *,
    trajectory: Sequence[np.ndarray] | np.ndarray | None = None,
    sensitivities: np.ndarray | None = None,
    reference: np.ndarray | None = None,
    reference_mask: np.ndarray | None = None,
    noise_covariance: np.ndarray | None = None,
    output_shape: tuple[int, int] | None = None,
    **options: Any,
) -> list[Reconstruction]:
    """Sample the frames of one slice together, and return a result for each. Their errors are correlated in time.

    `kspace`, `mask` and `trajectory` hold, for each frame, what `reconstruct` takes; the rest is shared. The option
    `joint` says what the frames are: "phase" for one cardiac cycle, "contrast" for echoes, and by default any series.
    """
    prior = options.pop("prior") if isinstance(options.get("prior"), Prior) else None
    settings, count = (settings or Settings()).updated(options), len(kspace)
    for name, values in (("masks", mask), ("trajectories", trajectory)):
        if values is not None and len(values) != count:
            raise ReconError(f"there are {count} frames of k-space, and {len(values)} {name}")
    frames = [
        Measurement.of(
            samples,
            None if mask is None else mask[index],
            trajectory=None if trajectory is None else trajectory[index],
            sensitivities=sensitivities,
            reference=reference,
            reference_mask=reference_mask,
            noise_covariance=noise_covariance,
            output_shape=output_shape,
            stream=[index],
        )
        for index, samples in enumerate(kspace)
    ]
    if len({(len(frame.kspace), frame.shape) for frame in frames}) != 1:
        raise ReconError("there must be frames, and all of them must have the same coils and the same matrix")
    fitted, results = _with_fitted_trajectories(frames, settings), list[Reconstruction]()
    while (first := len(results)) < count:
        window = window_of(first, count) if settings.couples else Piece(*[range(first, first + 1)] * 2)
        kind = kind_of_series(settings.joint, len(window.solved) == count)
        stack = Stack(tuple(fitted[index] for index in window.solved), kind, window.within)
        results += solve_stack(stack, settings, None, prior)
    return [_cropped(result, frames[0].output_shape) for result in results]


def _with_fitted_trajectories(frames: list[Measurement], settings: Settings) -> list[Measurement]:
    if frames[0].trajectory is None:
        return frames
    from recon_core.calibration.merging import merged
    from recon_core.calibration.trajectory_fit import TrajectoryFit

    return list(map(TrajectoryFit.of(merged(frames), settings.gradient_delays).applied_to, frames))


def _cropped(result: Reconstruction, shape: tuple[int, int]) -> Reconstruction:
    images: dict[str, Any] = {
        name: resize(one, shape) for name, one in vars(result).items() if isinstance(one, np.ndarray)
    }
    return replace(result, **images)


def solve(
    measurement: Measurement, settings: Settings, progress: Progress | None = None, prior: Prior | None = None
) -> Reconstruction:
    """`reconstruct` for a measurement that is ready. This is the work that the entrances give to their workers."""
    started = time.monotonic()
    # This loads the compiler, which a caller who only wants the options or a help text should not wait for.
    from recon_core.inference.solving import results_of

    return results_of(measurement, settings, progress, prior, started)[0]


def solve_stack(
    stack: Stack, settings: Settings, progress: Progress | None = None, prior: Prior | None = None
) -> list[Reconstruction]:
    """`solve` for frames or planes that share a posterior. There is a result for each kept member."""
    started = time.monotonic()
    from recon_core.inference.solving import results_of

    return results_of(stack if len(stack.members) > 1 else stack.members[0], settings, progress, prior, started)


def warm_up() -> None:
    """Import everything, and compile every kernel or load it from the disk cache."""
    from recon_core.simulation import radial_trajectory, sample_along, shepp_logan, simulate_kspace

    kspace = simulate_kspace(shepp_logan((24, 24)), coils=3, noise_std=1).kspace
    extras = {"prior": "learned", "contrast_recovery": True}
    for options in ({"map_sets": 2}, {"prior": "wavelet"}, {"sampler": "split-gibbs"}, extras):
        reconstruct(kspace, None, Settings(max_steps=40).updated(options))
    in_air = np.pad(np.ones((8, 8)), 12)
    reconstruct(to_kspace(100 * in_air), sensitivities=in_air, noise_std=1, max_steps=20)
    points = radial_trajectory(24, 16)
    spokes = sample_along(to_image(kspace), points)
    reconstruct_frames([spokes] * 3, trajectory=[points] * 3, max_steps=20)
    solve_stack(Stack((Measurement.of(kspace),) * 2, "planes", range(2)), Settings(max_steps=20))
