"""One round of the search for poses: coil maps from the data without their ghosts, and then a descent under them."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from recon_core.calibration.calibrate import find_coils
from recon_core.calibration.compression import mix_coils
from recon_core.corrections.motion.carried import WAVES, Carried
from recon_core.corrections.motion.descent import Estimate, Free, descended, roughness
from recon_core.corrections.motion.ghosts import ghosts_of
from recon_core.corrections.motion.poses import distances, median_of, relative_to
from recon_core.encodings import cartesian_encoding
from recon_core.encodings.moving import Moving
from recon_core.model.image import from_parts
from recon_core.model.measurement import Measurement
from recon_core.model.trains import Trains
from recon_core.numerics.fourier import resample_nearest, resize, to_image, to_kspace

_STEPS = 6  # of a descent, and one more for each train: the more there are, the more the image can absorb
_SIGMA_OVER_RESIDUAL = 1.1
_AIR = 2  # pixels that the maps keep beyond the largest movement


@dataclass(frozen=True, eq=False)
class Fit:
    """What a round leaves. Its arrays are in the measurement's own coils and unit, on the grid of that round."""

    poses: np.ndarray  #: axes (train, 3), in the units of the sampling's `spacing`
    trust: np.ndarray  #: the weight of each train's samples, at most 1
    ghosts: np.ndarray  #: axes (coil, ky, kx): the samples less those of a still object
    levels: np.ndarray  #: the mean square residual of each train, over that of the noise
    floor: float = 1.0  #: the same where k-space is weakest
    carried: Carried | None = None  #: None before the first round
    spectra: np.ndarray | None = None  #: of the coils' images at the pose of zeros; None to start afresh
    radius: float = 0.0  #: the object's RMS distance from the middle of the image
    roughness: float = 0.0  #: −log prior of the image, for each complex sample

    @classmethod
    def still(cls, count: int, coils: int) -> Fit:
        return cls(np.zeros((count, 3)), np.ones(count), np.zeros((coils, 1, 1), np.complex64), np.full(count, np.inf))

    @property
    def log_level(self) -> float:
        """Of the residual. It is −log likelihood for each number measured, if each train has its own noise level."""
        return float(np.log(self.levels).mean())

    @property
    def cost(self) -> float:
        """−log posterior for each complex sample. At low SNR, ghosts show in the prior more than in the residual."""
        return self.log_level + self.roughness

    def margin(self, spacing: tuple[float, float]) -> int:
        """The pixels of air that the maps need about the object."""
        return math.ceil(distances(self.poses, 1.5 * self.radius).max() / min(spacing)) + _AIR


