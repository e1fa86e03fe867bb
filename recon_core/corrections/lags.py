"""Gradient delays of spirals and half spokes: found near the centre, and refined against the image in burn-in."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Self, cast

import numpy as np

from recon_core.calibration.delays import spoke_directions
from recon_core.calibration.lags import Estimate, gradient_lags
from recon_core.calibration.paths import COMMON, NUDGE, TURNED, UNEQUAL, Lags, Paths
from recon_core.corrections.step import clear_step
from recon_core.findings import Finding
from recon_core.model.correction import Correction
from recon_core.model.encoding import Encoding
from recon_core.model.sampling import Sampling
from recon_core.model.wrapping import WrappingEncoding
from recon_core.numerics.nufft import at_points
from recon_core.samplings.trajectory import Trajectory
from recon_core.settings import Settings

if TYPE_CHECKING:
    from recon_core.encodings.off_grid import OffGrid

_RADIUS = 8  # in cycles per field of view
#: Of the sample that moves most, in cycles per field of view. Less does not show, and more is far from linear.
_LEAST_STEP, _LARGEST_STEP = 0.02, 0.5
_ITERATIONS = 30


@dataclass(frozen=True)
class GradientLags(Correction):
    """For all shots but whole spokes, which have `GradientDelays`."""

    suits = Trajectory

    first: Estimate

    @classmethod
    def of(cls, sampling: Sampling, samples: np.ndarray, settings: Settings) -> Self | None:
        points, counts = cast(Trajectory, sampling).points, sampling.kept_counts
        if not settings.gradient_delays or spoke_directions(points, counts) is not None:
            return None
        paths = Paths(points, counts)
        return cls(found) if paths.are_smooth and (found := gradient_lags(samples, paths)) else None

    def applied_to(self, sampling: Sampling, samples: np.ndarray) -> tuple[Sampling, np.ndarray]:
        shots = cast(Trajectory, sampling)
        points, turns = Paths(shots.points, shots.counts).all_lagging(self.first.lags)
        return replace(shots, points=points.astype(np.float32)), samples * turns.conj()

    def encoding(self, plain: Encoding, sampling: Sampling) -> Encoding:
        return LaggingShots(plain, Paths(cast(Trajectory, sampling).nominal_points, sampling.counts), self.first)

    def facts(self) -> Iterable[tuple[str, str]]:
        lags = ", ".join(f"{value:.2f}" for value in self.first.lags[:3])
        turned = ", with a phase that follows the gradients" * any(self.first.lags[3:])
        yield "Delays", f"{lags} samples (x, y, xy){turned}"


@dataclass(frozen=True, eq=False)
class LaggingShots(WrappingEncoding):
    """`inner` is an `OffGrid` whose points have all the lags so far."""

    paths: Paths  #: after the first estimate
    first: Estimate  #: what was taken out of the samples before the coil maps were found
    further: Lags = Lags()  # noqa: RUF009

    @cached_property
    def turns(self) -> np.ndarray:
        """Each sample has its own."""
        return self.paths.all_lagging(self.further)[1]

    def parameters(self) -> dict[str, float]:
        total = np.add(self.first.lags, self.further).tolist()
        return {f"lag_{name}": value for name, value in zip(Lags._fields, total, strict=True)}

    def findings(self) -> list[Finding]:
        text = (
            f"the gradients lag by about {(self.first.lags.x + self.first.lags.y) / 2:.2g} samples, which was "
            "corrected, but the shots still disagree and leave the delay uncertain; the image may be turned or shaded, "
            "and the uncertainty map does not show that"
        )
        return self.inner.findings() + [Finding.of("delay-uncertain", text)] * (not self.first.is_sure)

    def refined(self, image: np.ndarray, residual: np.ndarray) -> Encoding:
        """One Gauss-Newton step in the parameters that the first estimate needed.

        The image follows a lag almost wholly, so only what no image can explain counts, of residual and slopes alike.
        """
        inner, first = cast("OffGrid", self.inner), self.first.lags
        extra = [UNEQUAL] * bool(first.x != first.y or first.xy) + [TURNED] * any(first[3:])
        directions, roots = np.concatenate([COMMON, *extra]), np.sqrt(inner.weights)
        near = (roots > 0) & (np.linalg.norm(inner.nominal_points, axis=-1) < _RADIUS)
        misfit, *slopes = (
            ((values - inner.forward(inner.fitted(values, _ITERATIONS))) * roots)[:, near].ravel().astype(complex)
            for values in (self._unturned(residual), *self._slopes(image, directions))
        )
        if (step := clear_step(np.array(slopes), misfit)) is None:
            return self
        shifts, phases = self._changes(step @ directions)
        length = max(np.linalg.norm(shifts, axis=-1).max(), np.abs(phases).max() / np.pi)
        if not length > _LEAST_STEP:
            return self
        further = Lags(*np.add(self.further, min(_LARGEST_STEP / length, 1) * step @ directions).tolist())
        points = self.paths.all_lagging(further)[0] * np.divide(inner.shape, inner.nominal)[::-1]
        return replace(self, inner=replace(inner, points=points.astype(np.float32)), further=further)

    def _changes(self, step: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Of the samples' places and phases."""
        (points, turns), (moved, turned) = (self.paths.all_lagging(Lags(*self.further + by)) for by in (0 * step, step))
        return moved - points, np.angle(turned * turns.conj())

    def _slopes(self, image: np.ndarray, directions: np.ndarray) -> list[np.ndarray]:
        """Of the samples (coil, shot, sample), along each direction."""
        inner = cast("OffGrid", self.inner)
        coils = (inner.maps * image[:, None]).sum(0) * inner.gain / math.sqrt(math.prod(inner.nominal))
        sizes = zip(inner.shape, inner.nominal, strict=True)
        y, x = np.ix_(*((np.arange(size) - size // 2) / nominal for size, nominal in sizes))
        by_phase, by_kx, by_ky = (
            at_points(factor * coils, inner.points) for factor in (1j, -2j * np.pi * x, -2j * np.pi * y)
        )
        return [
            ((by_kx * shifts[..., 0] + by_ky * shifts[..., 1] + by_phase * phases) / NUDGE).astype(np.complex64)
            for shifts, phases in map(self._changes, NUDGE * directions)
        ]
