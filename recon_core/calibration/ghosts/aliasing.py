"""What reference scans say of the aliased image of some lines, pixel by pixel and at a low resolution.

The coil values of an aliased pixel are taken as normal. Their covariance is the sum of c cᴴ over the pixels that fold
onto it, where c are a reference's coil values. That holds for any phase of the object, and roughly any contrast.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from recon_core.calibration.ghosts.centre import strongest_coils, taper
from recon_core.model.line_phases import phasors
from recon_core.numerics.fourier import resize, to_image, transform_matrix

_COILS = 16
_MODEL_ERROR = 0.03  # of the bright pixels' amplitude


def _low_resolution(kspace: np.ndarray, shape: Sequence[int], rows: int) -> np.ndarray:
    """Lines (x, ky, coil) under a taper, which along ky spans this many rows."""
    window = resize(taper(min(rows, shape[0])), shape[:1])[:, None] * taper(shape[1])
    return np.ascontiguousarray(to_image(resize(kspace, shape) * window, (-1,)).transpose(2, 1, 0), np.complex64)


@dataclass(frozen=True, eq=False)
class Aliasing:
    """Rows are those of the centre of k-space, which `central` cuts out of a scan's."""

    lines: np.ndarray  #: of the scan, axes (x, ky, coil)
    references: np.ndarray  #: coil images, axes (slice, y, x, coil)
    products: np.ndarray  #: c cᴴ of those, axes (slice, y, x · coil · coil)

    @classmethod
    def of(cls, samples: np.ndarray, references: Sequence[np.ndarray], shape: Sequence[int]) -> Aliasing:
        """All are centred k-space (coil, ky, kx), with zeros where unmeasured. `shape` is (y, x), at most."""
        shape = np.minimum(shape, samples.shape[1:]).tolist()
        lines = _low_resolution(samples, shape, shape[0])
        mixing = strongest_coils(np.moveaxis(lines, 2, 0), _COILS).T
        waves = transform_matrix(shape[0]).conj().T
        images = np.array([waves @ _low_resolution(one, shape, _span(one)) @ mixing for one in references])
        images = images.swapaxes(1, 2) / np.float32(max(math.sqrt(np.percentile(np.abs(images) ** 2, 99)), 1e-30))
        products = images[..., :, None] * images[..., None, :].conj()
        return cls(lines @ mixing, images, products.reshape(*images.shape[:2], -1))

    def central(self, values: np.ndarray) -> np.ndarray:
        """Of values whose last axis has all rows of k-space."""
        return resize(values, self.lines.shape[1:2])

    def _waves(self, rows: np.ndarray) -> np.ndarray:
        return transform_matrix(len(rows)).conj().T * rows.astype(np.complex64)

    def _aliased(self, rows: np.ndarray) -> np.ndarray:
        """The image (y, x, coil) of the rows times these factors."""
        return (self._waves(rows) @ self.lines).swapaxes(0, 1)

    def _covariances(self, rows: np.ndarray, slices: Sequence[int], turns: np.ndarray, kept: slice) -> np.ndarray:
        """Axes (y, x, coil, coil), for the `kept` y. `turns` has axes (slice, row)."""
        size, coils = self.lines.shape[1:]
        spreads = [self._waves(rows * taper(size) * phasors(own))[kept] @ transform_matrix(size) for own in turns]
        total = sum(
            np.square(np.abs(spread)) @ self.products[index].view(np.float32)
            for spread, index in zip(spreads, slices, strict=True)
        )
        covariances = np.asarray(total).view(np.complex64).reshape(-1, len(self.lines), coils, coils)
        level = np.percentile(np.einsum("yxcc->yx", covariances).real, 90)
        return covariances + np.float32(_MODEL_ERROR**2 * level + 1e-20) * np.eye(coils, dtype=np.float32)

    def surprise(self, is_measured: np.ndarray, slices: Sequence[int], turns: np.ndarray, period: int) -> float:
        """−log likelihood of a pixel, at the best scale, if these slices made rows that lie `period` apart."""
        kept = slice(0, math.ceil(len(is_measured) / period))
        roots = np.linalg.cholesky(self._covariances(is_measured, slices, turns, kept))
        white, diagonal = self._aliased(is_measured)[kept], np.einsum("yxcc->yxc", roots).real
        for coil in range(white.shape[2]):
            known = np.einsum("yxc,yxc->yx", roots[:, :, coil, :coil], white[..., :coil])
            white[..., coil] = (white[..., coil] - known) / diagonal[..., coil]
        power = np.square(np.abs(white), dtype=float).mean()
        return float(white.shape[2] * np.log(power + 1e-300) + 2 * np.log(diagonal).sum(2).mean())

    def expected(self, turns: np.ndarray) -> np.ndarray:
        """The `lines` that the references themselves would give."""
        lines = transform_matrix(turns.shape[1]) @ self.references.swapaxes(1, 2)
        return (lines * phasors(turns)[:, None, :, None]).sum(0)

    def unfolded(self, rows: np.ndarray, turns: np.ndarray) -> np.ndarray:
        """Each slice's image over its reference (slice, y, x), up to a scale: its mean, given these rows alone."""
        images = []
        for index, own in enumerate(turns):
            covariances = self._covariances(rows, range(len(turns)), turns - own, slice(None))
            solved = np.linalg.solve(covariances, self._aliased(rows * phasors(-own))[..., None])[..., 0]
            images.append(np.vecdot(self.references[index], solved))
        return np.array(images)


def _span(kspace: np.ndarray) -> int:
    """The central rows that reach to the last measured one on either side."""
    return 2 * int(np.abs(np.flatnonzero(kspace.any((0, 2))) - kspace.shape[1] // 2).max()) + 1
