"""Convergence statistics, as in Vehtari, Gelman, Simpson, Carpenter and Bürkner (2021), without rank normalisation.

Traces have axes (chain, draw, pixel).
"""

import numpy as np

LARGEST_R_HAT = 1.2


def _halves(traces: np.ndarray) -> np.ndarray:
    half = traces.shape[1] // 2
    return np.concatenate([traces[:, :half], traces[:, -half:]]).astype(float)


def _variances(halves: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mean variance within a chain, and the estimate of the whole variance."""
    draws = halves.shape[1]
    within = np.maximum(halves.var(1, ddof=1).mean(0), 1e-30)
    return within, within * (draws - 1) / draws + halves.mean(1).var(0, ddof=1)


def split_r_hat(traces: np.ndarray) -> np.ndarray:
    """Split R-hat of each pixel."""
    within, whole = _variances(_halves(traces))
    return np.sqrt(whole / within)


def worst_r_hat(traces: np.ndarray) -> float:
    """Split R-hat of all but the worst twentieth of the pixels."""
    return float(np.percentile(split_r_hat(traces), 95))


def effective_sample_size(traces: np.ndarray) -> np.ndarray:
    """Of each pixel's mean, by Geyer's initial monotone sequence."""
    halves = _halves(traces)
    chains, draws = halves.shape[:2]
    within, whole = _variances(halves)
    spectrum = np.fft.rfft(halves - halves.mean(1, keepdims=True), 2 * draws, axis=1)
    covariance = np.fft.irfft((np.abs(spectrum) ** 2).mean(0), axis=0)[:draws] / draws
    correlation = 1 - (within - covariance) / whole
    correlation[0] = 1
    pairs = correlation[: draws // 2 * 2].reshape(draws // 2, 2, -1).sum(1)
    time = 2 * np.maximum(np.minimum.accumulate(pairs), 0).sum(0) - 1
    # Of the first pair that is not positive, the even lag still counts if it is: this steadies antithetic chains.
    ending = np.take_along_axis(correlation, 2 * np.argmax(pairs <= 0, axis=0)[None], axis=0)[0]
    time += np.where((pairs <= 0).any(0), np.maximum(ending, 0), 0)
    return chains * draws / np.maximum(time, 1 / np.log10(chains * draws))


def deviation_error(variances: np.ndarray) -> float:
    """The relative RMS Monte Carlo error of the standard deviation, from the chains' own variances (chain, pixel)."""
    pooled = np.maximum(variances.mean(0), 1e-30)
    squared_error = variances.var(0, ddof=1) / len(variances) / (4 * pooled)
    return float(np.sqrt(squared_error.sum() / pooled.sum()))


def common_drift(moves: list[np.ndarray]) -> float:
    """The share of two chains' moves that they have in common: about 0 once both have forgotten their start."""
    first, second = moves[:2]
    return float(2 * np.sum(first * second) / max(np.sum(first**2 + second**2), 1e-30))
