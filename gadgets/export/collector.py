"""Holds finished slices on disk, so that they can be written in order without being kept in memory."""

from __future__ import annotations

import pickle
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any, Protocol

import ismrmrd
import numpy as np

from gadgets.export.staging import OutputError, reporting_failure
from recon_core.result import Diagnostics

#: The order of the images in a series, slowest first.
ORDER = ("repetition", "set", "phase", "contrast", "slice", "average", "image_index")


class FinishedSlice(Protocol):
    """What is needed of the pipeline's `SliceImages`. Its `zero_filled` image is kept too, if there is one."""

    @property
    def images(self) -> Sequence[ismrmrd.Image]: ...
    @property
    def diagnostics(self) -> Diagnostics | None: ...
    @property
    def mask(self) -> np.ndarray | None: ...


@dataclass(frozen=True, order=True)
class Entry:
    """Where one image, and the diagnostics and mask of its slice, lie in the spool."""

    counters: tuple[int, ...]
    image_offset: int
    details_offset: int


class Collector:
    """Takes slices in any order. `spool` is an unbuffered private file; `target` is named in errors."""

    def __init__(self, spool: IO[bytes], target: Path) -> None:
        self._spool = spool
        self._target = target
        self._shapes: dict[int, tuple[int, ...]] = {}
        self.series: dict[int, list[Entry]] = defaultdict(list)
        self.notices: list[tuple[str, str]] = []
        self.written: list[Path] = []  #: filled once everything is published

    def add(self, finished: FinishedSlice) -> None:
        """Keep one slice's images, of every series."""
        details = self._store((finished.diagnostics, finished.mask, getattr(finished, "zero_filled", None)))
        for image in finished.images:
            index = image.image_series_index
            if self._shapes.setdefault(index, image.data.shape) != image.data.shape:
                sizes = " and ".join(f"{shape[-2]}×{shape[-1]}" for shape in (self._shapes[index], image.data.shape))
                raise OutputError(f"series {index} has images of {sizes}, and an ISMRMRD series holds one size")
            offset = self._store((bytes(image.getHead()), image.attribute_string, image.data))
            self.series[index].append(Entry(tuple(getattr(image, name) for name in ORDER), offset, details))

    def note(self, level: str, text: str) -> None:
        """Keep a warning or an error about the scan."""
        self.notices.append((level, text))

    def image(self, entry: Entry) -> tuple[bytes, str, np.ndarray]:
        """Header, attributes and pixels."""
        return self._load(entry.image_offset)

    def details(self, entry: Entry) -> tuple[Diagnostics | None, np.ndarray | None]:
        """Diagnostics and sampling pattern."""
        return self._load(entry.details_offset)[:2]

    def zero_filled(self, entry: Entry) -> np.ndarray | None:
        return self._load(entry.details_offset)[2]

    def _store(self, value: object) -> int:
        with reporting_failure(self._target):
            offset = self._spool.seek(0, 2)
            rest = memoryview(pickle.dumps(value))
            while rest:
                rest = rest[self._spool.write(rest) :]
        return offset

    def _load(self, offset: int) -> Any:
        self._spool.seek(offset)
        return pickle.load(self._spool)
