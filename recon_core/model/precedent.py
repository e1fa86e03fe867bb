"""What a repetition may take from an earlier one. It holds no pixel of that one's image, and none of its draws."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from recon_core.model.measurement import Measurement
from recon_core.result import Reconstruction

_LEAD_EVERY = 16  # repetitions
_LEAST_RESIDUAL, _LARGEST_RESIDUAL = 0.96, 1.02  # over that of the repetition that gave the maps
_FITTED_SAMPLES = 100  # of each coil: about as many as the maps explain beside the image
_MOST_FITTED = 0.025  # beyond this, as in a tiny image, a later repetition is better off with maps of its own


def is_lead(place: int) -> bool:
    """Whether the repetition at this place of a run, counted from 0, hands its calibration on."""
    return place % _LEAD_EVERY == 0


def lead_of(place: int) -> int | None:
    """The last lead before this place. It goes by the place alone, so no pixel depends on what was finished first."""
    return (place - 1) // _LEAD_EVERY * _LEAD_EVERY if place > 0 else None


def followers_of(lead: int) -> range:
    """The places whose lead this is. The last of them is the next lead."""
    return range(lead + 1, lead + _LEAD_EVERY + 1)


@dataclass(frozen=True)
class Eigenmaps:
    """One eigenvector of ESPIRiT's operator in each pixel of the coarse grid."""

    maps: np.ndarray  #: of unit length and arbitrary phase, axes (coil, y, x)
    values: np.ndarray  #: axes (y, x); near 1 where the calibration data hold signal along the map
    block_width: int  #: of the calibration data


@dataclass(frozen=True)
class CoarseMaps:
    """The slow part of a calibration. The object's phase and outline are not in it: each frame gives its own."""

    mixing: np.ndarray  #: axes (virtual coil, coil): whitens and compresses
    unmixing: np.ndarray  #: axes (coil, virtual coil): its inverse
    first: Eigenmaps
    second: Eigenmaps
    has_two: bool  #: sets
    spans: tuple[float, ...]  #: the coarse grid's field of view (y, x) over that of the image


class Adaptation(NamedTuple):
    """The arguments of one call of `Prior.adapted`."""

    statistics: np.ndarray
    gain: float


@dataclass(frozen=True)
class Precedent:
    """Of one slice, or of the bands that were excited together."""

    kind: tuple[float, ...]  #: the sizes in which a later repetition must agree
    unit: float  #: of the measurement that the next two are for
    covariance: np.ndarray
    maps: tuple[CoarseMaps, ...]  #: of each member
    noise_source: str
    noise_gain: float  #: the noise in the data over that of a noise scan that they contradict, or 1
    adaptations: tuple[Adaptation, ...]  #: the steps that took the prior to its parameters
    residual: float  #: RMS misfit of a sample, over the noise
    needed_steps: int  #: of sampling, for the precision that was asked for

    def fits(self, residual: float, measurement: Measurement) -> bool:
        """Whether a later repetition's residual is that of the same coils and the same noise.

        Maps fit some of the noise of the data that they come from, so that repetition's own residual is a little low.
        """
        fitted = min(_FITTED_SAMPLES / np.count_nonzero(measurement.sampling.counts), _MOST_FITTED)
        return bool(_LEAST_RESIDUAL < residual / self.residual < _LARGEST_RESIDUAL + fitted)


class Solved(NamedTuple):
    """What a study gives."""

    results: list[Reconstruction]  #: one for each kept member
    #: For later repetitions. None if it used an earlier one's, which still holds, or if it has none to be trusted.
    precedent: Precedent | None
