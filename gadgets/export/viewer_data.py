"""What the report's script reads: an index of the images, and the images themselves."""

from __future__ import annotations

import itertools
import re
from collections.abc import Iterator
from typing import Any, NamedTuple

import matplotlib
import numpy as np

from gadgets.export.figures import colours_of, window_of
from gadgets.export.geometry import Geometry
from gadgets.export.hanging import Hanging, hanging_of, hanging_of_cut
from gadgets.export.result import Result, SliceDetails, StoredSeries
from gadgets.export.viewer_frames import Block, Frames
from gadgets.export.viewer_lesions import Lesions
from gadgets.export.viewer_pixels import COARSE, FINE, Packed, packed, packed_samples
from gadgets.images.maps import FitRecord
from gadgets.images.series import CONTRAST_RECOVERY, MAP, MAP_SAMPLES, MAP_STD, MEAN, STD
from recon_core.regions import FEWEST_SAMPLES, reach

#: Posterior samples are embedded up to this size, for the images nearest the one that opens.
SAMPLE_BYTES = 192 * 2**20
_FINE_SAMPLE_BYTES = 96 * 2**20  # they get more than one character each only within this size
_PROBABILITY = 0.9
_RAISED = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
#: The window and the colours of the overlays that the page works out itself, which are shares of the image.
_SHARES = {"relative": ((0, 0.25), "plasma"), "lesion": ((0, 0.5), "magma")}


class Run(NamedTuple):
    """The rows that were sampled as one, such as the slices of a volume, and the details that they share."""

    rows: list[int]
    details: SliceDetails


def _runs_of(result: Result, is_volume: bool) -> list[Run]:
    each = ((row, result.details(row)) for row in range(len(result.mean)))
    runs = []
    for _, members in itertools.groupby(each, lambda item: repr(item[1].figures) if is_volume else item[0]):
        rows, details = zip(*members, strict=True)
        runs.append(Run(list(rows), details[0]))
    return runs


def _has_size(result: Result, geometry: Geometry) -> bool:
    """An array that was given no size has pixels of 1 mm, which mean nothing."""
    is_given = bool({"field-of-view", "pixel-size"} & result.provenance.reading.keys())
    is_made_up = not geometry.is_oriented and np.all(geometry.spacing[:2] == 1) and not is_given
    return bool(result.mean.headers[0]["field_of_view"][:2].all() and not is_made_up)


