"""From raw k-space to a white, compressed problem with coil maps."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from recon_core.calibration.block import (
    SMALLEST_BLOCK,
    calibration_block,
    calibration_lines,
    has_calibration,
    no_calibration_error,
    surround_with_air,
)
from recon_core.calibration.compression import mix_coils, principal_coils
from recon_core.calibration.espirit import espirit
from recon_core.calibration.fine_grid import interpolate, project, smooth_image
from recon_core.calibration.map_sets import folds_over, guided_set, two_sets
from recon_core.calibration.noise import whitening
from recon_core.calibration.shading import ratio, shading_of, strongest_coil
from recon_core.model.encoding import Encoding
from recon_core.model.measurement import Measurement
from recon_core.model.precedent import CoarseMaps
from recon_core.model.sampling import Weighting
from recon_core.numerics.boxes import box_mean
from recon_core.numerics.fourier import resize
from recon_core.numerics.power import energy

# A pixel is left out as air only if its ESPIRiT eigenvalue is low and the low-resolution image is dark there too.
_LEAST_EIGENVALUE = 0.85
_AIR_BRIGHTNESS, _TISSUE_BRIGHTNESS = 0.05, 0.1  # of the 99th percentile
_LEAST_GUIDE_WIDTH = 8


@dataclass(frozen=True)
class Coils:
    """What the calibration data say of the coils and of the object."""

    mixing: np.ndarray  #: axes (virtual coil, coil): whitens and compresses
    unmixing: np.ndarray  #: axes (coil, virtual coil): its inverse
    maps: np.ndarray  #: axes (set, virtual coil, y, x), zero in air
    display: np.ndarray | None  #: as in `CoilEncoding`
    #: Complex, axes (set, y, x). The first set's magnitude takes the image that the encoding shows to the units and
    #: coil shading of the raw data. Summed over the sets, this times that image has the raw data's phase.
    shading: np.ndarray
    tissue: np.ndarray  #: axes (set, y, x): where the low-resolution image is bright, and the set has maps
    coarse: CoarseMaps | None = None  #: what the maps were made from, if ESPIRiT found them

    def with_sets(self, count: int) -> Coils:
        """The same with an empty second set, if it has fewer than `count`."""
        if count == len(self.maps):
            return self
        maps, shading, tissue = (
            np.concatenate([one, np.zeros_like(one)]) for one in (self.maps, self.shading, self.tissue)
        )
        return replace(self, maps=maps, display=None, shading=shading, tissue=tissue)

    def among(self, mixing: np.ndarray, unmixing: np.ndarray) -> Coils:
        """The same in other virtual coils."""
        maps = np.array([mix_coils(mixing @ self.unmixing, one) for one in self.maps])
        return replace(self, mixing=mixing, unmixing=unmixing, maps=maps)

    def raw_maps(self) -> np.ndarray:
        """Axes (set, coil, y, x): the raw coils' images are Σ these · `shading[0]` · the image that is shown."""
        raw = np.array([mix_coils(self.unmixing, one) for one in self.maps])
        if self.display is not None:
            along, across = self.display
            raw[1] = ratio(raw[1] - along * raw[0], across) * self.maps[1].any(0)
        return ratio(raw, self.shading[0]).astype(np.complex64)


@dataclass(frozen=True)
class Calibration:
    """A problem whose thermal noise has unit variance in each real part of a sample of weight 1."""

    encoding: Encoding
    kspace: np.ndarray  #: axes (virtual coil, row, column)
    coils: Coils

    @classmethod
    def of(cls, measurement: Measurement, coils: Coils, weighting: Weighting) -> Calibration:
        samples, sampling, corrections = measurement.kspace, measurement.sampling, measurement.corrections or ()
        for correction in reversed(corrections):
            samples = correction.restored(samples, measurement.unit)
        white, rows = np.zeros((len(coils.mixing), *samples.shape[1:]), np.complex64), sampling.counts.any(1)
        white[:, rows] = mix_coils(coils.mixing, samples[:, rows])
        if sampling.rejected is not None:
            white *= weighting.counts > 0
        encoding = sampling.encoding(coils.maps, coils.display, weighting, white)
        for correction in corrections:
            encoding = correction.in_coils(coils.unmixing).encoding(encoding, sampling)
        return cls(encoding, white, coils)


