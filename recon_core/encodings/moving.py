"""A Cartesian slice whose object has a pose of its own in each shot, while the coils stay where they are.

A = Σ (rows of a pose) · Fourier · coil maps · g⁻¹ · T · g. T takes the image to the pose. The coil maps hold the
object's smooth phase and the image holds the coils' shading, so the factor g says what moves and what stays.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import cast

import numpy as np

from recon_core.encodings.cartesian import Cartesian
from recon_core.encodings.convolution import Convolution
from recon_core.model.encoding import Encoding, Gram
from recon_core.model.image import from_parts, to_parts
from recon_core.model.wrapping import WrappingEncoding
from recon_core.numerics.fourier import to_image, to_kspace
from recon_core.numerics.linear import largest_eigenvalue
from recon_core.numerics.shears import Mover


@dataclass(frozen=True, eq=False)
class Moving(WrappingEncoding):
    """`inner` is `Cartesian`. A turn mixes the image's columns, so all samples share one noise level."""

    adapts = False

    groups: np.ndarray  #: for each row of k-space, the index of its pose; any value where it was not measured
    poses: np.ndarray  #: axes (pose, 3), as `Mover` takes them
    spacing: tuple[float, float]  #: (y, x) of the pixels, in the units of the shifts
    factor: np.ndarray  #: g, complex and nowhere zero, axes (y, x)

    @property
    def still(self) -> Cartesian:
        return cast(Cartesian, self.inner)

    def mover(self) -> Mover:
        return Mover(self.poses, self.factor.shape, self.spacing)

    @cached_property
    def factors(self) -> tuple[np.ndarray, np.ndarray]:
        """In parts: g for each component, with zeros in air, and 1 / g."""
        return to_parts(self.factor * self.support), to_parts(1 / self.factor[None])[0]

    @cached_property
    def convolutions(self) -> list[Convolution]:
        """The still AᴴWA of each pose's rows."""
        weights, maps = self.still.varying_weights, self.still.strip_maps
        own = ((weights.T * (self.groups == pose)).T for pose in range(len(self.poses)))
        return [Convolution.of(maps, np.fft.ifftshift(gain)) for gain in own]

    def _waves(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Each pose's rows, and their matrix (row, y) of the Fourier transform. So few are quicker to sum."""
        size = len(self.groups)
        for pose in range(len(self.poses)):
            rows = np.flatnonzero(self.groups == pose)
            angles = -2 * np.pi / size * np.outer(rows - size // 2, np.arange(size) - size // 2)
            yield rows, (np.exp(1j * angles) / np.sqrt(size)).astype(np.complex64)

    def in_poses(self, image: np.ndarray) -> Iterator[np.ndarray]:
        """For each pose, in parts: the image as the coil maps meet it."""
        mover, (before, after), parts = self.mover(), self.factors, to_parts(image)
        for pose in range(len(self.poses)):
            seen = np.empty_like(parts)
            for component in range(len(parts)):
                mover.there(pose, parts[component], before[component], after, seen[component])
            yield seen

    def forward(self, image: np.ndarray) -> np.ndarray:
        maps = self.still.maps
        hybrid = np.zeros(maps.shape[1:], np.complex64)
        for (rows, waves), seen in zip(self._waves(), self.in_poses(image), strict=True):
            hybrid[:, rows] = waves @ (maps * np.ascontiguousarray(from_parts(seen))[:, None]).sum(0)
        return to_kspace(hybrid, (-1,)) * (self.weights > 0)

    def still_adjoints(self, samples: np.ndarray) -> Iterator[np.ndarray]:
        """For each pose, in parts: the still Aᴴ of its rows."""
        maps, hybrid = self.still.maps.conj(), to_image(samples * (self.weights > 0), (-1,))
        for rows, waves in self._waves():
            yield to_parts((maps * (waves.conj().T @ hybrid[:, rows])).sum(1))

    def adjoint(self, samples: np.ndarray) -> np.ndarray:
        mover, (before, after) = self.mover(), self.factors
        total = np.zeros_like(before)
        for pose, parts in enumerate(self.still_adjoints(samples)):
            for component, own in enumerate(parts):
                mover.back(pose, own, before[component], after, own)
            total += parts
        return from_parts(total)

    def gram(self) -> Gram:
        return _MovingGram(self)

    @cached_property
    def norm_bound(self) -> float:
        """A turn can lay the rows of several poses on each other, so the still bound does not hold."""
        return largest_eigenvalue(self.gram().apply, self.factors[0].shape)

    @property
    def noise_groups(self) -> np.ndarray:
        return np.zeros(self.factor.shape[1], int)

    def group_energy(self, samples: np.ndarray) -> np.ndarray:
        return Encoding.group_energy(self, samples)


class _MovingGram:
    def __init__(self, encoding: Moving) -> None:
        self._mover, (self._before, self._after) = encoding.mover(), encoding.factors
        self._grams = [convolution.gram() for convolution in encoding.convolutions]
        self._image, self._seen, self._pulled = (np.zeros_like(self._before) for _ in range(3))

    def apply(self, image: np.ndarray, out: np.ndarray) -> None:
        parts = image.shape[1]
        self._image[:, :parts], self._image[:, parts:], out[:] = image, 0, 0
        for pose, gram in enumerate(self._grams):
            for own, before, seen in zip(self._image, self._before, self._seen, strict=True):
                self._mover.there(pose, own, before, self._after, seen)
            gram.apply(self._seen, self._pulled)
            for pulled, before in zip(self._pulled, self._before, strict=True):
                self._mover.back(pose, pulled, before, self._after, pulled)
            out += self._pulled[:, :parts]
