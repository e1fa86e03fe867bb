"""What a user asks of a full scan: the settings to try, the lesion, and the rates at which it must be found."""

from __future__ import annotations

import math
import numbers
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any

from recon_core.errors import SettingsError
from recon_core.settings import Option

MASKS = ("uniform", "random")
SIGNS = {"dark": -1, "bright": 1}
#: In percent of the surrounding tissue. A dark lesion of 100% has no signal left.
STRONGEST = {"dark": 100.0, "bright": 400.0}

_NUMBERS = (
    Option("calibration-lines", int, 0, "", maximum=4096),
    Option("lesion-mm", float, 0, "", minimum=0.001, maximum=1000),
    Option("lesion-contrast", float, None, "", minimum=1, maximum=max(STRONGEST.values())),
    Option("detection-rate", float, 0, "", minimum=0.5, maximum=0.95),
    Option("false-spots", int, 0, "", minimum=1, maximum=100),
    Option("rounds", int, None, "", minimum=3, maximum=200),
    Option("scan-time", float, None, "", minimum=0.001, maximum=1e6),
    Option("echo-train-length", int, None, "", minimum=1, maximum=4096),
)
_ACCELERATION = Option("accelerations", int, 0, "", minimum=1, maximum=4096)
_MASK, _SIGN = Option("masks", str, "", "", MASKS), Option("lesion-sign", str, "", "", SIGNS)


@dataclass(frozen=True, kw_only=True)
class Question:
    """Each field is a flag of `bayesrecon plan`, and a keyword of `plan_scan` and `plan_file`."""

    accelerations: Sequence[int] = (1, 2, 3, 4)  #: one line in each of these is kept; 1 is the full scan
    masks: Sequence[str] = ("uniform",)
    calibration_lines: int = 24  #: at the centre, which every setting keeps
    lesion_mm: float = 4.0  #: the lesion's diameter
    lesion_sign: str = "dark"
    lesion_contrast: float | None = None  #: in percent: that of a lesion which must be found, to pick a setting by
    detection_rate: float = 0.8  #: the share of lesions that must be found
    false_spots: int = 4  #: in a slice without lesions
    rounds: int | None = None  #: reconstructions with lesions for each setting; by default enough for 160 lesions
    scan_time: float | None = None  #: of the full scan, in seconds
    echo_train_length: int | None = None  #: lines in a shot; a scan takes a whole number of shots

    def __post_init__(self) -> None:
        for option in (*_NUMBERS, _SIGN):
            object.__setattr__(self, option.attribute, option.parse(getattr(self, option.attribute)))
        for option in (_ACCELERATION, _MASK):
            object.__setattr__(self, option.attribute, _distinct(option, getattr(self, option.attribute)))
        if (self.lesion_contrast or 0) > self.strongest:
            raise SettingsError(f"a dark lesion cannot be {self.lesion_contrast:g}% darker than its surroundings")

    @classmethod
    def among(cls, keywords: Mapping[str, Any]) -> tuple[Question, dict[str, Any]]:
        """The question that these keywords ask, and the others, which are options of the reconstruction."""
        names = {item.name for item in fields(cls)}
        own = {name: value for name, value in keywords.items() if name in names}
        return cls(**own), {name: value for name, value in keywords.items() if name not in names}

    @property
    def strongest(self) -> float:
        """The highest contrast that is tried, in percent."""
        return STRONGEST[self.lesion_sign]

    def settings(self) -> list[tuple[int, str]]:
        """Each acceleration, rising, with each mask. The full scan comes once, with the mask "full"."""
        return [(one, mask) for one in sorted(self.accelerations) for mask in (self.masks if one > 1 else ["full"])]

    def time_share(self, kept: float, measured: float) -> float:
        """The duration of a scan of `kept` readouts over that of one of `measured`."""
        length = self.echo_train_length or 1
        return math.ceil(kept / length) / math.ceil(measured / length)


def _distinct(option: Option, given: Iterable[object] | str | float) -> tuple[Any, ...]:
    """The checked values of a list, a single value, or text with commas."""
    items = [given] if isinstance(given, str | numbers.Real) or not isinstance(given, Iterable) else given
    words = [word for item in items for word in (item.replace(",", " ").split() if isinstance(item, str) else [item])]
    values = tuple(map(option.parse, words))
    if not values:
        raise SettingsError(f"option '{option.name}' needs at least one value")
    if repeated := [value for value, count in Counter(values).items() if count > 1]:
        raise SettingsError(f"option '{option.name}' lists {repeated[0]} more than once")
    return values
