"""The receiver noise: its covariance, estimated from the data where no noise scan exists, and whitening."""

import numpy as np

from recon_core.errors import ReconError
from recon_core.numerics.fourier import to_image
from recon_core.numerics.power import energy

_PIECE = 32  # samples of a shot that are transformed together
_BANDS = 32  # along the readout; the quietest are taken to lie in air
# Mean variance over harmonic mean: about what whitening would gain. Data without a noise scan are often white
# already, and an estimate picks up faint ghosts, which a small gain does not make up for.
_WORTH_WHITENING = 1.2
_FEWEST_SAMPLES = 32  # of each coil, to contradict a noise scan


def estimate_noise_covariance(samples: np.ndarray) -> np.ndarray:
    """E[n nᴴ] of one complex sample, from those of `quiet_lines` or `quiet_pieces`.

    Noise is flat across k-space and signal is not: where signal remains, the coils' correlations cannot be trusted,
    and the result is white at the level of the quietest ones.
    """
    flat = _is_flat(samples)
    covariance = _covariance(samples if flat else samples[:, : (samples.shape[1] + 1) // 2])
    variances = np.linalg.eigvalsh(covariance)
    if not flat:
        return np.eye(len(covariance)) * np.quantile(variances, 0.25)
    if _are_proportional(covariance, np.eye(len(covariance))):
        return np.eye(len(covariance)) * variances.mean()
    return covariance


def quiet_pieces(samples: np.ndarray, counts: np.ndarray, points: np.ndarray) -> np.ndarray:
    """`quiet_lines` for samples (coil, shot, sample) along a trajectory, with pieces of shots in place of lines."""
    counts = counts.astype(np.float32)
    length = int(np.clip(np.count_nonzero(counts, axis=1).max() // 8, 1, _PIECE))
    used = counts.shape[1] // length * length
    counts, radius = (values[:, :used].reshape(-1, length) for values in (counts, np.linalg.norm(points, axis=-1)))
    whole = np.asarray(counts.all(1) if counts.all(1).any() else counts.any(1))
    outer = _outermost(whole, radius.mean(1), -(-whole.sum() // 3))
    pieces = _take(samples[..., :used].reshape(len(samples), -1, length), outer) * np.sqrt(counts[outer])
    hybrid = to_image(pieces.astype(complex), axes=(-1,))
    return _quietest_inside(hybrid) if length >= 8 else hybrid


def _quietest_inside(hybrid: np.ndarray) -> np.ndarray:
    """A receiver's filter dims the noise towards both ends of the readout, so the middle is taken if it can be."""
    margin = hybrid.shape[-1] // 6
    power, inner = energy(hybrid).mean(0), slice(margin, -margin)
    samples, middle = _quietest_bands(hybrid, power), _quietest_bands(hybrid[..., inner], power[inner])
    return middle if _is_flat(middle) and _are_proportional(_covariance(middle), _covariance(samples)) else samples


def quiet_lines(kspace: np.ndarray, mask: np.ndarray) -> np.ndarray:
    """The samples with least signal, axes (coil, outermost first, position), scaled to the noise of one measurement.

    `kspace` has axes (coil, ..., kx) and is centred; `mask` counts the measurements of each sample. The outer
    lines are transformed along the readout and their quietest bands taken, which usually lie in air. A mask without
    whole lines leaves only the outermost samples.
    """
    counts = np.broadcast_to(mask, kspace.shape[1:]).astype(np.float32)
    axes = np.ix_(*[(np.arange(size) - size // 2) / size for size in counts.shape])
    radius = np.sqrt(sum(axis**2 for axis in axes))
    measured = counts > 0
    lines = np.asarray(measured.any(-1))
    common = measured[lines].all(0)
    if common.sum() >= max(0.5 * measured[lines].any(0).sum(), 8):
        outer = _outermost(lines, radius[..., counts.shape[-1] // 2], (lines.sum() + 1) // 2)
        chosen = _take(kspace, outer) * np.sqrt(counts[outer])
        return _quietest_inside(to_image((chosen if common.all() else chosen[..., common]).astype(complex), (-1,)))
    outer = _outermost(measured, radius, max(measured.sum() // 4, 1))
    return (_take(kspace, outer) * np.sqrt(counts[outer])).astype(complex)[..., None]


def _outermost(among: np.ndarray, radius: np.ndarray, count: int) -> tuple[np.ndarray, ...]:
    """Indices of the `count` true entries of largest radius, outermost first."""
    order = np.argsort(-radius[among], kind="stable")[:count]
    return tuple(indices[order] for indices in np.nonzero(among))


def _take(kspace: np.ndarray, indices: tuple[np.ndarray, ...]) -> np.ndarray:
    return np.array([coil[indices] for coil in kspace])


def _is_flat(samples: np.ndarray) -> bool:
    """Whether samples (coil, outermost first, position) are, within chance, as strong further in as further out."""
    half = samples.shape[1] // 2
    if half == 0:
        return True
    outer, inner = (part.mean() for part in np.split(energy(samples), [half]))
    return bool(inner <= outer * (1.3 + 4 / np.sqrt(half * samples.shape[2])))


def _quietest_bands(hybrid: np.ndarray, profile: np.ndarray) -> np.ndarray:
    """The positions of (coil, line, position) whose power, which is the `profile`, is the lowest within chance."""
    count = int(np.clip(hybrid[0].size // 64, 1, min(_BANDS, hybrid.shape[-1])))
    bands = np.array_split(hybrid, count, axis=-1)
    power = np.array([band.mean() for band in np.array_split(profile, count)])
    ceiling = np.quantile(power, 0.1) * (1 + 4 / np.sqrt(bands[-1][0].size))
    return np.concatenate([band for band, level in zip(bands, power, strict=True) if level <= ceiling], axis=-1)


def _are_proportional(covariance: np.ndarray, other: np.ndarray) -> bool:
    ratios = np.linalg.eigvals(np.linalg.pinv(other) @ covariance).real
    return bool(ratios.min() > 0 and ratios.mean() * np.mean(1 / ratios) < _WORTH_WHITENING)


def _covariance(samples: np.ndarray) -> np.ndarray:
    """Of samples (coil, ...), pulled towards a multiple of the identity as far as chance explains its departure.

    This is oracle-approximating shrinkage (Chen, Wiesel, Eldar and Hero, 2010).
    """
    samples = samples.reshape(len(samples), -1)
    covariance = samples @ samples.conj().T / samples.shape[1]
    total = np.trace(covariance).real
    target = np.eye(len(covariance)) * total / len(covariance)
    departure = np.sum(np.abs(covariance - target) ** 2)
    share = min(1.0, total**2 / (samples.shape[1] * departure)) if departure > 0 else 1.0
    return (1 - share) * covariance + share * target


def whitening(covariance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The matrix (white, coil) that leaves unit variance in each real part, and its inverse (coil, white).

    Directions without noise, such as a dead or duplicated channel, are dropped.
    """
    if not np.isfinite(covariance).all():
        raise ReconError("the noise covariance holds NaN or infinite values")
    variances, directions = np.linalg.eigh((covariance + covariance.conj().T) / 4)
    if variances[-1] <= 0:
        raise ReconError("the noise covariance is zero or negative")
    live = variances > 1e-6 * variances[-1]
    deviations, directions = np.sqrt(variances[live]), directions[:, live]
    return (directions / deviations).conj().T, directions * deviations


def noise_gain(samples: np.ndarray, covariance: np.ndarray) -> float:
    """The noise level of these quiet samples over that of `covariance`.

    It is 1 unless they behave as noise does: flat across k-space, and white under that covariance.
    """
    white = np.tensordot(whitening(covariance)[0], samples, 1)
    is_noise = (
        white[0].size >= _FEWEST_SAMPLES
        and _is_flat(white)
        and _are_proportional(_covariance(white), np.eye(len(white)))
    )
    return float(np.sqrt(energy(white).mean() / (2 * len(white)))) if is_noise else 1.0
