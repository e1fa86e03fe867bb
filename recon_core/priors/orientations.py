"""The prior of a volume: a 2-D prior in each of the three orientations, at a third of its weight."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from recon_core.model.prior import Prior
from recon_core.numerics.compiled import kernel
from recon_core.priors.per_component import pooled_statistics

#: From the axes (plane, part, x, y) to (part, slice, across, along). `along` is never the short axis of a slab.
_TURNS = ((1, 2, 0, 3), (1, 3, 0, 2))


@kernel
def _add(source: np.ndarray, factor: np.float32, target: np.ndarray) -> None:
    """target += factor · source, for views of four axes with any strides."""
    for a in range(source.shape[0]):
        for b in range(source.shape[1]):
            for c in range(source.shape[2]):
                for d in range(source.shape[3]):
                    target[a, b, c, d] += factor * source[a, b, c, d]


def _sheet(turned: np.ndarray) -> np.ndarray:
    """The slices of (part, slice, across, along) side by side, as one image.

    Each slice's last plane then meets the next one's first, and not its own. Both lie in a slab's overlap.
    """
    return np.ascontiguousarray(turned).reshape(1, len(turned), -1, turned.shape[3])


@dataclass(frozen=True)
class Orientations(Prior):
    """The components are the planes of a slab. All orientations share the parameters of `prior`."""

    couples = ("component", "part", "x", "y")

    prior: Prior

    @property
    def cooling(self) -> float:  # type: ignore[override]
        return self.prior.cooling

    def workspace(self, shape: tuple[int, ...]) -> list[Any]:
        sheets = [(1, shape[1], shape[turn[1]] * shape[0], shape[turn[3]]) for turn in _TURNS]
        return [self.prior.workspace(each) for each in [(1, *shape[1:]), *sheets]]

    def curvature(self) -> float:
        return self.prior.curvature()

    def add_gradient(self, image: np.ndarray, out: np.ndarray, workspace: list[Any]) -> None:
        third, gradient = np.float32(1 / 3), np.zeros_like(image)
        for plane, result in zip(image[:, None], gradient[:, None], strict=True):
            self.prior.add_gradient(plane, result, workspace[0])
        gradient *= third
        out += gradient
        for turn, scratch in zip(_TURNS, workspace[1:], strict=True):
            turned = image.transpose(turn)
            sheet = _sheet(turned)
            gradient[:] = 0
            self.prior.add_gradient(sheet, gradient.reshape(sheet.shape), scratch)
            _add(gradient.reshape(turned.shape).transpose(np.argsort(turn)), third, out)

    def forerunner(self) -> Self:
        return replace(self, prior=self.prior.forerunner())

    def parameters(self) -> dict[str, float]:
        return self.prior.parameters()

    def statistics(self, image: np.ndarray, region: np.ndarray, workspace: list[Any]) -> np.ndarray:
        def each() -> Iterator[np.ndarray]:
            yield pooled_statistics(self.prior, image, region, workspace[0])
            for turn, scratch in zip(_TURNS, workspace[1:], strict=True):
                sheet, where = (_sheet(array.transpose(turn)) for array in (image, region[:, None]))
                yield self.prior.statistics(sheet, where[0], scratch)

        return np.mean(list(each()), axis=0)

    def adapted(self, statistics: np.ndarray, gain: float) -> Self:
        return replace(self, prior=self.prior.adapted(statistics, gain))
