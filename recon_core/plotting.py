"""The picture that `Reconstruction.plot` draws."""

from __future__ import annotations

import textwrap
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from recon_core.findings import Finding, gravest_first, verdict_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure

#: The title, the colour map and any fixed window of each series that is drawn.
PANELS = {
    "mean": ("MMSE image", "gray", None),
    "std": ("Standard deviation", "inferno", None),
    "contrast_recovery": ("Contrast recovery", "viridis", (0.0, 1.0)),
    "phase": ("Phase (rad)", "twilight", (-np.pi, np.pi)),
}
_INKS = {"sound": "#1a7f37", "mended": "#9a6700", "doubtful": "#cf222e"}
_INCHES, _LETTERS_AN_INCH, _MOST_FINDINGS = 4.0, 13, 3


def draw(images: Mapping[str, np.ndarray], findings: Sequence[Finding], place: str = "") -> Figure:
    """The images (y, x) side by side, under their verdict and above its gravest reasons."""
    from matplotlib import pyplot

    (rows, columns), verdict = images["mean"].shape, verdict_of(findings)
    width = _INCHES * len(images)
    reasons = [finding.text[0].upper() + finding.text[1:] for finding in gravest_first(findings)[:_MOST_FINDINGS]]
    lines = [line for reason in reasons for line in textwrap.wrap(reason, int(_LETTERS_AN_INCH * width))]
    height = 0.8 * _INCHES * float(np.clip(rows / columns, 0.4, 1.6)) + 0.8 + 0.17 * len(lines)
    figure, axes = pyplot.subplots(1, len(images), figsize=(width, height), layout="constrained")
    for axis, (name, image) in zip(axes, images.items(), strict=True):
        title, colours, window = PANELS[name]
        low, high = window or (0.0, float(np.percentile(image, 99.5)) or 1.0)
        figure.colorbar(axis.imshow(image, colours, vmin=low, vmax=high), shrink=0.85)
        axis.set(title=title, xticks=[], yticks=[])
    figure.suptitle(f"{place}Verdict: {verdict}", color=_INKS[verdict])
    if lines:
        figure.supxlabel("\n".join(lines), size=9, parse_math=False)
    return figure
