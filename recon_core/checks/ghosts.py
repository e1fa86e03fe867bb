"""The ghost that remains once the phases of echo-planar lines are estimated, as a share of the object's amplitude.

What the coil maps cannot explain of it stays in the residual. What they can, as one coil's always do, is in the image.
"""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from recon_core.findings import Finding
from recon_core.model.encoding import Encoding
from recon_core.model.image import to_parts
from recon_core.model.line_phases import LinePhases
from recon_core.model.residuals import Prediction
from recon_core.numerics.linear import ridge_solution

LARGEST_GHOST = 0.03
_BLOCKS = (1, 4, 12)  # along each axis; the ghost has one strength and phase in each
_LEAST_VISIBLE, _ITERATIONS = 0.2, 6  # the share of a ghost's energy that stays in the residual; and of its fit
_OF_THE_NOISE = 0.15  # the power of a ghost that matters, over the noise's
_SIGNIFICANCE = 4.0  # standard errors
_DARK, _LEAST_CORRELATION = 0.6, 0.25  # a pixel over the one that may cast a ghost on it; and of their details
_PIXELS_A_DETAIL = 12  # that are correlated after the filter
_OBJECT, _LEAST_AIR = 0.4, 0.01  # of the bright pixels' amplitude; and of the pixels
_PARALLEL, _OVER_NOISE = 0.9, 1.5  # the cosine between two pixels' maps; and smoothed air over a sample's noise


def remaining_ghosts(prediction: Prediction, phases: LinePhases, maps: np.ndarray, whole: Encoding) -> list[Finding]:
    """The finding, if the ghost is above `LARGEST_GHOST`.

    `maps` are the first set, axes (coil, y, x). `whole` is the encoding of all the bands that share the samples.
    """
    if not phases.design.any():
        return []
    shares = [*_in_residual(prediction, phases, whole), *_in_image(prediction.image[0], maps, _shifts(phases))]
    return ghost_findings(max(shares))


def ghost_findings(share: float) -> list[Finding]:
    """For a ghost of this share of the object's amplitude."""
    text = (
        f"a ghost remains, of about {min(share, 1):.0%} of the object: the lines differ by more than a smooth phase of "
        "odd against even ones, and of each shot. The uncertainty map does not show it"
    )
    return [Finding.of("ghost-remains", text)] * bool(share > LARGEST_GHOST)


