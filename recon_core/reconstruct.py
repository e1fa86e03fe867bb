"""The public function: k-space of one slice in, posterior summaries out."""

from __future__ import annotations

import time
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from recon_core.errors import ReconError
from recon_core.model.measurement import read_covariance, read_measurement, read_sensitivities
from recon_core.numerics.fourier import resample_nearest
from recon_core.result import Reconstruction
from recon_core.settings import Settings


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
    progress: Callable[[int, int], None] | None = None,
    **options: Any,
) -> Reconstruction:
    """Sample the posterior of one slice, and return its mean, its standard deviation and diagnostics.

    The model is that of Eldaly, Figini and Alexander, "Trustworthy MRI reconstruction via Bayesian uncertainty
    quantification with sparsity prior models"; docs/model.md says where this one differs.

    Args:
        kspace: axes (coil, ky, kx) or (ky, kx), centred on index n // 2, whitened or not.
        mask: axes (ky, kx) or (ky,). True where measured, or how many measurements each sample is the mean of.
            By default, samples that are zero in every coil are unmeasured.
        settings: the options; keywords such as `prior="tv"` or `seed=1` override them.
        sensitivities: coil maps (coil, y, x), used as given. By default ESPIRiT finds them.
        reference, reference_mask: centred k-space of the same field of view, for the coil maps alone.
        noise_covariance: E[n nᴴ] (coil, coil) of one complex sample. By default it is estimated from the data.
        output_shape: (y, x) to which every sample is interpolated, over the same field of view.
        stream: non-negative integers, such as a slice's counters, that pick the random stream beside the seed.
        progress: called with the steps done and the most there may be. What it raises ends the reconstruction.

    Raises:
        ReconError: the input or an option cannot be used; the message says why.
    """
    started = time.monotonic()
    settings = (settings or Settings()).updated(options)
    measurement = read_measurement(kspace, mask)
    shape = tuple(measurement.counts.shape if output_shape is None else output_shape)
    if len(shape) != 2 or min(shape) < 1:
        raise ReconError(f"the output shape must be two positive sizes, not {shape}")
    maps = None if sensitivities is None else read_sensitivities(sensitivities, measurement.kspace.shape)
    reference_scan = None if reference is None else read_measurement(reference, reference_mask, "the reference")
    covariance = None if noise_covariance is None else read_covariance(noise_covariance, measurement)

    # These load the compiler, which a caller who only wants the options or a help text should not wait for.
    from recon_core.inference.driver import Regions, run_chains
    from recon_core.inference.problem import build_problem
    from recon_core.inference.summary import summarise
    from recon_core.numerics.blas import single_threaded_blas

    with single_threaded_blas():
        problem = build_problem(measurement, settings, maps, reference_scan, covariance)
        tissue = problem.calibration.tissue
        shown = resample_nearest(tissue, shape)
        regions = Regions(np.ascontiguousarray(tissue.T), shown.T if shown.any() else ~shown.T)
        run = run_chains(problem.posterior, settings, regions, problem.noise_range, tuple(map(int, stream)), progress)
        return summarise(problem, run, settings, time.monotonic() - started)


def warm_up() -> None:
    """Import everything, and compile every kernel or load it from the disk cache."""
    from recon_core.simulation import shepp_logan, simulate_kspace

    kspace = simulate_kspace(shepp_logan((24, 24)), coils=3, noise_std=1).kspace
    for options in ({}, {"prior": "wavelet"}, {"sampler": "split-gibbs"}):
        reconstruct(kspace, None, Settings(max_steps=40).updated(options))
