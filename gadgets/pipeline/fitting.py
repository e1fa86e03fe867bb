"""Holds the frames' complex samples until those of a map are all there, and then fits it."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from gadgets.frames.census import Census
from gadgets.frames.lines import Counters
from gadgets.frames.map_protocol import MapFrames, MapProtocol
from gadgets.frames.series import joint_entry
from gadgets.images.maps import map_images
from gadgets.images.slices import FinishedFrame, Placement, SliceImages
from gadgets.layouts.base import ScanContext
from gadgets.pipeline.shelf import Shelf, Shelved
from gadgets.pipeline.task import Notice
from recon_core.errors import ReconError
from recon_core.findings import Finding
from recon_core.result import Diagnostics

_KEPT_FOR_LATE_LINES = 2**30  # bytes on the shelf, of the maps that a live stream has been sent


@dataclass(frozen=True)
class _Held:
    planes: list[Shelved]
    diagnostics: Diagnostics
    mask: np.ndarray
    placement: Placement


class Fitting:
    """A map leaves with its last frame. One that lacks a frame, or whose frame came again, waits for the scan's end."""

    def __init__(
        self, protocol: MapProtocol, scan: ScanContext, census: Census | None, place_of: Callable[[Counters], int]
    ) -> None:
        self._protocol, self._scan, self._place_of = protocol, scan, place_of
        self._room = 0 if census else _KEPT_FOR_LATE_LINES
        self._shelf = Shelf()
        self._held: dict[Counters, _Held] = {}
        self._waiting: dict[MapFrames, None] = {}
        self._sent: set[MapFrames] = set()
        self._kept: dict[Counters, int] = {}  # the sizes of the frames whose maps have all left, the oldest first

    def close(self) -> None:
        self._shelf.close()

    def take(self, frame: FinishedFrame) -> tuple[FinishedFrame, list[Notice]]:
        """Keeps the frame's samples, and returns it without them."""
        counters, samples = frame.placement.counters, frame.result.fit_samples
        plain = replace(frame, result=replace(frame.result, fit_samples=None))
        if not (maps := self._protocol.maps_of(counters)):
            text = f"{counters}: it is in no map, since the option '{self._protocol.option}' has no value for it"
            return plain, [Notice("error", text)]
        assert samples is not None
        self._forget(counters)
        try:
            planes = [self._shelf.put(plane) for plane in samples.swapaxes(0, 1)]
        except ReconError as error:
            return plain, [Notice("error", f"{counters}: {error}")]
        self._held[counters] = _Held(planes, frame.result.diagnostics, frame.mask, frame.placement)
        for own in maps:
            self._waiting[own] = None
            for other in own.frames:
                self._kept.pop(other, None)
        return plain, []

    def release(self, is_last: bool) -> Iterator[SliceImages | Notice]:
        """The images of the maps that can be fitted by now. With `is_last`, that is all of them."""
        for own in list(self._waiting):
            if is_last or (own not in self._sent and all(frame in self._held for frame in own.frames)):
                del self._waiting[own]
                try:
                    yield from self._fitted(own)
                except ReconError as error:
                    yield Notice("error", f"{own.counters}: it has no map, since {error}")
                self._sent.add(own)
                self._let_go(own)

    def _fitted(self, own: MapFrames) -> Iterator[SliceImages | Notice]:
        from recon_core.fits.whole import JOINT, fit_planes  # loads the compiler

        protocol, settings = self._protocol, self._scan.settings
        present = [frame for frame in own.frames if frame in self._held]
        held, findings = [self._held[frame] for frame in present], [*protocol.findings]
        if len(present) < len(own.frames) and own in self._sent:
            raise ReconError("lines came too long after it had left; the one that was sent is out of date")
        if len({(len(frame.planes), frame.planes[0].shape) for frame in held}) > 1:
            raise ReconError("its frames have different matrices")
        fit = protocol.fit_of(present)
        if missing := [str(getattr(frame, protocol.counter)) for frame in own.frames if frame not in self._held]:
            text = f"The map was fitted without {protocol.counter} {', '.join(missing)}, for which there is no image."
            findings.append(Finding.of("map-frames-missing", text))
        is_tied = joint_entry(self._scan.header, settings).counter == protocol.counter
        findings += [JOINT] * (is_tied and any(frame.diagnostics.joint_frames for frame in held))
        planes = (
            np.array([*map(self._shelf.read, items)]) for items in zip(*(one.planes for one in held), strict=True)
        )
        found = fit_planes(fit, planes, [frame.diagnostics for frame in held], findings)
        told = {finding for frame in held for finding in frame.diagnostics.findings}
        yield from (Notice.of(finding, own.counters) for finding in found.findings if finding not in told)
        placement = replace(
            held[0].placement, counters=own.counters, place=self._place_of(own.counters), echo_time=None
        )
        yield from map_images(found, held[0].mask, placement, settings, protocol.counter, own.frames)

    def _let_go(self, own: MapFrames) -> None:
        """Frames that no other map waits for are kept only while there is room."""
        for frame in own.frames:
            maps = self._protocol.maps_of(frame)
            if frame in self._held and all(other in self._sent and other not in self._waiting for other in maps):
                self._kept[frame] = sum(plane.size for plane in self._held[frame].planes)
        while sum(self._kept.values()) > self._room:
            self._forget(next(iter(self._kept)))

    def _forget(self, counters: Counters) -> None:
        self._kept.pop(counters, None)
        for plane in self._held.pop(counters).planes if counters in self._held else ():
            self._shelf.take_off(plane)
