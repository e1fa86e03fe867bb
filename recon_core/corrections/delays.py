"""Gradient delays of a radial scan: found roughly where its spokes cross, and refined against the image in burn-in."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Self, cast

import numpy as np

from recon_core.calibration.delays import Delays, can_show_delays, gradient_delays, spoke_directions
from recon_core.corrections.step import clear_step
from recon_core.model.correction import Correction
from recon_core.model.encoding import Encoding
from recon_core.model.sampling import Sampling
from recon_core.model.wrapping import WrappingEncoding
from recon_core.numerics.fourier import resize, to_image, to_kspace
from recon_core.numerics.nufft import at_points
from recon_core.samplings.trajectory import Trajectory
from recon_core.settings import Settings

if TYPE_CHECKING:
    from recon_core.encodings.off_grid import OffGrid

#: In cycles per field of view. Further out the spokes no longer overlap, so the image absorbs any shift of them.
_RADIUS = 16
#: In cycles per field of view or radians. A smaller step does not show, and a larger one is far from linear.
_LEAST_STEP, _LARGEST_STEP = 0.01, 0.3


@dataclass(frozen=True)
class GradientDelays(Correction):
    suits = Trajectory

    first: Delays

    @classmethod
    def of(cls, sampling: Sampling, samples: np.ndarray, settings: Settings) -> Self | None:
        points, counts = cast(Trajectory, sampling).points, sampling.kept_counts
        directions = spoke_directions(points, counts) if settings.gradient_delays else None
        return None if directions is None else cls(gradient_delays(samples, counts, points, directions))

    def applied_to(self, sampling: Sampling, samples: np.ndarray) -> tuple[Sampling, np.ndarray]:
        spokes = cast(Trajectory, sampling)
        if (directions := spoke_directions(spokes.points, spokes.counts)) is None:
            return sampling, samples
        moved = replace(spokes, points=spokes.points + self.first.shifts(directions)[:, None])
        return moved, samples * self.first.turns(directions).astype(np.complex64)[:, None]

    def encoding(self, plain: Encoding, sampling: Sampling) -> Encoding:
        directions = spoke_directions(cast(Trajectory, sampling).nominal_points, sampling.counts)
        return plain if directions is None else DelayedSpokes(plain, directions, self.first)

    def facts(self) -> Iterable[tuple[str, str]]:
        shift, phase = (", ".join(f"{value:.2f}" for value in values) for values in (self.first[:3], self.first[3:]))
        found = f"{shift} cycles per field of view (x, y, xy), and a phase of {phase} rad (x, y)"
        yield "Delays", found if any(self.first) else "none were found"


@dataclass(frozen=True, eq=False)
class DelayedSpokes(WrappingEncoding):
    """`inner` is an `OffGrid` whose points have all the shifts so far."""

    directions: np.ndarray  #: of the spokes, axes (shot, 2)
    first: Delays  #: what was taken out of the samples before the coil maps were found
    further: Delays = Delays()  # noqa: RUF009

    @property
    def turns(self) -> np.ndarray:
        return self.further.turns(self.directions).conj()[:, None]

    def parameters(self) -> dict[str, float]:
        total = np.add(self.first, self.further).tolist()
        return {f"delay_{name}": value for name, value in zip(Delays._fields, total, strict=True)}

    def refined(self, image: np.ndarray, residual: np.ndarray) -> Encoding:
        """One Gauss-Newton step, on the samples near the centre."""
        inner = cast("OffGrid", self.inner)
        near = (inner.weights > 0) & (np.linalg.norm(inner.nominal_points, axis=-1) < _RADIUS)
        if not can_show_delays(self.directions[near.any(1)]):
            return self
        roots = np.sqrt(inner.weights[near])
        slopes = (self._slopes(image, near) * roots).reshape(len(Delays._fields), -1).astype(complex)
        misfit = ((residual * self.turns.conj())[:, near] * roots).ravel()
        step = clear_step(slopes, misfit)
        if step is None or np.abs(step).max() <= _LEAST_STEP:
            return self
        step *= min(_LARGEST_STEP / np.abs(step).max(), 1)
        shifts = Delays(*step).shifts(self.directions) * np.divide(inner.shape, inner.nominal)[::-1]
        moved = replace(inner, points=(inner.points + shifts[:, None]).astype(np.float32))
        return replace(self, inner=moved, further=Delays(*np.add(self.further, step).tolist()))

    def _slopes(self, image: np.ndarray, near: np.ndarray) -> np.ndarray:
        """Of the `near` samples by each field of `Delays`, axes (field, coil, sample), from coarse coil images."""
        inner = cast("OffGrid", self.inner)
        wider = np.divide(inner.shape, inner.nominal)
        shape = [2 * math.ceil(1.5 * _RADIUS * factor) for factor in wider]
        coils = to_image(resize(to_kspace((inner.maps * image[:, None]).sum(0)), shape))
        coils *= inner.gain * math.sqrt(wider.prod() / math.prod(shape))
        y, x = np.ix_(*((np.arange(size) - size // 2) * span / size for size, span in zip(shape, wider, strict=True)))
        moments = np.array([1j * coils, -2j * np.pi * x * coils, -2j * np.pi * y * coils])
        by_phase, by_kx, by_ky = at_points(moments, inner.points[near])
        nx, ny = self.directions[np.nonzero(near)[0]].T
        return np.array([by_kx * nx, by_ky * ny, by_kx * ny + by_ky * nx, by_phase * nx, by_phase * ny])
