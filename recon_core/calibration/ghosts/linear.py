"""Phases that are linear along the readout. They follow from navigators, and can be taken out of each line."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from recon_core.model.line_phases import phasors, places
from recon_core.numerics.fourier import to_image, to_kspace

_FINER = 8  # slopes that are tried for each cycle over the field of view
_LEAST_COHERENCE = 0.7  # of two navigators that show the object


class Navigators(NamedTuple):
    """The lines without phase encoding that came before a train."""

    samples: np.ndarray  #: on the grid of the train's lines and in their direction, axes (coil, line, kx)
    polarities: np.ndarray  #: of each line
    rows: np.ndarray  #: of k-space, that the train measured


def fitted_line(products: np.ndarray) -> np.ndarray:
    """The constant and the slope of the phase of products (x,). The slope is per half a field of view."""
    x, size = places(len(products)), _FINER * len(products)
    slope = np.pi * len(products) * np.fft.fftfreq(size)[np.argmax(np.abs(np.fft.fft(products, size)))]
    line = np.array([np.angle(np.vdot(phasors(slope * x), products)), slope])
    roots = np.sqrt(np.abs(products))
    rest = np.angle(products * phasors(-line[0] - line[1] * x))
    return line + np.linalg.lstsq(np.column_stack([roots, roots * x]), roots * rest, rcond=1e-4)[0]


def without_lines(samples: np.ndarray, lines: np.ndarray) -> np.ndarray:
    """Samples (coil, row, kx) without the phase whose constant and slope each row has in `lines` (row, 2)."""
    rows, result = np.flatnonzero(lines.any(1) & samples.any((0, 2))), samples.copy()
    factors = phasors(-lines[rows, :1] - lines[rows, 1:] * places(samples.shape[-1]))
    result[:, rows] = to_kspace(to_image(samples[:, rows], (-1,)) * factors, (-1,))
    return result


def navigated_lines(trains: Sequence[Navigators], polarities: np.ndarray) -> np.ndarray | None:
    """The constant and the slope (row, 2) of rows with these polarities; None if the navigators do not show them.

    The usual three navigators have one polarity before and after the other, which cancels the phase that
    off-resonance adds from echo to echo. Each train also gets the phase that its navigators have over the first's.
    """
    lines, means = np.zeros((len(polarities), 2)), []
    for samples, own, rows in trains:
        if np.ptp(own) == 0 or not np.isfinite(samples).all():
            return None
        profiles = to_image(samples.astype(complex), (-1,))
        forward, backward = (profiles[:, own == sign].mean(1) for sign in (1, -1))
        if (odd_even := _line_between(forward, backward)) is None:
            return None
        half = phasors((odd_even[0] + odd_even[1] * places(samples.shape[-1])) / 2)
        means.append(forward * half.conj() + backward * half)
        shot = _line_between(means[-1], means[0])
        lines[rows] = np.outer(polarities[rows] / 2, odd_even) + (0 if shot is None else shot)
    return lines if means else None


def _line_between(leading: np.ndarray, other: np.ndarray) -> np.ndarray | None:
    """Of the phase between two profiles (coil, x), if they show the same object."""
    products = np.sum(other.conj() * leading, axis=0)
    line = fitted_line(products)
    explained = abs(np.vdot(phasors(line[0] + line[1] * places(len(products))), products))
    return line if explained > _LEAST_COHERENCE * np.linalg.norm(leading) * np.linalg.norm(other) else None
