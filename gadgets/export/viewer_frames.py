"""The images of a result as the viewer steps through them: by each counter that varies, with a gap for one refused."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from gadgets.export.acquisition import AcquisitionKind
from gadgets.export.geometry import Geometry, series_geometry
from gadgets.export.hanging import location_of
from gadgets.export.result import COUNTERS, Result, StoredSeries
from gadgets.export.stacks import is_near, stacks_of
from gadgets.export.timing import timing_of
from gadgets.images.maps import FitRecord
from gadgets.images.series import MAP
from gadgets.mrd.fields import TICK_MS, TICKS_A_DAY
from gadgets.mrd.header import parse_header
from recon_core.catalogue import FITS

#: The values of the counters in `Frames.axes`, in that order.
Place = tuple[int, ...]

_NO_MAP = ": it has no map, since "
_FEWEST_FOR_CUTS = 4
_COPY = "copy"  # tells apart images that have all the same counters
_NAMED = re.compile(rf"slice \d+(, ({'|'.join(COUNTERS)}) \d+)*(?=: )")
_STEPS = {"echo-times": "TE {:g} ms", "inversion-times": "TI {:g} ms", "b-values": "b {:g} s/mm²"}


class Block(NamedTuple):
    """Parallel, evenly spaced slices."""

    slices: list[int]  #: their counters, in the order of their positions
    geometry: Geometry  #: of the first
    step: float  #: between them, in mm


class Frames:
    def __init__(self, result: Result) -> None:
        self._result, self._header = result, parse_header(result.header_xml)
        self.geometries = series_geometry(result.mean)
        self.is_volume = AcquisitionKind.of(result, self._header).dimensions == "3D"
        errors = [notice["text"] for notice in result.notices if notice["level"].lower() == "error"]
        named = {text: found for text in errors if (found := _counters_in(text))}
        unmapped = {text: named.pop(text) for text in list(named) if _NO_MAP in text}
        refused = {text: counters for text, counters in named.items() if not result.mean.rows_with(counters)}
        made, self._stacks = _counters_of(result.mean), _stacks_of(result.mean, self.geometries)
        #: The values of the slice counter in the order of their positions, and those of each other counter that varies.
        self.axes = self._axes(made, [*refused.values()])
        self.places = [self.place_of(counters) for counters in made]  #: of each row
        #: Each error, and the places that it left without an image.
        self.errors: dict[str, list[Place]] = {text: [] for text in errors}
        self._find_gaps({text: self.place_of(counters) for text, counters in refused.items()})
        #: The errors that cost a parameter map, and the place that it would have had.
        self.unmapped = {text: self.place_of(counters) for text, counters in unmapped.items()}
        self._steps = self._steps_of_fit()

    def _axes(self, made: list[dict[str, int]], refused: list[dict[str, int]]) -> dict[str, list[int]]:
        maps = self._result.series.get(MAP.number)  # a map has the counters of its first frame, measured or not
        every = [*made, *refused, *(_counters_of(maps) if maps else ())]
        values = {name: sorted({one.get(name, 0) for one in every}) for name in made[0]}
        if refused and (bands := self._header.bands) > 1:  # an error names only the first band
            count = max(self._header.encoding_space().count("slice"), values["slice"][-1] + 1)
            values["slice"] = list(range(count + -count % bands))
        slices = _in_order([made[row]["slice"] for stack in self._stacks for row in stack], values.pop("slice"))
        return {"slice": slices} | {name: own for name, own in values.items() if len(own) > 1}

    def place_of(self, counters: Mapping[str, int]) -> Place:
        return tuple(counters.get(name, 0) for name in self.axes)

    def label(self, place: Place) -> str:
        """Such as "slice 3, contrast 1". A lone slice is named only if nothing else is."""
        named = [f"{name} {value}" for name, value in zip(self.axes, place, strict=True)]
        return ", ".join(named[len(self.axes["slice"]) == 1 and len(named) > 1 :])

    def blocks(self) -> list[Block]:
        """The slices that can be cut across. One that was refused leaves a gap, and does not end its block."""
        whole = self._block([row for stack in self._stacks for row in stack])
        return [whole] if whole else [block for rows in self._stacks if (block := self._block(rows))]

    def _block(self, rows: list[int]) -> Block | None:
        order = self.axes["slice"]
        depths, own = [order.index(self.places[row][0]) for row in rows], [self.geometries[row] for row in rows]
        if len(rows) < _FEWEST_FOR_CUTS or not all(map(own[0].is_parallel_to, own)):
            return None
        step = (own[-1].origin - own[0].origin) / (depths[-1] - depths[0])
        expected = own[0].origin + np.outer(np.subtract(depths, depths[0]), step)
        is_even = all(map(is_near, expected, (geometry.origin for geometry in own)))
        height = float(step @ own[0].axes[2])
        return Block(order[depths[0] : depths[-1] + 1], own[0], height) if is_even and height > 0 else None

    def _find_gaps(self, refused: dict[str, Place]) -> None:
        """An error names one slice, though a volume or several bands lose all of theirs with it."""
        taken = set(self.places)
        for text, place in refused.items():
            self.errors[text].append(place)
            taken.add(place)
        if not (self.is_volume or self._header.bands > 1):
            return
        for text, place in refused.items():
            gaps = [gap for index in self.axes["slice"] if (gap := (index, *place[1:])) not in taken]
            self.errors[text] += gaps
            taken.update(gaps)

    def _steps_of_fit(self) -> dict[tuple[str, int], str]:
        """What the fit took each frame to be, since its option overrules the header."""
        maps, entry = self._result.series.get(MAP.number), FITS.get(str(self._result.provenance.options.get("fit")))
        if not (maps and entry and entry.option in _STEPS):
            return {}
        found = {}
        for row in range(len(maps)):
            if record := FitRecord.in_meta(maps.meta(row)):
                own, has_image = maps.counters(row), self._result.mean.rows_with
                fitted = [value for value in record.frames if has_image(own | {record.counter: value})]
                for value, step in zip(fitted, record.steps, strict=False):
                    found[record.counter, value] = _STEPS[entry.option].format(step)
        return found

    def notes(self, row: int) -> list[str]:
        """What each counter of a row stands for, such as "H 12.0 mm" and "TE 20 ms", if the scan says."""
        mean, header = self._result.mean, self._header
        timing, own = timing_of(mean.headers, row, header), mean.counters(row)
        notes = {"slice": location_of(self.geometries[row]), "repetition": self._since_first(row)}
        notes["phase"] = "" if timing.trigger is None else f"trigger {timing.trigger:g} ms"
        notes["contrast"] = f"TE {timing.echo:g} ms" if timing.echo else ""
        if timing.inversion and len(set(header.inversion_times)) > 1:
            is_by_contrast = header.encoding_space().count("contrast") == len(header.inversion_times)
            notes["contrast" if is_by_contrast else "set"] = f"TI {timing.inversion:g} ms"
        return [self._steps.get((name, own.get(name, 0)), notes.get(name, "")) for name in self.axes]

    def _since_first(self, row: int) -> str:
        mean = self._result.mean
        stamps, counters = mean.headers["acquisition_time_stamp"], mean.counters(row)
        first = mean.rows_with(counters | {"repetition": self.axes.get("repetition", [0])[0]})
        if not (first and np.ptp(stamps)):
            return ""
        return f"at {(int(stamps[row]) - int(stamps[first[0]])) % TICKS_A_DAY * TICK_MS / 1000:.4g} s"


def _counters_of(series: StoredSeries) -> list[dict[str, int]]:
    seen, found = Counter[tuple[int, ...]](), []
    for counters in map(series.counters, range(len(series))):
        found.append(counters | {_COPY: seen[key := tuple(counters.values())]})
        seen[key] += 1
    return found


def _stacks_of(series: StoredSeries, geometries: list[Geometry]) -> list[list[int]]:
    """Parallel, evenly spaced slices in the order of their positions, each by its first row."""
    firsts = np.unique(series.headers["slice"], return_index=True)[1].tolist()
    stacks = stacks_of([geometries[row] for row in firsts])
    return [[firsts[number] for together in stack for number in together] for stack in stacks]


def _counters_in(error: str) -> dict[str, int] | None:
    """Those that an error begins with, as in "slice 3, contrast 1: ...". It leaves out a counter that is 0."""
    if not (found := _NAMED.match(error)):
        return None
    return dict.fromkeys(COUNTERS, 0) | {name: int(value) for name, value in map(str.split, found[0].split(", "))}


def _in_order(placed: list[int], every: list[int]) -> list[int]:
    """A slice without any image has no position. It goes by its number if the others do, and else last."""
    if placed in (sorted(placed), sorted(placed, reverse=True)):
        return sorted(every, reverse=placed[0] > placed[-1])
    return placed + [index for index in every if index not in placed]