@dataclass(frozen=True, eq=False)
class Level:
    """The centre of a slice's k-space, on which rounds are quick."""

    whole: Measurement
    covariance: np.ndarray  #: of a sample that was measured once
    trains: Trains  #: of the rows of the centre
    shape: tuple[int, ...]

    @classmethod
    def of(cls, whole: Measurement, covariance: np.ndarray, trains: Trains, shape: tuple[int, ...]) -> Level:
        return cls(whole, covariance, trains._replace(of_rows=resize(trains.of_rows, shape[:1])), shape)

    @property
    def spacing(self) -> tuple[float, float]:
        down, right = np.multiply(self.whole.sampling.spacing, self.whole.sampling.image_shape) / self.shape
        return float(down), float(right)

    def _without_ghosts(self, fit: Fit, is_rough: bool) -> Measurement:
        """While they are still strong, the maps are those for a centre of k-space whose pieces disagree."""
        whole, own = self.whole, self.whole.sampling
        samples, rejected = resize(whole.kspace, self.shape) - resize(fit.ghosts, self.shape), own.rejected
        sampling = replace(own, counts=resize(own.counts, self.shape), is_pieced=is_rough)
        sampling = replace(sampling, rejected=None if rejected is None else resize(rejected, self.shape))
        maps = whole.maps
        if maps is not None:
            maps = np.array([[resample_nearest(one, self.shape) for one in maps[0]]])
        margin = fit.margin(self.spacing)
        return replace(whole, kspace=samples, sampling=sampling.screened(samples), maps=maps, margin=margin)

    def round(self, fit: Fit, free: Free, is_rough: bool = False, is_centred: bool = False) -> Fit:
        """The next fit. If it `is_centred`, its image is taken to the median pose of the trusted trains."""
        centre = self._without_ghosts(fit, is_rough)
        weighting = centre.sampling.weighting()
        coils = find_coils(centre, self.covariance / weighting.repeats, None, 1)
        maps, groups, measured = coils.maps[0], self.trains.of_rows, weighting.counts > 0
        samples = mix_coils(coils.mixing, resize(self.whole.kspace, self.shape)) * measured
        still = cartesian_encoding(coils.maps, (weighting.weights * fit.trust[groups, None]).astype(np.float32))

        def moving(poses: np.ndarray, carried: Carried) -> Moving:
            return Moving(still, groups, poses, self.spacing, carried.factor(maps))

        if fit.carried is None or "carried" not in free:  # the strongest virtual coil, unless the maps were given
            carried = Carried(np.eye(len(maps), dtype=complex)[0] * (centre.maps is None), np.zeros(WAVES, complex))
        else:
            carried = fit.carried.in_coils(coils.unmixing)
        encoding = moving(fit.poses, carried)
        if fit.spectra is None:
            image = encoding.adjoint(samples)[0]
        else:
            image = (maps.conj() * to_image(mix_coils(coils.mixing, resize(fit.spectra, self.shape)))).sum(0)
        start, levels = Estimate(image / np.maximum(still.coil_power[0], 1e-3), fit.poses, carried), fit.levels
        if np.isinf(levels).any():
            levels = self._levels(weighting.weights, samples - encoding.forward(start.image[None]))
        sigma = max(_SIGMA_OVER_RESIDUAL * math.sqrt(np.average(levels, weights=fit.trust)), 1)
        found = descended(encoding, samples, start, sigma, _STEPS + len(fit.poses), free)
        if is_centred:
            median = median_of(found.poses[fit.trust == 1], fit.radius)
            (seen,) = moving(median[None], found.carried).in_poses(found.image[None])
            found = Estimate(from_parts(seen)[0], relative_to(found.poses, median), found.carried)

        encoding = moving(found.poses, found.carried)
        predicted = encoding.forward(found.image[None])
        residual = samples - predicted
        ghosts = ghosts_of(encoding, found.image, predicted, residual)
        ghosts += residual * (1 - fit.trust[groups, None]).astype("f")
        outer = measured & (still.frequencies >= np.quantile(still.frequencies[measured], 0.75))
        floors = self._levels(weighting.weights * outer, residual)
        return Fit(
            poses=found.poses,
            trust=fit.trust,
            ghosts=mix_coils(coils.unmixing, ghosts),
            carried=found.carried.in_coils(coils.mixing),
            spectra=mix_coils(coils.unmixing, to_kspace(maps * found.image)),
            levels=self._levels(weighting.weights, residual),
            floor=float(np.median(floors)),
            radius=self._radius(found.image),
            roughness=roughness(found.image)[0] / (len(maps) * int(measured.sum())),
        )

    def _levels(self, weights: np.ndarray, residual: np.ndarray) -> np.ndarray:
        energy = self.trains.sums((weights * (np.abs(residual) ** 2).sum(0)).sum(1))
        numbers = 2 * len(residual) * self.trains.sums((weights > 0).sum(1))
        return np.maximum(np.where(numbers > 0, energy / np.maximum(numbers, 1), energy.sum() / numbers.sum()), 1e-12)

    def _radius(self, image: np.ndarray) -> float:
        y, x = np.ix_(*((np.arange(n) - n // 2) * step for n, step in zip(self.shape, self.spacing, strict=True)))
        return math.sqrt(np.average(y**2 + x**2, weights=np.abs(image) ** 2 + 1e-30))