class ViewerData:
    def __init__(self, result: Result) -> None:
        self._result, self._rows = result, range(len(result.mean))
        self.frames = Frames(result)
        self.runs = _runs_of(result, self.frames.is_volume)
        kinds = (MEAN, STD, CONTRAST_RECOVERY, MAP, MAP_STD)
        self._series = {kind.name: result.series[kind.number] for kind in kinds if kind.number in result.series}
        self._maps = maps if (maps := self._series.get(MAP.name)) and maps.fit else None
        self.windows = {name: window_of(series, range(len(series))) for name, series in self._series.items()}
        self.first = int(np.argmax([np.nansum(pixels, dtype=float) for pixels in result.mean]))  #: has most signal
        self.has_size = _has_size(result, self.frames.geometries[0])
        self._lesions: dict[int, Lesions] = {}
        for rows, details in self.runs:
            if CONTRAST_RECOVERY.name in self._series and "faintest_lesion" in details.figures:
                self._lesions |= dict.fromkeys(rows, Lesions(result, rows, float(details.figures["faintest_lesion"])))
        self._sampled, self._sample_digits = self._choose_samples()

    def stills(self) -> list[tuple[StoredSeries, int, tuple[float, float]]]:
        """The series, the row and the window of what a page shows without its script."""
        shown = [(self._result.mean, self.first), (self._result.std, self.first)]
        if self._maps:
            shown += [(self._maps, row) for row in self._result.rows_in(self._maps, self.first)]
        return [(series, row, self.windows[series.name]) for series, row in shown]

    def _choose_samples(self) -> tuple[list[tuple[StoredSeries, int]], int]:
        """The images whose samples fit in the page, and the characters for each value. Maps go before their frames."""
        result, slices = self._result, self.frames.axes["slice"]
        if not (each := result.sample_count * result.mean.pixels(0).size):
            return [], FINE
        middle, wanted = slices.index(self.frames.places[self.first][0]), []
        for series in (self._maps if MAP_SAMPLES.number in result.series else None, result.mean):
            if series is not None:
                away = [abs(slices.index(index) - middle) for index in series.headers["slice"]]
                wanted += [(series, int(row)) for row in np.argsort(away, kind="stable")]
        return wanted[: SAMPLE_BYTES // each], min(max(_FINE_SAMPLE_BYTES // (each * len(wanted)), 1), FINE)

    def _describe_fit(self, maps: StoredSeries) -> dict[str, Any]:
        assert maps.fit is not None
        return {
            "title": maps.fit.title,
            "unit": re.sub(r"\^(-?\d+)", lambda power: power[1].translate(_RAISED), maps.fit.unit),
            "counter": maps.fit.counter,
            "maps": [self._describe_map(maps, row) for row in range(len(maps))],
            "lost": [{"place": place, "reason": text} for text, place in self.frames.unmapped.items()],
        }

    def _describe_map(self, maps: StoredSeries, row: int) -> dict[str, Any]:
        """Its `frames` are the values of the fit's counter that it was meant to be fitted to."""
        record, verdict = FitRecord.in_meta(maps.meta(row)), self._result.details_of(maps, row).verdict
        return {
            "place": self.frames.place_of(maps.counters(row)),
            "frames": record and record.frames,
            "verdict": verdict,
        }

    def _describe_row(self, row: int, run: int, hangings: dict[Hanging, int]) -> dict[str, Any]:
        geometry, details, lesions = self.frames.geometries[row], self.runs[run].details, self._lesions.get(row)
        return {
            "place": self.frames.places[row],
            "notes": self.frames.notes(row),
            "hanging": hangings.setdefault(hanging_of(geometry), len(hangings)),
            "verdict": details.verdict,
            "run": run,
            "thickness": float(geometry.spacing[2]),
            "lesion": lesions and lesions.size,
            "motion": [details.figures.get(name, 0) for name in ("motion_shift", "motion_angle")] * bool(details.poses),
        }

    def _describe_block(self, block: Block) -> dict[str, Any]:
        cuts = [hanging_of_cut(block.geometry, along, block.step)._asdict() for along in (0, 1)]
        return {"slices": block.slices, "cuts": cuts}

    def index(self) -> dict[str, Any]:
        result, samples, hangings = self._result, self._result.sample_count, dict[Hanging, int]()
        height, width = result.mean.pixels(0).shape
        rows = [self._describe_row(row, number, hangings) for number, run in enumerate(self.runs) for row in run.rows]
        looks = {name: (window, colours_of(name, window)) for name, window in self.windows.items()} | _SHARES
        return {
            "file": result.file_name,
            "width": width,
            "height": height,
            "hasSize": self.has_size,
            "first": self.first,
            "axes": [{"name": name, "values": values} for name, values in self.frames.axes.items()],
            "rows": rows,
            "refused": [{"place": one, "reason": text} for text, own in self.frames.errors.items() for one in own],
            "hangings": [hanging._asdict() for hanging in hangings],
            "stacks": [*map(self._describe_block, self.frames.blocks())],
            "windows": {name: window for name, (window, _) in looks.items()},
            "colours": {
                name: matplotlib.colormaps[colours](np.arange(256), bytes=True).ravel().tolist()
                for name, (_, colours) in looks.items()
            },
            "samples": samples,
            "fit": self._maps and self._describe_fit(self._maps),
            "reach": reach(_PROBABILITY, samples) if samples >= FEWEST_SAMPLES else None,
        }

    def images(self) -> Iterator[Packed]:
        """All but the samples."""
        for name, series in self._series.items():
            digits = COARSE if name == CONTRAST_RECOVERY.name else FINE
            yield from (packed(f"{name}-{row}", pixels, digits) for row, pixels in enumerate(series))
        for row in self._rows:
            if (zero_filled := self._result.zero_filled(row)) is not None:
                yield packed(f"zero_filled-{row}", zero_filled, COARSE)
            if row in self._lesions:
                contrast, level = self._lesions[row].images(row)
                yield from (packed(f"lesion-{row}", contrast), packed(f"tissue-{row}", level, COARSE))

    def samples(self) -> Iterator[Packed]:
        for series, row in self._sampled:
            samples = np.array(self._result.samples_of(series, row))
            yield from packed_samples(series.name, row, series.pixels(row), samples, self._sample_digits)
