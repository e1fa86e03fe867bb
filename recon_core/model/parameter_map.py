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

    mean: np.ndarray  #: the mean of the fits to the posterior samples
    std: np.ndarray  #: their standard deviation
    samples: np.ndarray | None  #: the fit of each sample, axes (sample, ...), if posterior samples were asked for
    has_signal: np.ndarray  #: true where there is signal; elsewhere no fit was tried
    is_misfit: np.ndarray  #: true where the model does not describe the pixel
    fit: Fit  #: the signal model
    diagnostics: Diagnostics  #: the first frame's, with the fit's findings and one of each code that any frame has
    frames: tuple[Reconstruction, ...] = ()  #: the reconstructions that were fitted

    @property
    def unit(self) -> str:
        """The unit of the values, such as "ms"."""
        return self.fit.unit

    @property
    def findings(self) -> tuple[Finding, ...]:
        """What the checks found in the map and in its frames."""
        return self.diagnostics.findings

    @property
    def verdict(self) -> Verdict:
        """The gravest severity among the findings."""
        return self.diagnostics.verdict

    def __repr__(self) -> str:
        size = "×".join(map(str, self.mean.shape))
        return f"<ParameterMap {size} of {self.fit.title} in {self.unit}, {self.verdict}>"
