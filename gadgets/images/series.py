"""The image series of a result. This is the only table of them."""

from __future__ import annotations

from typing import NamedTuple

#: Raised only when a reader of the old layout would misread the new one. Every earlier version stays readable.
FORMAT_VERSION = 1


class Series(NamedTuple):
    number: int  #: its `image_series_index`
    name: str  #: the field of `Reconstruction` that holds it, and the stem of its files
    label: str  #: short, for a console's series description
    title: str  #: for pictures and exported files
    has_image_units: bool = True


MEAN = Series(1, "mean", "MMSE", "MMSE image")
STD = Series(2, "std", "Uncertainty", "Uncertainty (standard deviation)")
PHASE = Series(5, "phase", "Phase", "Phase of the posterior mean", False)
SAMPLES = Series(6, "samples", "Posterior samples", "Posterior samples")
CONTRAST_RECOVERY = Series(7, "contrast_recovery", "Contrast recovery", "Contrast recovery of a small lesion", False)
SERIES = (
    MEAN,
    STD,
    Series(3, "lower", "Lower bound", "Credible interval, lower bound"),
    Series(4, "upper", "Upper bound", "Credible interval, upper bound"),
    PHASE,
    SAMPLES,
    CONTRAST_RECOVERY,
)


def series_numbered(number: int) -> Series:
    """The series of this number, or a plainly named one if a later release or another server made it."""
    unknown = Series(number, f"series{number}", f"Series {number}", f"Series {number}")
    return next((series for series in SERIES if series.number == number), unknown)
