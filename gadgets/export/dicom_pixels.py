"""DICOM pixels that any viewer can show, and the mapping that gives their true values back.

Many viewers, and DCMTK, round pixel × RescaleSlope + RescaleIntercept to a 32-bit integer before they apply the window.
Raw units can make a whole image smaller than 1, so such a result is rescaled to its values times a power of ten.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from pydicom.dataset import Dataset

from gadgets.export.dicom_fields import coded, decimal, fitted
from gadgets.export.result import StoredSeries
from gadgets.images.scaling import Scale
from gadgets.images.series import MAP, MEAN

_BITS = 16
_FEWEST_GREYS, _AMPLE_GREYS = 16, 1000  # whole numbers across the window: to leave an image alone, and to aim at
_LARGEST_VALUE = 1e9
_UNITS = {None: ("[arb'U]", "arbitrary unit"), "rad": ("rad", "radian"), "1": ("1", "no units")}  # in UCUM


class PixelFormat(NamedTuple):
    """Of a whole series, so that its slices can be compared. A viewer shows its values times 10 ** `power`."""

    scale: Scale
    power: int
    unit: tuple[str, str]
    is_map: bool = False  #: of a parameter, whose pixel 0 stands for no fit

    @property
    def factor(self) -> str:
        """For the series' description, such as " x1e6"."""
        return f" x1e{self.power}" if self.power else ""

    @property
    def remark(self) -> str:
        remarks = [f"Rescaled values are the true ones times 1e{self.power}."] * bool(self.power)
        return " ".join(remarks + ["The stored pixel 0 has no fit."] * self.is_map)

    def set_pixels(self, dataset: Dataset, image: np.ndarray) -> None:
        scale, factor = self.scale, 10.0**self.power
        dataset.set_pixel_data(scale.to_pixels(image), "MONOCHROME2", _BITS, generate_instance_uid=False)
        dataset.RescaleSlope = decimal(factor * scale.slope)
        dataset.RescaleIntercept = decimal(factor * scale.intercept)
        dataset.RescaleType = fitted("RescaleType", self.unit[1]) if self.is_map and not self.power else "US"
        if self.is_map:
            dataset.add_new("PixelPaddingValue", "US", 0)
        dataset.WindowCenter = decimal(factor * scale.window_centre)
        dataset.WindowWidth = decimal(factor * scale.window_width)
        if factor * scale.window_width < _FEWEST_GREYS:  # the plain LINEAR takes 1 off the width
            dataset.VOILUTFunction = "LINEAR_EXACT"
        dataset.RealWorldValueMappingSequence = [self._true_values()]

    def _true_values(self) -> Dataset:
        item, (code, meaning) = Dataset(), self.unit
        item.LUTLabel, item.LUTExplanation = "VALUE", "The value in the ISMRMRD result"
        item.MeasurementUnitsCodeSequence = [coded(code, "UCUM", meaning)]
        item.add_new("RealWorldValueFirstValueMapped", "US", int(self.is_map))
        item.add_new("RealWorldValueLastValueMapped", "US", self.scale.largest_pixel)
        item.RealWorldValueSlope, item.RealWorldValueIntercept = self.scale.slope, self.scale.intercept
        return item


def pixel_formats(series: Mapping[int, StoredSeries]) -> dict[int, PixelFormat]:
    """By series. If the image can be shown as it is, all keep their true values, which programs rely on.

    Otherwise the series in its units share one factor, which keeps their ratios. So do those of a parameter map, if
    its own values are too small.
    """
    scales = {index: images.scale(bits=_BITS) for index, images in series.items()}
    powers = dict.fromkeys(scales, 0)
    if not _can_be_shown(scales[MEAN.number]):
        shared = _power_for([scale for index, scale in scales.items() if series[index].unit is None])
        powers = {index: _power_for([scale]) if series[index].unit else shared for index, scale in scales.items()}
    for index in (index for index, images in series.items() if images.fit):
        powers[index] = 0 if _can_be_shown(scales[MAP.number]) else _power_for([scales[MAP.number]])
    return {
        index: PixelFormat(scales[index], powers[index], _coded(images.unit), bool(images.fit))
        for index, images in series.items()
    }


def _coded(unit: str | None) -> tuple[str, str]:
    """Its code and its meaning. UCUM writes 10^-3 mm^2/s as 10*-3.mm2/s."""
    text = unit or ""
    return _UNITS.get(unit, (text.replace("10^", "10*").replace("^", "").replace(" ", "."), text))


def _reach(scale: Scale) -> float:
    return scale.slope * scale.largest_pixel + abs(scale.intercept)


def _can_be_shown(scale: Scale) -> bool:
    return scale.window_width >= _FEWEST_GREYS and _reach(scale) <= _LARGEST_VALUE


def _power_for(scales: list[Scale]) -> int:
    """The least that gives each of them ample greys, unless one would then overflow."""
    wanted = math.ceil(math.log10(_AMPLE_GREYS / min(scale.window_width for scale in scales)))
    return min(wanted, math.floor(math.log10(_LARGEST_VALUE / max(map(_reach, scales)))))
