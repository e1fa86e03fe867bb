"""What a reconstruction returns."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

#: Is called with the steps that are done and the most that there may be.
Progress = Callable[[int, int], None]


@dataclass(frozen=True)
class Diagnostics:
    """How far one slice's chains, and its model, can be trusted. Pixel statistics are taken inside the object."""

    sampler: str
    prior: str
    converged: bool
    stopped_by: str  #: "precision", "steps" or "time"
    steps: int  #: of each chain, burn-in included
    burn_in: int
    effective_sample_size: float  #: median over pixels, all chains together
    r_hat: float  #: split R-hat, 95th percentile over pixels
    monte_carlo_error: float  #: relative RMS error of the standard-deviation map
    noise_std: float  #: σ that the posterior uses, in the units of the data
    thermal_noise_std: float  #: σ without model misfit
    noise_source: str
    prior_weight: float  #: for an image in units of σ
    residual: float  #: RMS of data minus model, over the thermal noise; near 1 when the model fits
    model_fits: bool
    virtual_coils: int
    seconds: float
    warnings: tuple[str, ...] = ()  #: one sentence each, for the log and the image's comment
    #: Scalar summaries along the chains by name, axes (chain, point), at the steps in `trace_steps`.
    traces: dict[str, np.ndarray] = field(default_factory=dict, repr=False, compare=False)
    trace_steps: np.ndarray = field(default_factory=lambda: np.zeros(0, int), repr=False, compare=False)
    prior_width: float = 0.0  #: ε of the prior, in units of σ; 0 if it has none
    map_sets: int = 1
    widening: float = 1.0  #: median of the map over the posterior's own standard deviation
    prior_digest: str | None = None  #: SHA-256 of a learned prior's file
    #: With contrast recovery: its median, and the median contrast, in the units of the image, at which a lesion of
    #: that size would stand out by two standard deviations of its mean.
    median_contrast_recovery: float | None = None
    faintest_lesion: float | None = None
    #: The rows of k-space that the warnings name; and the columns, where those are a phase encoding too.
    faulty_rows: tuple[int, ...] = ()
    faulty_columns: tuple[int, ...] = ()
    #: Where frames share a posterior: how many do, and the weight of the prior across them.
    joint_frames: int | None = None
    frame_weight: float | None = None

    def figures(self) -> dict[str, str | float | int | bool]:
        """The single values by name: everything but the warnings, the traces and what does not apply."""
        return {name: value for name, value in vars(self).items() if isinstance(value, str | float | int)}


@dataclass(frozen=True)
class Reconstruction:
    """Posterior summaries of one slice: float32, axes (y, x), in the units of the orthonormally transformed data."""

    mean: np.ndarray  #: magnitude of the posterior mean (the MMSE image)
    std: np.ndarray  #: posterior standard deviation of the magnitude
    diagnostics: Diagnostics
    lower: np.ndarray | None = None  #: bounds of the credible interval, if asked for
    upper: np.ndarray | None = None
    phase: np.ndarray | None = None  #: of the posterior mean, in radians, if asked for
    samples: np.ndarray | None = None  #: magnitudes of posterior samples, axes (sample, y, x), if asked for
    contrast_recovery: np.ndarray | None = None  #: share of a small lesion's contrast that is kept, if asked for
    zero_filled: np.ndarray | None = None  #: magnitude of the measured samples' image under the same coil maps

    def __iter__(self) -> Iterator[Any]:
        """Allow `mean, std, diagnostics = reconstruct(...)`."""
        return iter((self.mean, self.std, self.diagnostics))
