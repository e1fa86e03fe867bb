"""A parameter map as ISMRMRD images, and what their meta says of it."""

from __future__ import annotations

import json
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from gadgets.frames.lines import Counters
from gadgets.images.meta import FIT
from gadgets.images.series import MAP, MAP_SAMPLES, MAP_STD, Series
from gadgets.images.slices import Placement, SliceImages, slice_images
from recon_core.model.parameter_map import ParameterMap
from recon_core.settings import Settings


class FitRecord(NamedTuple):
    """What each image of a map records of its fit."""

    title: str
    unit: str
    steps: list[float]
    bounds: list[float] | None  #: of the values, if the fit has any
    counter: str  #: in which its frames differ
    frames: list[int]  #: their values of that counter

    @classmethod
    def in_meta(cls, meta: Mapping[str, Any]) -> FitRecord | None:
        record = json.loads(meta.get(FIT, "null"))
        return record and cls(*(record[name] for name in cls._fields))

    def named(self, series: Series) -> Series:
        """One of the map's series, with the quantity and its unit in its names."""
        label = f"{self.title} {series.label}"
        return series._replace(label=label, title=f"{label} ({self.unit})", unit=self.unit)


def map_images(
    found: ParameterMap,
    mask: np.ndarray,
    placement: Placement,
    settings: Settings,
    counter: str,
    frames: Sequence[Counters],
) -> Iterator[SliceImages]:
    """The slices of a map whose pixels have axes (z, y, x)."""
    from recon_core.fits.whole import shares_of

    fit, values = found.fit, [getattr(frame, counter) for frame in frames]
    bounds = [*map(float, fit.bounds)] if np.isfinite(fit.bounds).all() else None
    record = FitRecord(fit.title, fit.unit, fit.steps.tolist(), bounds, counter, values)
    figures: dict[str, Any] = dict(zip(("fitted_share", "misfit_share"), shares_of(found), strict=True))
    figures |= {"fit": json.dumps(record._asdict()), "unit": fit.unit}
    arrays = {MAP: found.mean, MAP_STD: found.std, MAP_SAMPLES: found.samples}
    named = {record.named(series): pixels for series, pixels in arrays.items() if pixels is not None}
    for images in slice_images(named, found.diagnostics, mask, placement, settings, figures):
        yield replace(images, frame=None)
