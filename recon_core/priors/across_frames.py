"""The prior of a series: a share of the 2-D prior on each frame, and two terms that tie the frames together."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np

from recon_core.model.prior import Prior
from recon_core.numerics.boxes import box_mean
from recon_core.priors.kernels.series import BLOCK, add_bend, add_blocks, bend, cut_into_blocks
from recon_core.priors.per_component import pooled_statistics
from recon_core.priors.weighted import WeightedPrior, sapg_step
from recon_core.priors.wrapping import WrappingPrior

_RANK_WEIGHT, _RANK_WIDTH = 0.75, 0.4
_BEND_WEIGHT, _BEND_WIDTH = 0.5, 1.5
_PLAIN_CHANGE = 3.0  # in units of σ
_SPATIAL_LOSS = 0.88  # of the 2-D prior's weight, where the frames are tied most tightly
_RIDGE = 1e-5  # of a covariance's trace, for single precision
_BUSY_SHARE = 0.25  # of the ways to change; a series that uses more gets λ below 1
_LEAST_WEIGHT = 0.25


class _Tiling:
    """Square blocks that cover a series, and the scratch arrays to work on them."""

    def __init__(self, shape: tuple[int, ...], shift: int) -> None:
        self._shift, counts = shift, [-(-(size + shift) // BLOCK) for size in shape[2:]]
        self._blocks = np.zeros((*counts, *shape[:2], BLOCK, BLOCK), np.float32)
        self._sizes = shape[1] * self.sums(np.ones(shape[2:])).astype(np.float32)[:, None, None]

    def sums(self, image: np.ndarray) -> np.ndarray:
        """Of an image (x, y) over each block."""
        across, down = self._blocks.shape[:2]
        padded = np.zeros((across * BLOCK, down * BLOCK))
        padded[self._shift :, self._shift :][: len(image), : image.shape[1]] = image
        return padded.reshape(across, BLOCK, down, BLOCK).sum((1, 3)).ravel()

    def precisions(
        self, series: np.ndarray, mean: np.ndarray, width: float
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each block's changes (frame, pixel), their covariance C over the frames, and (width² I + C)⁻¹."""
        cut_into_blocks(series, mean, self._shift, self._blocks)
        changes = self._blocks.reshape(len(self._sizes), len(series), -1)
        covariance = changes @ changes.swapaxes(1, 2) / self._sizes
        floor = width**2 + _RIDGE * np.einsum("bff->b", covariance)[:, None, None]
        return changes, covariance, np.linalg.inv(covariance + floor * np.eye(len(series), dtype=np.float32))

    def add_gradient(self, series: np.ndarray, mean: np.ndarray, weight: float, out: np.ndarray) -> None:
        changes, _, precision = self.precisions(series, mean, _RANK_WIDTH)
        precision -= precision.mean(1, keepdims=True)
        add_blocks(((np.float32(weight) * precision) @ changes).reshape(self._blocks.shape), self._shift, out)


class _Workspace(NamedTuple):
    spatial: Any
    tilings: list[_Tiling]


@dataclass(frozen=True)
class AcrossFrames(WrappingPrior):
    """U = share · Σ U₂(frame) + λ (0.75 · rank + 0.5 · bend), where U₂ is `prior` and the components are the frames.

    rank = ½ Σ log det(0.4² I + C) over pixels and parts, for the covariance C between the frames of an 8×8 block
    about its mean in time: neighbouring pixels change in few ways. Two tilings, half a block apart, count half each.
    bend = ½ Σ log(1.5² + the 3×3 mean of the squared second difference in time): most changes are gradual.
    The more λ ties the frames, the smaller the share of the 2-D prior.
    """

    couples = ("component", "part", "x", "y")

    gradual: range  #: the frames that have a second difference, in which the last frame is followed by the first
    frames: int
    frame_weight: float = 0.7  #: λ

    @classmethod
    def of(cls, prior: Prior, gradual: range, frames: int) -> Self:
        """Tied frames are smoother than their data alone would leave them, so they say nothing of the 2-D width."""
        held = replace(prior, fixed=prior.fixed | {"width"}) if isinstance(prior, WeightedPrior) else prior
        return cls(held, gradual, frames)

    @property
    def _share(self) -> float:
        """The mean of the frames has the 2-D prior alone, so a short series keeps more of it."""
        return 1 - _SPATIAL_LOSS * self.frame_weight * (1 - 1 / self.frames)

    def workspace(self, shape: tuple[int, ...]) -> _Workspace:
        return _Workspace(self.prior.workspace((1, *shape[1:])), [_Tiling(shape, shift) for shift in (0, BLOCK // 2)])

    def curvature(self) -> float:
        across = _RANK_WEIGHT / _RANK_WIDTH**2 + 16 * _BEND_WEIGHT / _BEND_WIDTH**2 * bool(self.gradual)
        return self._share * self.prior.curvature() + self.frame_weight * across

    def add_gradient(self, image: np.ndarray, out: np.ndarray, workspace: _Workspace) -> None:
        gradient, mean = np.empty_like(image[:1]), image.mean(0)
        for frame, result in zip(image[:, None], out[:, None], strict=True):
            gradient[:] = 0
            self.prior.add_gradient(frame, gradient, workspace.spatial)
            gradient *= np.float32(self._share)
            result += gradient
        for tiling in workspace.tilings:
            tiling.add_gradient(image, mean, self.frame_weight * _RANK_WEIGHT / 2, out)
        frames, results = (array.reshape(*image.shape[:2], -1) for array in (image, out))
        bends, power = np.empty_like(frames[0]), np.empty(image.shape[2:], np.float32)
        for middle in self.gradual:
            three = middle - 1, middle, (middle + 1) % self.frames
            bend(frames[three[0]], frames[middle], frames[three[2]], bends, power.reshape(-1))
            stiffness = box_mean(1 / (np.float32(_BEND_WIDTH**2) + box_mean(power, 3)), 3).reshape(-1)
            for index, tap in zip(three, (1, -2, 1), strict=True):
                add_bend(bends, stiffness, np.float32(tap * self.frame_weight * _BEND_WEIGHT), results[index])

    def parameters(self) -> dict[str, float]:
        return self.prior.parameters() | {"frame_weight": self.frame_weight}

    def statistics(self, image: np.ndarray, tissue: np.ndarray, workspace: _Workspace) -> np.ndarray:
        """The effective rank of the changes, tr C (C + (3σ)² I)⁻¹ / (frames − 1); then the statistics of U₂.

        It is averaged over the blocks, each weighted by its tissue and by tr C.
        """
        tiling = workspace.tilings[0]
        _, covariance, precision = tiling.precisions(image, image.mean(0), _PLAIN_CHANGE)
        busy = np.einsum("bfg,bfg->b", covariance, precision) / (self.frames - 1)
        weights = tiling.sums(tissue.max(0)) * (np.einsum("bff->b", covariance) + 1e-9)
        return np.array(
            [np.average(busy, weights=weights), *pooled_statistics(self.prior, image, tissue, workspace.spatial)]
        )

    def adapted(self, statistics: np.ndarray, gain: float) -> Self:
        """λ follows SAPG: the more ways of changing the series uses, the less its frames are tied."""
        weight = max(sapg_step(self.frame_weight, float(statistics[0]) / _BUSY_SHARE, gain, 1.0), _LEAST_WEIGHT)
        return replace(self, prior=self.prior.adapted(statistics[1:], gain), frame_weight=weight)
