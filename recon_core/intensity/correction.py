"""Chooses the source of the gain, and multiplies a result by it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from recon_core.errors import ReconError
from recon_core.findings import Finding
from recon_core.intensity.cells import in_cells, tissue_in
from recon_core.intensity.from_body import BodyView, gain_from_body
from recon_core.intensity.from_image import gain_from_image
from recon_core.intensity.gain import Gain
from recon_core.result import Reconstruction

BODY_COIL, IMAGE = "body coil", "image"

_IN_IMAGE_UNITS = ("mean", "std", "lower", "upper", "samples", "zero_filled", "complex_mean")


@dataclass(frozen=True)
class ShadingFit:
    """The gain of one slice or volume, which all its frames share."""

    gain: Gain
    source: str
    signal: tuple[float, float]  #: the sum over the tissue, before and after the gain
    findings: tuple[Finding, ...] = ()

    @classmethod
    def of(cls, frames: Sequence[Reconstruction], view: BodyView | None, failure: str = "") -> ShadingFit:
        """From the body coil's view, or else from the frames. `failure` says why a body coil's scan gave no view."""
        means = np.array([frame.mean for frame in frames], float)
        image, gain, source = np.linalg.norm(means, axis=0).reshape(-1, *means.shape[-2:]), None, BODY_COIL
        try:
            gain = None if view is None else gain_from_body(image, view)
        except ReconError as error:
            failure = str(error)
        if gain is None:
            gain, source = gain_from_image(image), IMAGE
        before, after = in_cells(image), in_cells(image * gain.pixels())
        tissue = tissue_in(before)
        text = f"The body coil's scan was not used, since {failure}. The shading was estimated from the image instead."
        findings = (Finding.of("body-coil-unused", text),) if failure else ()
        return cls(gain, source, (float(before[tissue].sum()), float(after[tissue].sum())), findings)

    def applied_to(self, result: Reconstruction, scale: float | None = None) -> Reconstruction:
        """With the gain times `scale`, or else at the scale that keeps the tissue's mean intensity."""
        gain = self.gain.times(scale or keeping_intensity([self])).pixels().reshape(result.mean.shape)
        arrays: dict[str, Any] = {name: own * gain for name, own in result.arrays().items() if name in _IN_IMAGE_UNITS}
        if result.coil_maps is not None:  # so that their product with the mean is still the coils' images
            arrays["coil_maps"] = result.coil_maps / gain
        own, typical = result.diagnostics, float(np.average(gain, weights=result.mean + np.finfo(np.float32).tiny))
        diagnostics = replace(
            own.with_findings([*own.findings, *self.findings]),
            intensity_source=self.source,
            least_gain=float(gain.min()),
            largest_gain=float(gain.max()),
            faintest_lesion=own.faintest_lesion and own.faintest_lesion * typical,
        )
        return replace(result, **arrays, intensity_gain=gain, diagnostics=diagnostics)


def keeping_intensity(fits: Sequence[ShadingFit]) -> float:
    """The one factor on these gains that leaves the mean of all their tissue as it was."""
    before, after = np.sum([fit.signal for fit in fits], axis=0)
    return float(before / after) if after else 1.0