class _Centre(NamedTuple):
    """A measurement's calibration data, on a Cartesian grid."""

    kspace: np.ndarray
    counts: np.ndarray

    @classmethod
    def of(cls, measurement: Measurement) -> _Centre:
        return cls(
            measurement.sampling.calibration_kspace(measurement.kspace), measurement.sampling.calibration_counts()
        )


def calibrate(
    measurement: Measurement, covariance: np.ndarray, virtual_coils: int | None = None, map_sets: int | None = None
) -> Calibration:
    """Whiten, compress and find the maps of one measurement. `covariance` is that of a sample measured once."""
    weighting = measurement.sampling.weighting()
    coils = find_coils(measurement, covariance / weighting.repeats, virtual_coils, map_sets)
    return Calibration.of(measurement, coils, weighting)


def find_coils(
    measurement: Measurement,
    covariance: np.ndarray,
    virtual_coils: int | None,
    map_sets: int | None,
    coarse: CoarseMaps | None = None,
) -> Coils:
    """`covariance` is that of a sample of weight 1. `coarse` maps of an earlier repetition take ESPIRiT's place."""
    sampling, own = measurement.sampling, _Centre.of(measurement)
    counts, map_sets = own.counts, map_sets or sampling.map_sets
    source, fading = own, 1.0
    if (reference := measurement.reference) is not None:
        source, gain = _at_the_scans_strength(_Centre.of(reference), own)
        # A frame with a centre of its own borrows another's as a late echo does. It keeps as many virtual coils as that
        # one: fewer would lose signal near the coils, which a fit would take for decay.
        fading = max(reference.unit / (gain * measurement.unit), 1.0) if has_calibration(counts) else 1.0
    wide, wide_mask = surround_with_air(source.kspace, source.counts)
    block, spans = calibration_block(wide, wide_mask), np.divide(wide_mask.shape, source.counts.shape).tolist()
    mixing, unmixing = (coarse.mixing, coarse.unmixing) if coarse else whitening(covariance)
    if block.shape[1] >= SMALLEST_BLOCK and not coarse:
        white = mix_coils(mixing * (fading * np.sqrt(sampling.central_weight)), block)
        principal = principal_coils(white, at_least=virtual_coils or 1)
        mixing, unmixing = principal @ mixing, unmixing @ principal.conj().T
    elif block.shape[1] < SMALLEST_BLOCK and measurement.maps is None and len(mixing) > 1:
        raise no_calibration_error(source.counts)

    centre, width = own.kspace, calibration_block(own.kspace, counts).shape[1]
    if width < SMALLEST_BLOCK and source is not own:
        centre, width = source.kspace, block.shape[1]
    width = max(width, _LEAST_GUIDE_WIDTH)
    centre = mix_coils(mixing, resize(centre, np.minimum(counts.shape, width + 1).tolist()))
    guide = smooth_image(centre, width, counts.shape)
    brightness = np.sqrt(energy(guide))
    brightness /= max(np.percentile(brightness, 99), 1e-30)

    if measurement.maps is not None:
        maps = np.array([mix_coils(mixing, one) for one in measurement.maps])
        scale = np.linalg.norm(maps, axis=1).max()
        maps, shading, display = maps / scale, np.zeros((len(maps), *counts.shape), complex), None
        shading[0] = 1 / scale
    else:
        if not coarse and len(mixing) > 1:
            coarse = _coarse_maps(calibration_lines(wide, wide_mask), mixing, unmixing, brightness, spans, map_sets)
        maps, is_covered = _fine_maps(coarse, guide, brightness, sampling.is_pieced)
        shading, display = shading_of(maps, unmixing, strongest_coil(block))
        maps *= _grown(is_covered, measurement.margin)
    # Maps and shading come from all useful coils, so that keeping fewer does not change the intensity.
    kept = slice(virtual_coils if block.shape[1] >= SMALLEST_BLOCK else None)
    tissue = np.array([brightness >= min(_TISSUE_BRIGHTNESS, brightness.max())] * len(maps))
    if len(maps) == 2 and (overlap := tissue[1] & maps[1, kept].any(0)).any():
        tissue[1] = overlap
    return Coils(mixing[kept], unmixing[:, kept], maps[:, kept], display, shading, tissue, coarse)


