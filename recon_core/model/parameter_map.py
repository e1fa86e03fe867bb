"""What a fit returns."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from recon_core.findings import Finding, Verdict
from recon_core.model.fit import Fit
from recon_core.result import Diagnostics, Reconstruction


@dataclass(frozen=True, repr=False)
class ParameterMap:
    """A quantity in each pixel, in float32 with the axes of the frames' images. It is NaN where there is no fit."""

    mean: np.ndarray  #: of the fits to the posterior samples
    std: np.ndarray
    samples: np.ndarray | None  #: axes (sample, ...), if posterior samples were asked for
    has_signal: np.ndarray  #: boolean; elsewhere no fit was tried
    is_misfit: np.ndarray  #: boolean: the model does not describe the pixel
    fit: Fit
    diagnostics: Diagnostics  #: of the first frame, with the findings of the fit and one of each that any frame has
    frames: tuple[Reconstruction, ...] = ()

    @property
    def unit(self) -> str:
        return self.fit.unit

    @property
    def findings(self) -> tuple[Finding, ...]:
        return self.diagnostics.findings

    @property
    def verdict(self) -> Verdict:
        return self.diagnostics.verdict

    def __repr__(self) -> str:
        size = "×".join(map(str, self.mean.shape))
        return f"<ParameterMap {size} of {self.fit.title} in {self.unit}, {self.verdict}>"
