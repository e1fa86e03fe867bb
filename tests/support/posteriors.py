"""Tiny posteriors with answers known by other means: dense algebra, and a Metropolis sampler."""

from dataclasses import dataclass

import numpy as np

from recon_core.encodings import cartesian_encoding
from recon_core.model.image import from_parts, to_parts
from recon_core.model.likelihood import Likelihood
from recon_core.model.posterior import Posterior
from recon_core.model.prior import ProximalPrior
from recon_core.numerics.draws import NormalDraws
from recon_core.simulation import coil_sensitivities
from recon_core.simulation.kspace import complex_noise


def normal_draws(seed=0):
    return NormalDraws(np.random.SeedSequence(seed))


@dataclass(frozen=True)
class GaussianPrior(ProximalPrior):
    """Independent normal pixels of precision `weight`."""

    weight: float

    def curvature(self):
        return self.weight

    def add_gradient(self, image, out, workspace):
        out += np.float32(self.weight) * image

    def prox(self, image, scale, out, workspace):
        np.divide(image, np.float32(1 + scale * self.weight), out=out)


def start_chains(sampler, encoding, kspace, prior, nonnegative=False, count=1):
    posterior = Posterior.of(Likelihood(encoding, kspace, nonnegative), prior)
    sampler.check(posterior)
    start = np.abs(posterior.likelihood.projection) if nonnegative else posterior.likelihood.projection
    return sampler.start(posterior, [start] * count, [normal_draws(seed) for seed in range(count)])


def map_sets(shape, coils, sets):
    """Orthonormal sets (set, coil, y, x), as of an object twice as tall as the field of view."""
    maps = coil_sensitivities((sets * shape[0], shape[1]), coils).reshape(coils, sets, *shape)
    return maps.swapaxes(0, 1) if sets == 1 else np.linalg.qr(maps.transpose(2, 3, 0, 1)).Q.transpose(3, 2, 0, 1)


def small_problem(shape=(6, 4), coils=3, lines=True, level=3.0, sets=1):
    """An undersampled encoding, and noisy k-space of an image with one step in it."""
    generator = np.random.default_rng(1)
    mask = np.broadcast_to((np.arange(shape[0]) % 2 == 1)[:, None], shape) if lines else generator.random(shape) < 0.6
    mask = mask.copy()
    mask[shape[0] // 2, slice(None) if lines else shape[1] // 2] = True
    encoding = cartesian_encoding(map_sets(shape, coils, sets), mask.astype(np.float32))
    image = np.full((sets, *shape), 0.3 * level)
    image[0, 1 : shape[0] // 2 + 1, 1:] = level
    return encoding, encoding.forward(image) + mask * complex_noise((coils, *shape), 1, generator)


def dense(encoding):
    """A as a matrix."""
    shape = encoding.support.shape
    return np.array([encoding.forward(pixel.reshape(shape)).ravel() for pixel in np.eye(np.prod(shape))]).T


def gaussian_posterior(encoding, kspace, data_variance, prior_variance):
    """The mean (component, y, x), and the variance of each real part."""
    matrix, shape = dense(encoding), encoding.support.shape
    weighted = matrix.conj().T * np.broadcast_to(encoding.weights, kspace.shape).ravel() / data_variance
    covariance = np.linalg.inv(weighted @ matrix + np.eye(matrix.shape[1]) / prior_variance)
    mean = covariance @ weighted @ kspace.ravel()
    return mean.reshape(shape), np.diag(covariance).real.reshape(shape)


def draws(chain, count, burn_in=500):
    """Complex or real images, axes (draw, component, y, x)."""
    images = np.empty((burn_in + count, *chain.image.shape), np.float32)
    for image in images:
        chain.step()
        image[:] = chain.image
    flat = from_parts(images[burn_in:].reshape(-1, *chain.image.shape[1:]))
    return flat.reshape(count, -1, *flat.shape[1:])


def metropolis(encoding, kspace, penalty, nonnegative=False, walkers=1500, sweeps=120):
    """The exact mean and standard deviation of each part, by pixelwise random-walk Metropolis on the unsmoothed
    density. `penalty` takes images (walker, y, x)."""
    generator, shape, matrix = np.random.default_rng(0), encoding.weights.shape, dense(encoding)
    gram, projection = matrix.conj().T @ matrix, matrix.conj().T @ kspace.ravel()
    images = np.tile(np.abs(projection) if nonnegative else projection, (walkers, 1))
    penalties, kept = penalty(images.reshape(-1, *shape)), []
    for sweep in range(sweeps):
        for pixel in range(images.shape[1]):
            move = 1.5 * (generator.normal(size=walkers) if nonnegative else complex_noise((walkers,), 1, generator))
            slope = images @ gram[pixel] - projection[pixel]
            proposed = images.copy()
            proposed[:, pixel] += move
            new = penalty(proposed.reshape(-1, *shape))
            rise = (move.conj() * slope).real + gram[pixel, pixel].real * np.abs(move) ** 2 / 2 + new - penalties
            accept = (generator.exponential(size=walkers) > rise) & (
                proposed[:, pixel].real >= 0 if nonnegative else True
            )
            images[accept], penalties[accept] = proposed[accept], new[accept]
        if sweep >= sweeps // 2:
            kept.append(images.reshape(-1, *shape).copy())
    return moments(np.concatenate(kept))


def moments(images):
    """The mean, and the standard deviation of each real part."""
    return images.mean(0), images.std(0) / (np.sqrt(2) if np.iscomplexobj(images) else 1)


def gradient_of(prior, image):
    """∇U of a complex or real image (y, x)."""
    parts = to_parts(image[None], 2 if np.iscomplexobj(image) else 1)
    out = np.zeros_like(parts)
    prior.add_gradient(parts, out, prior.workspace(parts.shape))
    return from_parts(out)[0]


def gradient_lengths(images):
    down = np.diff(images, axis=-2, append=images[..., -1:, :])
    right = np.diff(images, axis=-1, append=images[..., -1:])
    return np.sqrt(np.abs(down) ** 2 + np.abs(right) ** 2)
