"""The public function: k-space of one slice in, posterior summaries out."""

from __future__ import annotations

import time
from collections.abc import Sequence
from typing import Any

import numpy as np

from recon_core.model.measurement import Measurement
from recon_core.model.prior import Prior
from recon_core.result import Progress, Reconstruction
from recon_core.settings import Settings

# A slice is sampled again without the samples that its residual shows to be bad, within these limits.
_ATTEMPTS, _MOST_REJECTED = 4, 0.15


def reconstruct(
    kspace: np.ndarray,
    mask: np.ndarray | None = None,
    settings: Settings | None = None,
    *,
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
        sensitivities=sensitivities,
        reference=reference,
        reference_mask=reference_mask,
        noise_covariance=noise_covariance,
        output_shape=output_shape,
        stream=stream,
    )
    return solve(measurement, settings, progress, prior)


def solve(
    measurement: Measurement, settings: Settings, progress: Progress | None = None, prior: Prior | None = None
) -> Reconstruction:
    """`reconstruct` for a measurement that is ready. This is the work that the entrances give to their workers."""
    started = time.monotonic()
    # These load the compiler, which a caller who only wants the options or a help text should not wait for.
    from recon_core.inference.driver import run_chains
    from recon_core.inference.problem import build_problem
    from recon_core.inference.summary import summarise
    from recon_core.numerics.blas import single_threaded_blas

    with single_threaded_blas():
        for attempt in range(1, _ATTEMPTS + 1):
            problem = build_problem(measurement, settings, prior)
            run = run_chains(problem, settings, progress)
            seconds = time.monotonic() - started
            faults = run.residuals.faults()
            measurement = problem.inspection.measurement.rejecting(faults)
            has_time = settings.max_seconds is None or seconds * (1 + 1 / attempt) < settings.max_seconds
            if not (faults.any() and has_time and measurement.rejected_share <= _MOST_REJECTED):
                break
        return summarise(problem, run, settings, seconds)


def warm_up() -> None:
    """Import everything, and compile every kernel or load it from the disk cache."""
    from recon_core.simulation import shepp_logan, simulate_kspace

    kspace = simulate_kspace(shepp_logan((24, 24)), coils=3, noise_std=1).kspace
    extras = {"prior": "learned", "contrast_recovery": True}
    for options in ({"map_sets": 2}, {"prior": "wavelet"}, {"sampler": "split-gibbs"}, extras):
        reconstruct(kspace, None, Settings(max_steps=40).updated(options))
