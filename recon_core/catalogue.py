"""The priors and samplers that options can name. A new one is a file of its own and one line here.

Each entry names its class as text, so that reading options does not load the compiler.
"""

from __future__ import annotations

import pkgutil
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Entry:
    path: str  #: "module:Class"; the class has a `from_settings(settings)`

    def load(self) -> Any:
        return pkgutil.resolve_name(self.path)


@dataclass(frozen=True)
class PriorEntry(Entry):
    has_prox: bool = False


@dataclass(frozen=True)
class SamplerEntry(Entry):
    prior: str  #: this and the next two are the values of "auto"
    precision: float
    max_steps: int
    needs_prox: bool = False


PRIORS = {
    "adaptive": PriorEntry("recon_core.priors.adaptive:AdaptivePrior"),
    "tv": PriorEntry("recon_core.priors.total_variation:TotalVariation", has_prox=True),
    "wavelet": PriorEntry("recon_core.priors.wavelet:WaveletSparsity", has_prox=True),
    "piecewise": PriorEntry("recon_core.priors.piecewise:PiecewiseConstant"),
    "learned": PriorEntry("recon_core.priors.learned:LearnedPrior"),
}

SAMPLERS = {
    "langevin": SamplerEntry("recon_core.samplers.langevin:Langevin", "adaptive", 0.065, 5000),
    "split-gibbs": SamplerEntry("recon_core.samplers.split_gibbs:SplitGibbs", "tv", 0.12, 6000, needs_prox=True),
}
