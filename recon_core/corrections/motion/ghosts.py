"""What motion adds to the samples. Without it they show a still object, from which the coil maps can be found."""

from __future__ import annotations

import numpy as np

from recon_core.encodings.moving import Moving
from recon_core.model.image import from_parts
from recon_core.numerics.fourier import to_kspace

#: In cycles per field of view: of the waves that make up an error of the maps, and of the samples that show it.
_MAP_ORDER, _REACH = 8, 20
_SMOOTHING = 1e-5


def ghosts_of(encoding: Moving, image: np.ndarray, predicted: np.ndarray, residual: np.ndarray) -> np.ndarray:
    """The moving model's samples less the still one's, for an image (y, x), its samples and their `residual`.

    Maps that were found on moving data are wrong, and their error has ghosts too. Left in, those would keep the next
    maps wrong in the same way. So the residual is fitted as a smooth error of the maps, whose ghosts are included.
    """
    ghosts = predicted - encoding.still.forward(image[None])
    offsets = [np.arange(size) - size // 2 for size in image.shape]
    rows, columns = np.nonzero((encoding.weights > 0) & np.outer(*(np.abs(own) <= _REACH for own in offsets)))
    orders = [min(_MAP_ORDER, size // 6) for size in image.shape]
    down, right = np.mgrid[tuple(slice(-order, order + 1) for order in orders)].reshape(2, -1)
    down, right = np.array([down, right])[:, down**2 + right**2 <= _MAP_ORDER**2 + 1]
    shifted = (rows[:, None] - down) % len(image), (columns[:, None] - right) % image.shape[1]
    seen = to_kspace(np.array([from_parts(parts)[0] for parts in encoding.in_poses(image[None])]))
    moving, still = seen[encoding.groups[rows, None], *shifted], to_kspace(image)[shifted]
    weighted = moving.conj().T * encoding.weights[rows, columns]
    normal = (weighted @ moving).astype(complex)
    normal += np.diag((_SMOOTHING * normal[0, 0].real + 1e-30) * (1 + down**2 + right**2))
    errors = np.linalg.solve(normal, weighted @ residual[:, rows, columns].T).astype(np.complex64)
    ghosts[:, rows, columns] += ((moving - still) @ errors).T
    return ghosts