def virtual_coils_of(
    sources: Sequence[Measurement], covariance: np.ndarray, weight: float, most: int | None
) -> tuple[np.ndarray, np.ndarray]:
    """`Coils.mixing` and `.unmixing` that serve all these slices, whose signals add up in samples of this weight."""
    mixing, unmixing = whitening(covariance)
    blocks = [calibration_block(*_Centre.of(source)).reshape(len(covariance), -1) for source in sources]
    white = mix_coils(mixing * np.sqrt(weight), np.concatenate(blocks, axis=1))
    principal = principal_coils(white, most or 1, len(blocks))[:most]
    return principal @ mixing, unmixing @ principal.conj().T


def _coarse_maps(
    lines: np.ndarray,
    mixing: np.ndarray,
    unmixing: np.ndarray,
    brightness: np.ndarray,
    spans: Sequence[float],
    sets: int | None,
) -> CoarseMaps:
    """From the raw coils' `calibration_lines`."""
    lines = mix_coils(mixing, lines)
    (first, second), block = espirit(lines), resize(lines, lines.shape[1:2])
    has_two = folds_over(first, second, block, brightness, spans) if sets is None else sets == 2
    return CoarseMaps(mixing, unmixing, first, second, has_two, tuple(spans))


def _fine_maps(
    coarse: CoarseMaps | None, guide: np.ndarray, brightness: np.ndarray, is_pieced: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Unit maps (set, coil, y, x) with the guide's phase, and the pixels (y, x) that are not air."""
    if coarse is None:  # one coil
        return np.exp(1j * np.angle(guide[None])).astype(np.complex64), np.ones(brightness.shape, bool)
    first, second, spans = coarse.first, coarse.second, coarse.spans
    if coarse.has_two:
        maps = two_sets(first, second, guide, spans)
    elif is_pieced:  # pieces that disagree raise the second eigenvalue, which leaves the first eigenvector arbitrary
        maps = guided_set(first, second, guide, spans)[None]
    else:
        maps = project([first.maps], guide, spans)[None]
    eigenvalues = interpolate(first.values, brightness.shape, spans)
    return maps, (brightness >= _AIR_BRIGHTNESS) | (eigenvalues > _LEAST_EIGENVALUE)


def _grown(pixels: np.ndarray, margin: int) -> np.ndarray:
    return box_mean(1.0 * pixels, 2 * margin + 1) > 0.1 / (2 * margin + 1) ** 2 if margin else pixels


def _at_the_scans_strength(reference: _Centre, own: _Centre) -> tuple[_Centre, float]:
    """The reference scaled to the scan's signal level, so that the scan's noise level applies to it; and the factor."""
    shape = np.minimum(reference.counts.shape, own.counts.shape).tolist()
    both = (resize(reference.counts, shape) > 0) & (resize(own.counts, shape) > 0)
    wanted, present = (np.linalg.norm(resize(scan.kspace, shape)[:, both]) for scan in (own, reference))
    gain = wanted / present if wanted > 0 and present > 0 else 1.0
    return reference._replace(kspace=reference.kspace * np.float32(gain)), float(gain)
