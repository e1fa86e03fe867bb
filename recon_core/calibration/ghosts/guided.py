"""The phases of a scan with gaps or several bands: each group of lines is unfolded by itself, and they are compared.

That is rough, since a group is undersampled several times as much as the scan. Burn-in takes it from there.
"""

from __future__ import annotations

import numpy as np

from recon_core.calibration.ghosts.aliasing import Aliasing
from recon_core.calibration.ghosts.linear import fitted_line
from recon_core.model.line_phases import POWERS, PRECISIONS, LinePhases, phasors, polynomials

SHAPE = (48, 24)
_FINER, _STEPS = 4, 4
_PRIOR_SHARE = 2e-3  # of the weights' sum


def _weighted(model: Aliasing, leading: np.ndarray, other: np.ndarray) -> np.ndarray:
    """Products (slice, y, x) that count by the reference's power."""
    return leading * other.conj() * np.square(np.abs(model.references)).sum(3)


def odd_even_line(
    model: Aliasing, phases: LinePhases, is_measured: np.ndarray, turns: np.ndarray, used: int | None = None
) -> np.ndarray:
    """The constant and the slope along the readout, from the first `used` slices. `turns` has axes (slice, row)."""
    sides, shots, turns = (
        model.central(phases.design[:, 0] * is_measured),
        model.central(phases.shots),
        model.central(turns),
    )
    products = np.zeros(len(model.lines), complex)
    for shot in range(phases.terms):
        rows = [(shots == shot) & (sign * sides > 0) for sign in (1, -1)]
        if all(own.any() for own in rows):
            products += _weighted(model, *(model.unfolded(own, turns) for own in rows))[:used].sum((0, 1))
    return fitted_line(products)


def shot_phases(model: Aliasing, phases: LinePhases, is_measured: np.ndarray, turns: np.ndarray) -> list[LinePhases]:
    """Those of each slice. Their rivals are none, and what the shots have over the references' own lines."""
    shots, turns = np.where(model.central(is_measured), model.central(phases.shots), -1), model.central(turns)
    first, coefficients = model.unfolded(shots == 0, turns), np.zeros((len(turns), *phases.coefficients.shape))
    expected, plain = model.expected(turns), np.zeros_like(phases.coefficients)
    overlaps = [
        np.vecdot(expected[:, shots == shot], model.lines[:, shots == shot]).sum(1) for shot in range(phases.terms)
    ]
    for shot in range(1, phases.terms):
        if (shots == shot).any():
            plain[shot, :2] = fitted_line(overlaps[shot] * overlaps[0].conj())
            products = _weighted(model, model.unfolded(shots == shot, turns), first)
            coefficients[:, shot] = [_fitted_surface(own) for own in products]
    return [LinePhases(phases.design, own, (np.zeros_like(own), plain)) for own in coefficients]


def _fitted_surface(products: np.ndarray) -> np.ndarray:
    """The coefficients of the phase of products (y, x): a plane from the peak of their spectrum, and then the rest."""
    sizes, shapes = np.multiply(products.shape, _FINER), polynomials(products.shape).reshape(len(POWERS), -1)
    peak = np.unravel_index(np.argmax(np.abs(np.fft.fft2(products, sizes.tolist()))), sizes)
    coefficients, values = np.zeros(len(POWERS)), products.ravel() / max(np.abs(products).sum(), 1e-30)
    for powers, size, index in zip(((1, 0), (0, 1)), sizes, peak, strict=True):
        coefficients[POWERS.index(powers)] = np.pi * size / _FINER * np.fft.fftfreq(size)[index]
    coefficients[0] = np.angle(np.vdot(phasors(coefficients @ shapes), values))
    prior = _PRIOR_SHARE * PRECISIONS * (np.sum(POWERS, axis=1) > 1)
    curvature = (shapes * np.abs(values)) @ shapes.T + np.diag(prior + 1e-6)
    for _ in range(_STEPS):
        pull = shapes @ (values * phasors(-coefficients @ shapes)).imag - prior * coefficients
        coefficients += np.linalg.solve(curvature, pull)
    return coefficients
