"""What the report's script reads: an index of the slices, and each image as 16-bit values over its own range."""

from __future__ import annotations

import base64
import re
from collections.abc import Iterator
from typing import Any, NamedTuple

import matplotlib
import numpy as np

from gadgets.export.figures import colours_of, window_of
from gadgets.export.geometry import Geometry, series_geometry
from gadgets.export.result import Result, StoredSeries
from gadgets.export.stacks import Stack, stacks_of
from gadgets.images.series import CONTRAST_RECOVERY, MAP, MAP_STD, MEAN, SAMPLES, STD
from recon_core.regions import FEWEST_SAMPLES, reach

#: Posterior samples are embedded up to this size, for the slices nearest the one that opens.
SAMPLE_BYTES = 192 * 2**20
_PROBABILITY = 0.9
_UNKNOWN = 65535
_LETTERS = ("RL", "AP", "FH")  # towards the negative and the positive end of each of the patient's axes
_RAISED = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
_OBLIQUE = 0.35  # the share of a direction above which an axis gets a letter


class Packed(NamedTuple):
    """value = low + step × the little-endian integers in `text`, which is base64. The largest stands for NaN."""

    key: str
    low: float
    step: float
    text: str


def _packed(key: str, pixels: np.ndarray) -> Packed:
    is_known = np.isfinite(pixels)
    values = pixels[is_known].astype(float) if is_known.any() else np.zeros(1)
    low, step = float(values.min()), float(np.ptp(values)) / (_UNKNOWN - 1) or 1.0
    codes = np.where(is_known, np.rint((pixels.astype(float) - low) / step), _UNKNOWN)
    return Packed(key, low, step, base64.b64encode(codes.astype("<u2").tobytes()).decode())


def _letters(direction: np.ndarray) -> str:
    """Such as "L", or "LP" for an oblique direction."""
    axes = [axis for axis in np.argsort(-np.abs(direction)) if abs(direction[axis]) > _OBLIQUE]
    return "".join(_LETTERS[axis][int(direction[axis] > 0)] for axis in axes)


class ViewerData:
    def __init__(self, result: Result) -> None:
        self._result, self._rows = result, range(len(result.mean))
        self._series, self._maps = (
            [result.series[each.number] for each in kinds if each.number in result.series]
            for kinds in ((MEAN, STD, CONTRAST_RECOVERY), (MAP, MAP_STD))
        )
        self.windows = {series.name: window_of(series, range(len(series))) for series in self._series + self._maps}
        self.fit = self._describe_fit(self._maps[0]) if self._maps and self._maps[0].fit else None
        self.first = int(np.argmax([np.nansum(pixels, dtype=float) for pixels in result.mean]))  #: has most signal
        room = SAMPLE_BYTES // max(2 * result.sample_count * result.mean.pixels(0).size, 1)
        self._with_samples = set(sorted(self._rows, key=lambda row: abs(row - self.first))[:room])

    def _describe_fit(self, maps: StoredSeries) -> dict[str, Any]:
        """With the row of the map that each row of the mean went into, and each map's verdict."""
        assert maps.fit is not None
        return {
            "title": maps.fit.title,
            "unit": re.sub(r"\^(-?\d+)", lambda power: power[1].translate(_RAISED), maps.fit.unit),
            "rows": [next(iter(self._result.rows_in(maps, row)), None) for row in self._rows],
            "verdicts": [self._result.details_of(maps, row).verdict for row in range(len(maps))],
        }

    def _stack(self, stack: Stack, geometries: list[Geometry]) -> dict[str, Any]:
        first, last = geometries[stack[0][0]], geometries[stack[-1][0]]
        between = (last.height - first.height) / (len(stack) - 1) if len(stack) > 1 else first.spacing[2]
        return {
            "rows": stack,
            "spacing": [*first.spacing[:2].tolist(), float(between)],
            "hasSize": bool(self._result.mean.headers[stack[0][0]]["field_of_view"][:2].all()),
            "letters": [[_letters(-axis), _letters(axis)] for axis in first.axes] if first.is_oriented else None,
        }

    def index(self) -> dict[str, Any]:
        result, geometries, samples = self._result, series_geometry(self._result.mean), self._result.sample_count
        height, width = result.mean.pixels(0).shape
        colours = {name: colours_of(name, window) for name, window in self.windows.items()} | {"relative": "plasma"}
        return {
            "width": width,
            "height": height,
            "first": self.first,
            "stacks": [self._stack(stack, geometries) for stack in stacks_of(geometries)],
            "labels": [result.mean.label(row) for row in self._rows],
            "slices": result.mean.headers["slice"].tolist(),
            "windows": self.windows | {"relative": (0, 0.25)},
            "colours": {
                name: matplotlib.colormaps[chosen](np.arange(256), bytes=True).ravel().tolist()
                for name, chosen in colours.items()
            },
            "samples": samples,
            "fit": self.fit,
            "reach": reach(_PROBABILITY, samples) if samples >= FEWEST_SAMPLES else None,
        }

    def images(self) -> Iterator[Packed]:
        result = self._result
        for series in self._maps:
            yield from (_packed(f"{series.name}-{row}", pixels) for row, pixels in enumerate(series))
        for row in self._rows:
            for series in self._series:
                yield _packed(f"{series.name}-{row}", series.pixels(row))
            if (zero_filled := result.zero_filled(row)) is not None:
                yield _packed(f"zero_filled-{row}", zero_filled)
            if row in self._with_samples:
                for number, sample in enumerate(result.sample_rows(row)):
                    yield _packed(f"sample{number}-{row}", result.series[SAMPLES.number].pixels(sample))
