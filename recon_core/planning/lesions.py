"""Where the lesions of one round lie, and what they add to a scan's samples."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from recon_core.model.measurement import Measurement
from recon_core.numerics.fourier import resize, to_kspace
from recon_core.planning.reader import distances

_SUBPIXELS = 16  # along each axis, to find the share of a pixel that a lesion covers
_MOST_IN_ROUND = 50
_MOST_LEFT_OUT = 0.06  # of the places that are drawn
_STRONG_ALIAS = 0.3  # of the peak of the mask's point-spread function


def covered_shares(diameter: float, pixel_size: tuple[float, float]) -> np.ndarray:
    """The share of each pixel's area that lies in a disc about the centre of the middle pixel. Axes (y, x)."""
    rows, columns = distances(diameter / 2, pixel_size).shape
    y, x = (
        size * ((np.arange(count * _SUBPIXELS) + 0.5) / _SUBPIXELS - count / 2)
        for size, count in zip(pixel_size, (rows, columns), strict=True)
    )
    return (np.hypot(y[:, None], x) <= diameter / 2).reshape(rows, _SUBPIXELS, columns, _SUBPIXELS).mean((1, 3))


def _offsets(footprint: np.ndarray) -> np.ndarray:
    """Of its true pixels from its middle, axes (pixel, y and x)."""
    return np.argwhere(footprint) - np.array(footprint.shape) // 2


def exclusion(diameter: float, pixel_size: tuple[float, float], lines: np.ndarray, rows: int) -> np.ndarray:
    """The offsets from a lesion at which no other may lie, axes (offset, y and x).

    Lesions keep two diameters and a pixel apart. No lesion's ring holds an alias of another either, under the mask
    `lines`, whose field of view has this many `rows` of the image.
    """
    reach, touching = 2 * diameter + max(pixel_size), 1.5 * diameter + max(pixel_size) / 2
    spread = np.abs(np.fft.fft(lines, 8 * len(lines)))
    is_alias = (spread > _STRONG_ALIAS * spread[0]) & (spread >= np.roll(spread, 1)) & (spread >= np.roll(spread, -1))
    shifts = np.rint(np.flatnonzero(is_alias) * rows / len(spread)).astype(int)
    overlapping = _offsets(distances(touching, pixel_size) < touching)
    aliases = [overlapping + np.array([shift, 0]) for shift in shifts]
    return np.concatenate([_offsets(distances(reach, pixel_size) < reach), *aliases])


def scattered(
    places: np.ndarray, excluded: np.ndarray, view: tuple[int, int], rounds: int, generator: np.random.Generator
) -> list[np.ndarray]:
    """The centres of each round's lesions, axes (lesion, y and x). Offsets wrap round the field of `view`.

    Places are drawn at random, and each goes to the emptiest round that has room for it. That ends once a few have
    found none: filling every gap would favour the edges of the tissue, where fewer neighbours compete.
    """
    rows, columns = np.maximum(view, places.shape)
    is_free, centres = np.ones((rounds, rows, columns), bool), [list[tuple[int, int]]() for _ in range(rounds)]
    left_out = 0
    for drawn, (y, x) in enumerate(generator.choice(np.argwhere(places), _MOST_IN_ROUND * rounds).tolist()):
        if len(free := np.flatnonzero(is_free[:, y, x])):
            emptiest = min(free, key=lambda index: len(centres[index]))
            centres[emptiest].append((y, x))
            is_free[emptiest, (excluded[:, 0] + y) % rows, (excluded[:, 1] + x) % columns] = False
        elif (left_out := left_out + 1) > _MOST_LEFT_OUT * drawn:
            break
    return [np.array(own) for own in centres]


@dataclass(frozen=True, eq=False)
class Inserter:
    """Adds lesions to the samples, with the coil sensitivities and the phase of the tissue that they lie in."""

    coils: np.ndarray  #: axes (coil, y, x): the full scan's coil images over their root sum of squares
    surroundings: np.ndarray  #: axes (y, x): the mean of the ring about each pixel of the full scan's image
    shares: np.ndarray  #: the `covered_shares` of one lesion

    def with_lesions(self, scan: Measurement, centres: np.ndarray, contrast: float) -> Measurement:
        """`contrast` is in percent of each lesion's surroundings, and negative for dark lesions."""
        change, offsets = np.zeros(self.surroundings.shape, np.float32), _offsets(self.shares > 0)
        for centre in centres:
            level = contrast / 100 * self.surroundings[tuple(centre)]
            change[tuple((offsets + centre).T)] += level * self.shares[self.shares > 0]
        grid = scan.sampling.image_shape
        gain = math.sqrt(math.prod(grid) / math.prod(scan.output_shape)) / scan.unit
        samples = resize(to_kspace(resize(self.coils * change, scan.output_shape)), grid)
        return replace(scan, kspace=(scan.kspace + gain * samples * (scan.sampling.counts > 0)).astype(np.complex64))
