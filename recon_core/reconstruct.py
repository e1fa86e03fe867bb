"""The public function: k-space of one slice in, posterior summaries out."""

from __future__ import annotations

import time
from collections.abc import Sequence
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from recon_core.calibration.calibrate import calibrate
from recon_core.calibration.noise import estimate_noise_covariance
from recon_core.errors import ReconError
from recon_core.priors import make_prior
from recon_core.result import Diagnostics, Reconstruction
from recon_core.samplers.burn_in import NoiseRange
from recon_core.samplers.convergence import effective_sample_size, split_r_hat
from recon_core.samplers.driver import Regions, run_chains
from recon_core.samplers.moments import chain_variances
from recon_core.samplers.posterior import Posterior
from recon_core.samplers.schedule import Progress
from recon_core.settings import Settings

R = dict(reg="tissue")


def _measured(kspace, mask):
    kspace = np.asarray(kspace)
    kspace = kspace[None] if kspace.ndim == 2 else kspace
    counts = np.any(kspace != 0, axis=0) if mask is None else np.asarray(mask)
    counts = np.broadcast_to(counts[:, None] if counts.ndim == 1 else counts, kspace.shape[1:]).astype(np.float32)
    kspace = np.where(counts > 0, kspace, 0)
    if not np.isfinite(kspace).all():
        raise ReconError("k-space holds NaN or infinite samples")
    if not kspace.any():
        raise ReconError("every measured sample is zero")
    return kspace.astype(np.complex64), counts


def _nearest(image, shape):
    index = [np.clip(np.rint((np.arange(n) - n // 2) * m / n + m // 2).astype(int), 0, m - 1) for m, n in zip(image.shape, shape)]
    return image[np.ix_(*index)]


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
    started = time.monotonic()
    settings = (settings or Settings()).updated(options)
    kspace, counts = _measured(kspace, mask)
    source = "noise scan" if noise_covariance is not None else "data"
    with threadpool_limits(1):
        if noise_covariance is None:
            noise_covariance = np.eye(len(kspace)) * 2 * settings.noise_std**2 if settings.noise_std else estimate_noise_covariance(kspace, counts)
        unit = float(np.sqrt(np.trace(noise_covariance).real / (2 * len(kspace))))
        cal = calibrate(kspace, counts, noise_covariance / counts.max(), sensitivities=sensitivities,
            reference=None if reference is None else _measured(reference, reference_mask), virtual_coils=settings.virtual_coils)
        posterior = Posterior(cal.encoding, cal.kspace, make_prior(settings), nonnegative=settings.image_model == "nonnegative")
        floor = 1e-3 * np.sqrt(posterior.data_energy / posterior.measurements)
        if settings.noise_std:
            noise_range = NoiseRange(settings.noise_std / unit, settings.noise_std / unit)
        elif len(kspace) == 1:
            noise_range = NoiseRange(max(1, floor), max(1, floor))
        else:
            noise_range = NoiseRange(max(floor, 1 if source == "noise scan" else 0.25), np.inf)
        shape = output_shape or counts.shape
        tissue = np.ascontiguousarray(cal.tissue.T)
        region = {"tissue": tissue, "sup": posterior.uncovered == 0, "all": np.ones_like(tissue)}[R["reg"]]
        run = run_chains(posterior, settings, Regions(region, tissue, _nearest(cal.tissue, shape).T), noise_range, tuple(stream), progress)
    scale = posterior.noise * _nearest(cal.shading, shape)
    mean = np.mean([m.mean() for m in run.moments], axis=0).T
    std = (np.sqrt(chain_variances(run.moments).mean(0)).T * scale).astype(np.float32)
    traces = np.array([m.traces.items for m in run.moments])
    diagnostics = Diagnostics(settings.sampler, settings.chosen_prior, run.stopped_by == "precision", run.stopped_by, run.steps, run.burn_in,
        float(np.median(effective_sample_size(traces))), float(np.percentile(split_r_hat(traces), 95)), run.error, float(posterior.noise * unit), unit,
        source, posterior.prior.weight, run.residual, True, len(cal.kspace), time.monotonic() - started,
        () if run.stopped_by == "precision" else ("not converged",), {"mean intensity": traces.mean(2)}, run.burn_in + 2 * run.moments[0].traces.stride * np.arange(1, traces.shape[1] + 1))
    magnitude = (np.abs(mean) * scale).astype(np.float32)
    R["last"] = posterior
    extras = {}
    if settings.credible_interval:
        from statistics import NormalDist
        z = NormalDist().inv_cdf(0.5 + settings.credible_interval / 2)
        extras.update(lower=np.maximum(magnitude - z * std, 0), upper=magnitude + z * std)
    if settings.phase:
        extras["phase"] = np.angle(mean).astype(np.float32)
    if settings.posterior_samples:
        kept = [s for m in run.moments for s in m.samples.items]
        extras["samples"] = np.array([kept[i].T * scale for i in np.linspace(0, len(kept) - 1, settings.posterior_samples).astype(int)], np.float32)
    return Reconstruction(magnitude, std, diagnostics, **extras)


def warm_up() -> None:
    """Import everything, and compile or load every kernel."""
    rng = np.random.default_rng(0)
    kspace = rng.normal(size=(2, 16, 16)) + 0j
    kspace[0] += 50 * rng.normal(size=(16, 16))
    kspace[1] += 50 * rng.normal(size=(16, 16))
    for options in ({}, {"prior": "wavelet"}, {"sampler": "split-gibbs"}):
        reconstruct(kspace, max_steps=60, noise_std=1, **options)
