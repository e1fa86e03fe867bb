"""The image series of a result. This is the only table of them."""

from __future__ import annotations

from typing import NamedTuple

#: Raised only when a reader of the old layout would misread the new one. Every earlier version stays readable.
FORMAT_VERSION = 1


class Series(NamedTuple):
    number: int  #: its `image_series_index`
    name: str  #: the stem of its files, and but for a map's the field of `Reconstruction` that holds it
    label: str  #: short, for a console's series description
    title: str  #: for pictures and exported files
    has_image_units: bool = True
    unit: str | None = None  #: if it is not the image's; that of a map is in its meta


MEAN = Series(1, "mean", "MMSE", "MMSE image")
STD = Series(2, "std", "Uncertainty", "Uncertainty (standard deviation)")
PHASE = Series(5, "phase", "Phase", "Phase of the posterior mean", False, "rad")
SAMPLES = Series(6, "samples", "Posterior samples", "Posterior samples")
CONTRAST_RECOVERY = Series(
    7, "contrast_recovery", "Contrast recovery", "Contrast recovery of a small lesion", False, "1"
)
#: A map's label follows the name of its quantity.
MAP = Series(8, "map", "map", "Parameter map", False)
MAP_STD = Series(9, "map_std", "standard deviation", "Standard deviation of the parameter map", False)
PHASE_STD = Series(10, "phase_std", "Phase uncertainty", "Standard deviation of the phase", False, "rad")
MAP_SAMPLES = Series(11, "map_samples", "posterior samples", "Posterior samples of the parameter map", False)
SERIES = (
    MEAN,
    STD,
    Series(3, "lower", "Lower bound", "Credible interval, lower bound"),
    Series(4, "upper", "Upper bound", "Credible interval, upper bound"),
    PHASE,
    SAMPLES,
    CONTRAST_RECOVERY,
    MAP,
    MAP_STD,
    PHASE_STD,
    MAP_SAMPLES,
)
MAP_NUMBERS = (MAP.number, MAP_STD.number, MAP_SAMPLES.number)


def series_numbered(number: int) -> Series:
    """The series of this number, or a plainly named one if a later release or another server made it."""
    unknown = Series(number, f"series{number}", f"Series {number}", f"Series {number}")
    return next((series for series in SERIES if series.number == number), unknown)
