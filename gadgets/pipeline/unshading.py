"""Holds finished frames until the gain of their slice is known, which must not depend on the order of their coming."""

from __future__ import annotations

import itertools
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace

from gadgets.frames.census import Census
from gadgets.frames.completion import FIRST_ECHOES
from gadgets.frames.lines import Counters
from gadgets.images.slices import FinishedFrame, SliceImages
from gadgets.layouts.base import ScanContext
from gadgets.mrd.header import Range
from gadgets.pipeline.survey import Survey
from gadgets.pipeline.task import Notice
from recon_core.intensity.correction import BODY_COIL, ShadingFit, keeping_intensity


class Unshading:
    """A slice's gain is fitted to its leading frames: the first echoes that the header announces, at the first time.

    If those give no image, it is fitted to the slice's first frame that does, once the scan is over.
    """

    def __init__(self, scan: ScanContext, census: Census | None) -> None:
        self._scan = scan
        self._known = None if census is None else set(census.images)
        self._held: dict[int, dict[Counters, FinishedFrame]] = defaultdict(dict)  # by slice
        self._held_bytes = 0
        self._sent: dict[int, set[Counters]] = defaultdict(set)
        self._fits: dict[int, ShadingFit] = {}
        self._scale: float | None = None  # of the gains from the body coil, which keeps slices comparable
        self._has_repeats = False

    def hold(self, frame: FinishedFrame) -> None:
        counters = frame.placement.counters
        held = self._held[counters.slice]
        self._has_repeats |= counters in held or counters in self._sent[counters.slice]
        self._held_bytes += _size(frame) - (_size(held[counters]) if counters in held else 0)
        held[counters] = frame
        self._scan.limits.check_buffered(self._held_bytes)

    def release(self, survey: Survey, is_last: bool) -> Iterator[SliceImages | Notice]:
        """The images of the frames that can be corrected by now. With `is_last`, that is all of them."""
        if self._has_repeats:
            if not is_last:
                return
            self._forget_outdated()
        for number in self._held.keys() - self._fits.keys():
            if frames := self._fitted_frames(number, is_last):
                view = survey.view(frames[0].placement, frames[0].result.mean.shape)
                self._fits[number] = ShadingFit.of([frame.result for frame in frames], view, survey.failure)
        if survey.body:
            self._scale = self._scale or survey.scale or self._common_scale(is_last)
        for number in sorted(self._held.keys() & self._fits.keys()):
            if self._scale or self._fits[number].source != BODY_COIL:
                yield from self._corrected(number)

    def _forget_outdated(self) -> None:
        """Late lines made frames come again. A gain is fitted anew unless an image that stays was made with it."""
        self._fits = {
            number: fit for number, fit in self._fits.items() if self._sent[number] - {*self._held.get(number, ())}
        }
        self._scale = self._scale if self._fits else None

    def _announced(self, name: str) -> range:
        first, last, _ = self._scan.header.encoding_space().limits.get(name, Range(0, 0, None))
        return range(first, min(last, 2**16) + 1)

    def _leading(self, number: int) -> list[Counters]:
        repetitions, sets, phases, contrasts, _ = map(self._announced, Counters._fields)
        frames = (
            Counters(repetitions.start, set_, phases.start, contrast, number) for set_ in sets for contrast in contrasts
        )
        return [one for one in itertools.islice(frames, FIRST_ECHOES) if self._known is None or one in self._known]

    def _fitted_frames(self, number: int, is_last: bool) -> list[FinishedFrame]:
        """Those that the slice's gain comes from, or none if it has to wait."""
        held, leading = self._held[number], self._leading(number)
        found = [held[counters] for counters in leading if counters in held]
        if is_last:
            found = found or [held[min(held)]]
        return found if is_last or len(found) == len(leading) else []

    def _common_scale(self, is_last: bool) -> float | None:
        """That of the slices that the header announces, once they have their gains."""
        announced = self._announced("slice")
        if not is_last and any(number not in self._fits and self._leading(number) for number in announced):
            return None
        numbers = sorted(number for number, fit in self._fits.items() if fit.source == BODY_COIL)
        chosen = [number for number in numbers if number in announced] or (numbers if is_last else [])
        return keeping_intensity([self._fits[number] for number in chosen]) if chosen else None

    def _corrected(self, number: int) -> Iterator[SliceImages | Notice]:
        fit, held = self._fits[number], self._held.pop(number)
        if not self._sent[number]:
            yield from (Notice.of(finding, Counters(slice=number)) for finding in fit.findings)
        for counters in sorted(held):
            frame = held.pop(counters)
            self._held_bytes -= _size(frame)
            self._sent[number].add(counters)
            result = fit.applied_to(frame.result, self._scale if fit.source == BODY_COIL else None)
            yield from replace(frame, result=result).images(self._scan.settings)


def _size(frame: FinishedFrame) -> int:
    return sum(array.nbytes for array in frame.result.arrays().values())