def _block_sums(values: np.ndarray, blocks: int) -> np.ndarray:
    for axis in (-1, -2):
        values = np.add.reduceat(values, np.unique(np.arange(blocks) * values.shape[axis] // blocks), axis)
    return values


def _in_residual(prediction: Prediction, phases: LinePhases, whole: Encoding) -> Iterator[float]:
    """The RMS of a phase for each line, and of a complex factor on each term's lines that is free in each block.

    The images take up a part of either, and the residual shows only the rest. That is allowed for.
    """
    likelihood, image, predicted, residuals = prediction
    encoding, is_measured = likelihood.encoding, residuals.measured.any(1)
    variance, signal = residuals.power.sum() / (residuals.coils * residuals.shares.sum()), residuals.signal.sum()
    residual = encoding.weights * (likelihood.samples - predicted)
    brightness = np.square(np.abs(image * encoding.support), dtype=float).sum(0)
    brightness *= signal / (brightness.sum() + 1e-30)

    def share(pulls: np.ndarray, energies: np.ndarray, parts: int = 2) -> float:
        chance = parts / 2 * variance * (pulls.size + _SIGNIFICANCE * (math.sqrt(2 * pulls.size / parts) + 2))
        explained = np.sum(np.square(np.abs(pulls)) / (energies + 1e-30))
        return math.sqrt(max(explained - chance, 0) / (signal + 1e-30))

    def whole_share(seen: float, factors: np.ndarray) -> float:
        """0 if it is lost in the noise of a pixel."""
        if seen > _LEAST_VISIBLE * LARGEST_GHOST:
            seen /= _visible(whole, predicted * factors[:, None].astype(np.complex64))
        return seen * (seen**2 * np.sum(np.square(brightness)) > _OF_THE_NOISE * variance * signal)

    turns, energies = residuals.turn.sum(1), residuals.signal.sum(1)
    yield whole_share(share(turns[is_measured], energies[is_measured], 1), turns / (energies + variance))
    for term in phases.design.T[phases.design.any(0)]:
        signs = (term - term[is_measured].mean()) / term[is_measured].std()
        products = np.sum(image.conj() * encoding.adjoint(residual * signs[:, None].astype(np.float32)), axis=0)
        seen = max(share(_block_sums(products, blocks), _block_sums(brightness, blocks)) for blocks in _BLOCKS)
        yield whole_share(seen, signs)


def _visible(encoding: Encoding, samples: np.ndarray) -> float:
    """The share of the energy of these samples that no image explains."""
    gram, pull = encoding.gram(), to_parts(encoding.adjoint(encoding.weights * samples))
    explained = np.vdot(pull, ridge_solution(gram.apply, pull, _ITERATIONS))
    return max(1 - float(explained / np.sum(encoding.weights * np.square(np.abs(samples)))), _LEAST_VISIBLE)


def _shifts(phases: LinePhases) -> list[int]:
    """In rows: those at which the groups of lines cast their ghosts."""
    rows = np.flatnonzero(phases.design.any(1))
    alike = rows[(phases.design[rows] == phases.design[rows[len(rows) // 2]]).all(1)]
    period = int(np.diff(alike).min()) if len(alike) > 1 else 2
    return sorted({round(len(phases.design) * step / max(period, 2)) for step in range(1, max(period, 2))})


def _in_image(image: np.ndarray, maps: np.ndarray, shifts: list[int]) -> Iterator[float]:
    """For each shift: how much of the object's detail or edges shows again in darker places, and the air's level.

    Faint tissue is no ghost. So a pixel counts only where its coil values are those of the pixel that would cast one.
    """
    from recon_core.numerics.boxes import box_mean  # loads the compiler

    magnitude, smooth = np.abs(image), np.hypot(box_mean(image.real, 3), box_mean(image.imag, 3))
    detail, nearby = box_mean(magnitude, 3) - box_mean(magnitude, 7), np.sqrt(box_mean(np.square(magnitude), 9))
    edges = np.abs(np.roll(image, 1, 0) - np.roll(image, -1, 0))
    edges = box_mean(edges, 3) - box_mean(edges, 7)
    is_object = smooth > _OBJECT * np.percentile(smooth, 95)
    is_near = box_mean(is_object, 5) > 0.01
    is_outside = (np.cumsum(is_near, 0) == 0) | (np.cumsum(is_near[::-1], 0)[::-1] == 0)
    for shift in shifts:
        is_alike = np.abs(np.sum(maps.conj() * np.roll(maps, shift, 1), axis=0)) > _PARALLEL
        is_dark = is_alike & (nearby < _DARK * np.roll(nearby, shift, 0))
        for cast in (detail, edges):
            own, source = detail[is_dark].astype(float), np.roll(cast, shift, 0)[is_dark].astype(float)
            correlation = own @ source / max(np.linalg.norm(own) * np.linalg.norm(source), 1e-30)
            if correlation > max(_LEAST_CORRELATION, _SIGNIFICANCE * math.sqrt(_PIXELS_A_DETAIL / max(len(own), 1))):
                yield float(own @ source / (source @ source))
        y, x = np.nonzero(is_outside & np.roll(is_object, shift, 0))
        if len(y) >= _LEAST_AIR * image.size:
            levels = smooth[y, x] * is_alike[y, x]
            if np.median(levels) > _OVER_NOISE:
                yield float(np.median(levels / smooth[y - shift, x]))
