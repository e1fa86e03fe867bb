"""For each image of a result with contrast recovery: the size of its lesion, and the contrast that it needs to show."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from gadgets.export.geometry import Geometry
from gadgets.export.result import Result
from gadgets.images.meta import LESION_PIXELS
from gadgets.images.series import CONTRAST_RECOVERY
from gadgets.mrd.header import parse_header
from recon_core.summary.showing import LesionView, showing_factor

_MOST_VIEWS = 16  # of a volume's slices, which set its factor


class Lesions:
    """Of the rows that came from one run, and share its `faintest_lesion`."""

    def __init__(self, result: Result, rows: Sequence[int], faintest_lesion: float) -> None:
        self._result = result
        self.size = _size(result, rows[0])  #: in pixels along x and y
        some = rows[:: -(-len(rows) // _MOST_VIEWS)]
        self._factor = showing_factor(map(self._view, some), faintest_lesion)

    def _view(self, row: int) -> LesionView:
        result = self._result
        images = (series.pixels(row) for series in (result.mean, result.std, result.series[CONTRAST_RECOVERY.number]))
        mean, std, recovery = images
        return LesionView(mean, std, recovery, self.size[::-1])

    def images(self, row: int) -> tuple[np.ndarray, np.ndarray]:
        """The contrast, and the level of the tissue around it, both in the units of the image."""
        view = self._view(row)
        return self._factor * view.doubt(), view.tissue_level()


def _size(result: Result, row: int) -> tuple[float, float]:
    """A result that does not record it has the acquired pixel of its header."""
    meta = result.mean.meta(row)
    if all(key in meta for key in LESION_PIXELS):
        x, y = (float(meta[key]) for key in LESION_PIXELS)
        return x, y
    encoded = parse_header(result.header_xml).encoding_space().encoded
    acquired = np.divide(encoded.field_of_view[:2], np.maximum(encoded.matrix[:2], 1))
    interpolation = np.maximum(acquired / Geometry.of(result.mean.headers[row]).spacing[:2], 1)
    x, y = (float(str(result.provenance.options.get("lesion-size", 3))) * interpolation).tolist()
    return x, y
