"""The prior of a volume: a 2-D prior in each of the three orientations, at a third of its weight."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from recon_core.model.prior import Prior
from recon_core.numerics.compiled import kernel
from recon_core.numerics.lanes import LANES, transpose
from recon_core.priors.per_component import pooled_statistics
from recon_core.priors.wrapping import WrappingPrior

#: From the axes (plane, part, x, y) to (part, slice, across, along). `along` is never the short axis of a slab.
_TURNS = ((1, 2, 0, 3), (1, 3, 0, 2))


@kernel
def _turn(image: np.ndarray, along_x: np.ndarray, along_y: np.ndarray) -> None:
    """Copy a slab to the two other orientations."""
    planes, _, columns, rows = image.shape
    whole_columns, whole_rows = columns // LANES * LANES, rows // LANES * LANES
    for plane, part in np.ndindex(image.shape[:2]):
        source, first = image[plane, part], plane * columns
        for x in range(columns):
            values, target = source[x], along_y[part, x, plane]
            for y in range(rows):
                target[y] = values[y]
            for y in range(whole_rows if x < whole_columns else 0, rows):
                along_x[part, y, plane, x] = values[y]
        for x in range(0, whole_columns, LANES):
            for y in range(0, whole_rows, LANES):
                transpose(source, x * rows + y, rows, along_x[part], y * planes * columns + first + x, planes * columns)


@kernel
def _add_turned(
    planar: np.ndarray, along_x: np.ndarray, along_y: np.ndarray, spare: np.ndarray, out: np.ndarray
) -> None:
    """Add the mean of three gradients, two of them in the layouts of `_turn`. `spare` has axes (x, y)."""
    planes, _, columns, rows = out.shape
    whole_columns, whole_rows, third = columns // LANES * LANES, rows // LANES * LANES, np.float32(1 / 3)
    for plane, part in np.ndindex(out.shape[:2]):
        for x in range(0, whole_columns, LANES):
            for y in range(0, whole_rows, LANES):
                transpose(
                    along_x[part], (y * planes + plane) * columns + x, planes * columns, spare, x * rows + y, rows
                )
        for x in range(columns):
            first, second, other, target = (
                planar[plane, part, x],
                along_y[part, x, plane],
                spare[x],
                out[plane, part, x],
            )
            for y in range(whole_rows if x < whole_columns else 0, rows):
                other[y] = along_x[part, y, plane, x]
            for y in range(rows):
                target[y] += third * (first[y] + second[y] + other[y])


def _sheet(turned: np.ndarray) -> np.ndarray:
    """The slices of (part, slice, across, along) side by side, as one image.

    Each slice's last plane then meets the next one's first, and not its own. Both lie in a slab's overlap, or in
    the mirror beyond an end of the volume.
    """
    return np.ascontiguousarray(turned).reshape(1, len(turned), -1, turned.shape[3])


class _Workspace:
    def __init__(self, prior: Prior, shape: tuple[int, ...]) -> None:
        self.turned = [np.empty([shape[axis] for axis in turn], np.float32) for turn in _TURNS]
        self.gradients = [np.empty(each, np.float32) for each in (shape, *(one.shape for one in self.turned))]
        self.spare = np.empty(shape[2:], np.float32)
        self.scratch = [
            prior.workspace(each) for each in ((1, *shape[1:]), *(_sheet(one).shape for one in self.turned))
        ]


@dataclass(frozen=True)
class Orientations(WrappingPrior):
    """The components are the planes of a slab. All orientations share the parameters of `prior`."""

    couples = ("component", "part", "x", "y")

    def workspace(self, shape: tuple[int, ...]) -> _Workspace:
        return _Workspace(self.prior, shape)

    def add_gradient(self, image: np.ndarray, out: np.ndarray, workspace: _Workspace) -> None:
        (along_y, along_x), gradients = workspace.turned, workspace.gradients
        _turn(image, along_x, along_y)
        for gradient in gradients:
            gradient.fill(0)
        for plane, result in zip(image[:, None], gradients[0][:, None], strict=True):
            self.prior.add_gradient(plane, result, workspace.scratch[0])
        for turned, result, scratch in zip(workspace.turned, gradients[1:], workspace.scratch[1:], strict=True):
            self.prior.add_gradient(_sheet(turned), _sheet(result), scratch)
        _add_turned(gradients[0], gradients[2], gradients[1], workspace.spare, out)

    def statistics(self, image: np.ndarray, tissue: np.ndarray, workspace: _Workspace) -> np.ndarray:
        def each() -> Iterator[np.ndarray]:
            yield pooled_statistics(self.prior, image, tissue, workspace.scratch[0])
            for turn, scratch in zip(_TURNS, workspace.scratch[1:], strict=True):
                sheet, where = (_sheet(array.transpose(turn)) for array in (image, tissue[:, None]))
                yield self.prior.statistics(sheet, where[0], scratch)

        return np.mean(list(each()), axis=0)
