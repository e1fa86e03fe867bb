"""Whether a slice's offset from the isocentre is still in its samples, as it is where nothing demodulated them.

The header does not say, and the samples fit both readings. But a slice is put where its object is. So if the object
lies off the middle of the image by just that offset, the offset was probably not taken out.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

import ismrmrd
import numpy as np

from recon_core.calibration.outline import Outline
from recon_core.findings import Finding

# Lengths are in fields of view.
_USUAL_MISS = 0.025  # of a slice from the middle of its object: the scale of a t-distribution of two degrees of freedom
_LEAST_ODDS, _CLEAR_ODDS = 3.0, 30.0
_CLOSER = 0.4  # the object's distance from the middle without the offset, over that with it
_AT_THE_EDGE, _BEYOND_THE_EDGE = 0.48, 0.55  # of a blurred outline


class Reading(NamedTuple):
    """Of a header whose offset may be in the samples."""

    offset: np.ndarray  #: (x, y) in mm
    is_clear: bool  #: it is to be taken out

    @property
    def finding(self) -> Finding:
        where = "{:.0f} mm along x and {:.0f} mm along y".format(*self.offset.round() + 0.0)
        if self.is_clear:
            text = (
                f"The slice is off centre by {where}, and that offset was still in the samples: it put the object at "
                "the edge of the image. It was taken out."
            )
            return Finding.of("position-applied", text)
        text = (
            f"The slice is off centre by {where}, and the object lies about as far from the middle of the image. If "
            "the samples were not demodulated for that position, the object is shown in the wrong place."
        )
        return Finding.of("position-doubted", text)


def offset_of(head: ismrmrd.Acquisition) -> np.ndarray:
    """From the isocentre, along the image's (x, y) in mm. It is zero if the line gives no directions."""
    offset = np.array([head.read_dir[:], head.phase_dir[:]]) @ head.position[:]
    return offset if np.isfinite(offset).all() else np.zeros(2)


def reading_of(
    offsets: Sequence[np.ndarray], views: np.ndarray, outline: Callable[[np.ndarray], Outline], prior_odds: float = 1.0
) -> Reading | None:
    """The likeliest of some offsets that may be in the samples, or None if nothing speaks for any.

    `views` (x, y) is the image's field of view in mm, and `outline` gives the object's with an offset taken out.
    """
    offsets = [offset for offset in offsets if np.abs(offset / views).max() > _USUAL_MISS]
    if not offsets or np.all(np.abs((given := outline(np.zeros(2))).middle) < _USUAL_MISS):
        return None
    found = []
    for offset in offsets:
        shift, moved = offset / views, outline(offset)
        is_whole = np.isfinite(moved.middle)
        before = np.where(np.isfinite(given.middle), given.middle, moved.middle + shift)
        after, half = np.where(is_whole, moved.middle, before - shift), np.where(is_whole, moved.width, given.width) / 2
        if not (tells := np.isfinite(before) & (np.abs(shift) > _USUAL_MISS / 2)).any():
            continue
        before, after, half = np.abs(before[tells]), np.abs(after[tells]), half[tells]
        odds = prior_odds * np.prod((_USUAL_MISS**2 + before**2) / (_USUAL_MISS**2 + after**2)) ** 1.5
        is_closer = np.linalg.norm(after) < _CLOSER * np.linalg.norm(before)
        is_spared = (before + half).max() > _BEYOND_THE_EDGE and (after + half).max() < 0.5
        if is_spared or (is_closer and odds > _LEAST_ODDS):
            is_clear = is_closer and odds > _CLEAR_ODDS and (before + half).max() > _AT_THE_EDGE
            found.append((odds, Reading(offset, bool(is_clear))))
    return max(found, key=lambda pair: pair[0])[1] if found else None
