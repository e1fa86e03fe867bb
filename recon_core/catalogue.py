"""The priors, samplers, couplings, corrections and fits. A new one is a file of its own and one line here.

Each entry names its class as text, so that reading options does not load the compiler.
"""

from __future__ import annotations

import pkgutil
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Entry:
    path: str  #: "module:Class"; a prior or a sampler has a `from_settings(settings)`

    def load(self) -> Any:
        return pkgutil.resolve_name(self.path)


@dataclass(frozen=True)
class PriorEntry(Entry):
    has_prox: bool = False
    options: tuple[str, ...] = ("prior-weight", "prior-width")  #: that it takes


@dataclass(frozen=True)
class SamplerEntry(Entry):
    prior: str  #: this and the next two are the values of "auto"
    precision: float
    max_steps: int
    needs_prox: bool = False
    options: tuple[str, ...] = ()  #: that only this sampler takes


@dataclass(frozen=True)
class CouplingEntry(Entry):
    counter: str | None  #: of ISMRMRD, in which the frames that it couples differ


@dataclass(frozen=True)
class FitEntry(Entry):
    option: str  #: that gives its steps, in place of the header: "echo-times", "inversion-times", "b-values" or "venc"


PRIORS = {
    "adaptive": PriorEntry("recon_core.priors.adaptive:AdaptivePrior"),
    "tv": PriorEntry("recon_core.priors.total_variation:TotalVariation", has_prox=True),
    "wavelet": PriorEntry(
        "recon_core.priors.wavelet:WaveletSparsity", True, ("prior-weight", "prior-width", "wavelet", "wavelet-levels")
    ),
    "piecewise": PriorEntry("recon_core.priors.piecewise:PiecewiseConstant"),
    "learned": PriorEntry("recon_core.priors.learned:LearnedPrior", options=("prior-weight", "prior-file")),
}

SAMPLERS = {
    "langevin": SamplerEntry("recon_core.samplers.langevin:Langevin", "adaptive", 0.065, 5000),
    "split-gibbs": SamplerEntry(
        "recon_core.samplers.split_gibbs:SplitGibbs", "tv", 0.12, 6000, True, ("coupling", "augmentation")
    ),
}

#: By the value of the option `joint`. A volume's coupling has no name, since the scan itself calls for it.
COUPLINGS = {
    "none": CouplingEntry("recon_core.couplings.alone:Alone", None),
    "phase": CouplingEntry("recon_core.couplings.series:Cycle", "phase"),
    "repetition": CouplingEntry("recon_core.couplings.series:Series", "repetition"),
    "contrast": CouplingEntry("recon_core.couplings.echoes:Echoes", "contrast"),
}

#: Each is tried on every scan, in this order, and wraps the encoding of those before it.
CORRECTIONS = {
    "gradient-delays": Entry("recon_core.corrections.delays:GradientDelays"),
    "gradient-lags": Entry("recon_core.corrections.lags:GradientLags"),
}

#: By the value of the option `fit`, which may also be "none".
FITS: dict[str, FitEntry | None] = {
    "none": None,
    "t2": FitEntry("recon_core.fits.decay:T2", "echo-times"),
    "t2star": FitEntry("recon_core.fits.decay:T2Star", "echo-times"),
    "t1": FitEntry("recon_core.fits.inversion:T1", "inversion-times"),
    "adc": FitEntry("recon_core.fits.diffusion:ADC", "b-values"),
    "fieldmap": FitEntry("recon_core.fits.phases:FieldMap", "echo-times"),
    "velocity": FitEntry("recon_core.fits.phases:Velocity", "venc"),
}
