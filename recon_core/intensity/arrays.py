"""Intensity correction of a caller's arrays, where the body coil's scan has the image's own field of view."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from recon_core.errors import ReconError
from recon_core.intensity.body_image import PIXEL_BLUR, BodyImage, central_image
from recon_core.intensity.cells import cell_centres
from recon_core.intensity.correction import ShadingFit
from recon_core.intensity.from_body import BodyView
from recon_core.result import Reconstruction


def body_scan_of(values: np.ndarray | None, dimensions: int) -> BodyImage | None:
    """Checks what was given as `body_coil` for images of 2 or 3 dimensions."""
    if values is None:
        return None
    values = np.asarray(values)
    is_kspace = values.dtype.kind == "c"
    if values.dtype.kind not in "cfiu" or values.ndim not in (dimensions, dimensions + is_kspace):
        axes, frequencies = ("y, x", "ky, kx") if dimensions == 2 else ("z, y, x", "kz, ky, kx")
        raise ReconError(
            f"body_coil must be complex k-space (coil, {frequencies}) or a real image ({axes}), "
            f"not {values.dtype} of shape {values.shape}"
        )
    if not (np.isfinite(values).all() and values.any()):
        raise ReconError("body_coil must be finite, and not all zero")
    shape = values.shape[-dimensions:]
    image, blur = np.abs(values).astype(float), [PIXEL_BLUR] * dimensions
    if is_kspace:
        coils = values.reshape(-1, *shape)
        try:
            image, blur = central_image(coils, np.abs(coils).max(0) > 0, shape)
        except ReconError as error:
            raise ReconError(f"body_coil cannot be used: {error}") from None
    return BodyImage.softened(image.reshape(-1, *shape[-2:]), [0.0, *blur][-3:])


def common_gain(results: Sequence[Reconstruction], body: BodyImage | None) -> ShadingFit:
    """Of the frames of one slice or volume."""
    return ShadingFit.of(results, None if body is None else _view(body, (1, *results[0].mean.shape)[-3:]))


def corrected_together(results: Sequence[Reconstruction], body: BodyImage | None) -> list[Reconstruction]:
    """Those frames under their `common_gain`."""
    return list(map(common_gain(results, body).applied_to, results))


def _view(body: BodyImage, shape: Sequence[int]) -> BodyView:
    """For an image (z, y, x) of the same field of view."""
    from scipy.ndimage import map_coordinates

    steps = np.divide(body.image.shape, shape)
    axes = zip(cell_centres(shape), shape, steps, body.image.shape, strict=True)
    places = np.meshgrid(*((at - size // 2) * step + own // 2 for at, size, step, own in axes), indexing="ij")
    return BodyView(map_coordinates(body.image, places, order=1, mode="nearest"), (body.blur / steps).tolist())
