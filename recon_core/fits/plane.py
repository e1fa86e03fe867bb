"""One plane of a map: fits the posterior mean and every sample, and marks the pixels that get no number."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from recon_core.errors import ReconError
from recon_core.fits.neighbours import borrowed, local_mean
from recon_core.model.fit import WIDEST_SHARE, Fit, deviation_of
from recon_core.numerics.boxes import box_mean
from recon_core.result import FIT_SAMPLES

_STRONGEST, _SECOND = 4.0, 1.5  # standard deviations that a pixel's two best frames must reach
_AIR = 0.02  # of the 99th percentile of the brightest frames
_FEWEST_TOGETHER = 3  # of 3×3 pixels
_MISFIT = 6.0  # χ² above this many of its own standard deviations, by Wilson and Hilferty's rule, is no chance
_WINDOW = 5  # pixels across, over which χ² is averaged
_CHUNK = 2**18  # values that are fitted at a time, which the cache holds


class Plane(NamedTuple):
    """Arrays end in (y, x). Values are NaN where there is no fit."""

    mean: np.ndarray
    std: np.ndarray
    samples: np.ndarray  #: of those that were asked for
    has_signal: np.ndarray
    is_misfit: np.ndarray  #: the model does not describe the pixel


@np.errstate(all="ignore")  # NaN marks the pixels without a fit
def fit_plane(fit: Fit, samples: np.ndarray, are_independent: bool) -> Plane:
    """`samples` are each frame's `Reconstruction.fit_samples`, axes (frame, sample, y, x)."""
    has_signal = _has_signal(samples)
    signals = np.asarray(fit.signals(samples))
    signals = signals.reshape(*signals.shape[:2], -1).take(np.flatnonzero(has_signal), -1)
    std = deviation_of(signals)
    values = _values(fit, signals, std, are_independent)
    residuals = fit.residuals(signals[:, 0], std, values[0])

    def image(pixels: np.ndarray, elsewhere: float = np.nan) -> np.ndarray:
        whole = np.full((*pixels.shape[:-1], *has_signal.shape), elsewhere, np.float32)
        whole[..., has_signal] = pixels
        return whole

    is_asked_for = np.isin(np.arange(1, len(values)), range(1 + FIT_SAMPLES, samples.shape[1]))
    mean = image(np.where(np.isfinite(values[0]), values[1:][~is_asked_for].mean(0), np.nan))
    deviations = image(values[1:]) - mean
    is_misfit = np.zeros_like(has_signal)
    if residuals is not None and (freedom := len(residuals) - fit.unknowns) > 0:
        allowed = np.hypot(std, fit.tolerance(signals[:, 0]))
        is_misfit = image(np.square(residuals / allowed).sum(0), 0) > _largest_misfit(freedom)
        reduced = image(np.square(residuals / std).sum(0) / freedom)
        deviations *= np.sqrt(np.maximum(local_mean(reduced, np.isfinite(reduced) & ~is_misfit, _WINDOW), 1))
    mean[is_misfit | ~_is_determined(fit, mean, _rms(deviations[~is_asked_for]))] = np.nan
    deviations[:, np.isnan(mean)] = np.nan
    if fit.noise_share:
        mean, deviations = borrowed(mean, deviations, ~is_asked_for, fit.noise_share)
    return Plane(mean, _rms(deviations[~is_asked_for]), mean + deviations[is_asked_for], has_signal, is_misfit)


def _rms(deviations: np.ndarray) -> np.ndarray:
    return np.sqrt(np.square(deviations).mean(0))


def _is_determined(fit: Fit, mean: np.ndarray, std: np.ndarray) -> np.ndarray:
    low, high = fit.bounds
    is_within = fit.is_cyclic | ((low <= mean) & (mean <= high))
    return np.isfinite(mean) & np.isfinite(std) & is_within & (std <= WIDEST_SHARE * (high - low))


def _has_signal(samples: np.ndarray) -> np.ndarray:
    """Whether two frames stand out from their error, and the pixel is neither a ghost in air nor a lone speck."""
    sizes = np.abs(samples[:, 0])
    ratios = np.sort(sizes * np.sqrt(2) / np.hypot(deviation_of(samples.real), deviation_of(samples.imag)), 0)
    brightness = sizes.max(0)
    is_bright = brightness > _AIR * np.percentile(brightness, 99)
    stands_out = (ratios[-1] > _STRONGEST) & (ratios[-min(2, len(ratios))] > _SECOND) & is_bright
    return stands_out & (9 * box_mean(stands_out, 3) > _FEWEST_TOGETHER - 0.5)


def _values(fit: Fit, signals: np.ndarray, std: np.ndarray, are_independent: bool) -> np.ndarray:
    """Axes (sample, pixel). Independent frames add a second set of samples, with every other frame's error mirrored.

    That is as likely as the first, and cancels much of what the frames' errors have in common by chance.
    """
    count, parts = signals.shape[1] + FIT_SAMPLES * are_independent, []
    size = max(_CHUNK // (len(signals) * count), 1)
    for start in range(0, signals.shape[-1], size):
        some = signals[..., start : start + size]
        if are_independent:
            mirrored = some[:, 1 : 1 + FIT_SAMPLES].copy()
            mirrored[1::2] = 2 * some[1::2, :1] - mirrored[1::2]
            some = np.concatenate([some, mirrored], 1)
        parts.append(np.asarray(fit.values(some, std[:, start : start + size]), np.float32))
        if parts[-1].shape != some.shape[1:]:
            name, shape = type(fit).__name__, parts[-1].shape
            raise ReconError(f"{name}.values must return axes (sample, pixel) of {some.shape[1:]}, not {shape}")
    return np.concatenate(parts, 1) if parts else np.zeros((count, 0), np.float32)


def _largest_misfit(freedom: int) -> float:
    variance = 2 / (9 * freedom)
    return freedom * (1 - variance + _MISFIT * variance**0.5) ** 3
