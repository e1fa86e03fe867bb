"""One mapping from floats to integer pixels, and one display window, for a whole series."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

_WINDOW_PERCENTILE = 99.5
_MAP_WINDOW, _STD_WINDOW = (1, 98), (0, 85)  # percentiles; dark pixels give the deviation a long tail


@dataclass(frozen=True)
class Scale:
    """value = pixel × slope + intercept. The window is in the units of the values."""

    slope: float
    intercept: float
    largest_pixel: int
    window_low: float
    window_high: float

    @classmethod
    def fit(cls, images: Iterable[np.ndarray], bits: int = 16) -> Scale:
        """The finest scale that clips none of `images`, which are read once. It starts at 0 unless values go below.

        Slope and intercept have six digits, so they survive being written as decimal text.
        """
        low = high = window_high = 0.0
        for image in images:
            values = image[np.isfinite(image)]
            if values.size:
                low, high = min(low, float(values.min())), max(high, float(values.max()))
                window_high = max(window_high, float(np.percentile(values, _WINDOW_PERCENTILE)))
        intercept = _six_digits_outwards(low)
        span = (high - intercept) or 1.0
        largest = 2**bits - 1
        window_high = window_high if window_high > low else low + span
        return cls(_six_digits_outwards(span / largest), intercept, largest, low, window_high)

    @classmethod
    def of_map(cls, images: Iterable[np.ndarray], bits: int = 16, is_std: bool = False) -> Scale:
        """As `fit`, for a parameter map. No value becomes the pixel 0, and the window leaves its wild ones out."""
        shares = (0, *(_STD_WINDOW if is_std else _MAP_WINDOW), 100)
        ranges = [np.percentile(values, shares) for image in images if (values := image[np.isfinite(image)]).size]
        if not ranges:
            return cls.fit([], bits)
        low, high = min(own[0] for own in ranges), max(own[3] for own in ranges)
        scale = cls.fit([np.array([low if low > 0 else low - 1e-3 * (high - low or 1), high])], bits)
        bottom, top = np.median(ranges, 0)[1:3].tolist()
        bottom, top = (0.0, top) if bottom >= 0 else (min(bottom, -top), max(top, -bottom))
        return replace(scale, window_low=bottom, window_high=top) if top > bottom else scale

    @property
    def window_centre(self) -> float:
        return (self.window_low + self.window_high) / 2

    @property
    def window_width(self) -> float:
        return self.window_high - self.window_low

    def to_pixels(self, image: np.ndarray) -> np.ndarray:
        """uint16 pixels. NaN becomes 0. A value above the intercept never does, since that would read as certainty."""
        steps = np.nan_to_num((image.astype(np.float64) - self.intercept) / self.slope)
        return np.clip(np.rint(steps), steps > 0, self.largest_pixel).astype(np.uint16)

    def to_display(self, image: np.ndarray) -> np.ndarray:
        """0 to 1 across the window."""
        return np.clip(np.nan_to_num((image.astype(np.float64) - self.window_low) / self.window_width), 0, 1)


def _six_digits_outwards(value: float) -> float:
    return float(f"{value * (1 + 1e-5):.6g}")
