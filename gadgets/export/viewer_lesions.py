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
        self.size = _size(result, rows)  #: in columns, rows and slices
        some = rows[:: -(-len(rows) // _MOST_VIEWS)]
        self._factor = showing_factor(map(self._view, some), faintest_lesion)

    def _view(self, row: int) -> LesionView:
        result = self._result
        images = (series.pixels(row) for series in (result.mean, result.std, result.series[CONTRAST_RECOVERY.number]))
        mean, std, recovery = images
        return LesionView(mean, std, recovery, (self.size[1], self.size[0]))

    def images(self, row: int) -> tuple[np.ndarray, np.ndarray]:
        """The contrast, and the level of the tissue around it, both in the units of the image."""
        view = self._view(row)
        return self._factor * view.doubt(), view.tissue_level()


def _size(result: Result, rows: Sequence[int]) -> list[float]:
    """A result that does not record it has the acquired pixel of its header."""
    meta = result.mean.meta(rows[0])
    if all(key in meta for key in LESION_PIXELS):
        return [float(meta[key]) for key in LESION_PIXELS]
    encoded = parse_header(result.header_xml).encoding_space().encoded
    acquired = np.divide(encoded.field_of_view, np.maximum(encoded.matrix, 1))
    interpolation = np.maximum(acquired / Geometry.of(result.mean.headers[rows[0]]).spacing, 1)
    size = float(str(result.provenance.options.get("lesion-size", 3))) * interpolation
    return np.minimum(size, [np.inf, np.inf, len(rows)]).tolist()
