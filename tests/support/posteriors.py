"""Tiny posteriors with answers known by other means: dense algebra, and a Metropolis sampler."""

import numpy as np

from recon_core.encodings.cartesian import Encoding, from_planes, to_planes
from recon_core.model.prior import ProximalPrior
from recon_core.numerics.draws import NoiseStream
from recon_core.simulation import coil_sensitivities
from recon_core.simulation.kspace import complex_noise


def noise_stream(seed=0):
    return NoiseStream(np.random.SeedSequence(seed))


class GaussianPrior(ProximalPrior):
    """Independent normal pixels of precision `weight`."""

    def __init__(self, weight):
        self.weight = weight

    def workspace(self, shape):
        return None

    def curvature(self):
        return self.weight

    def add_gradient(self, image, out, workspace):
        out += np.float32(self.weight) * image

    def prox(self, image, scale, out, workspace):
        np.divide(image, np.float32(1 + scale * self.weight), out=out)

    def statistics(self, image, region, workspace):
        return np.zeros(1)

    def adapt(self, statistics, gain):
        pass


def small_problem(shape=(6, 4), coils=3, lines=True, level=3.0):
    """An undersampled encoding, and noisy k-space of an image with one step in it."""
    generator = np.random.default_rng(1)
    mask = np.broadcast_to((np.arange(shape[0]) % 2 == 1)[:, None], shape) if lines else generator.random(shape) < 0.6
    mask = mask.copy()
    mask[shape[0] // 2, slice(None) if lines else shape[1] // 2] = True
    encoding = Encoding(coil_sensitivities(shape, coils), mask.astype(np.float32))
    image = np.full(shape, 0.3 * level)
    image[1 : shape[0] // 2 + 1, 1:] = level
    return encoding, encoding.forward(image) + mask * complex_noise((coils, *shape), 1, generator)


def dense(encoding):
    """A as a matrix."""
    shape = encoding.weights.shape
    return np.array([encoding.forward(pixel.reshape(shape)).ravel() for pixel in np.eye(np.prod(shape))]).T


def gaussian_posterior(encoding, kspace, data_variance, prior_variance):
    """The mean (y, x), and the variance of each real part."""
    matrix = dense(encoding)
    covariance = np.linalg.inv(matrix.conj().T @ matrix / data_variance + np.eye(matrix.shape[1]) / prior_variance)
    mean = covariance @ matrix.conj().T @ kspace.ravel() / data_variance
    return mean.reshape(encoding.weights.shape), np.diag(covariance).real.reshape(encoding.weights.shape)


def draws(chain, count, burn_in=500):
    """Complex or real images, axes (draw, y, x)."""
    images = np.empty((burn_in + count, *chain.image.shape), np.float32)
    for image in images:
        chain.step()
        image[:] = chain.image
    images = images[burn_in:]
    return (images[:, 0] + 1j * images[:, 1] if images.shape[1] == 2 else images[:, 0]).transpose(0, 2, 1)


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
    planes = to_planes(image, 2 if np.iscomplexobj(image) else 1)
    out = np.zeros_like(planes)
    prior.add_gradient(planes, out, prior.workspace(planes.shape))
    return from_planes(out)


def gradient_lengths(images):
    down = np.diff(images, axis=-2, append=images[..., -1:, :])
    right = np.diff(images, axis=-1, append=images[..., -1:])
    return np.sqrt(np.abs(down) ** 2 + np.abs(right) ** 2)
