"""From the numbers that a header or an option gives to a `Fit`."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

from recon_core.catalogue import FITS
from recon_core.errors import ReconError
from recon_core.model.fit import Fit


class Steps(NamedTuple):
    """One kind of them."""

    name: str
    unit: str
    least: float  #: if none reaches this, they are in another unit


#: By the option that gives them.
STEPS = {
    "echo-times": Steps("echo times", "ms", 0.5),
    "inversion-times": Steps("inversion times", "ms", 20),
    "b-values": Steps("b-values", "s/mm²", 20),
    "venc": Steps("VENC", "cm/s", 0.01),
}


def checked_steps(option: str, values: Sequence[float]) -> Sequence[float]:
    """Refuses those that are plainly in another unit, such as seconds, since the map would be wrong by its factor."""
    kind = STEPS[option]
    if (min if option == "venc" else max)(map(abs, values)) < kind.least:
        listed = ", ".join(f"{value:g}" for value in values)
        raise ReconError(f"{listed} cannot be the {kind.name} in {kind.unit}; give the option '{option}' in that unit")
    return values


def named_fit(name: str, values: Sequence[float]) -> Fit:
    """That of the option `fit`, for frames with these values of its option. A VENC stands for two frames."""
    entry = FITS[name]
    assert entry is not None
    if entry.option != "venc":
        return entry.load()(values)
    if len(values) != 1:
        raise ReconError(f"a map takes one VENC, not {len(values)}: fit each direction with the reference frame")
    return entry.load()([0, math.pi / values[0]])
