"""A way in which a scan departs from its nominal encoding, with parameters that its own data decide."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterable
from typing import ClassVar, Self

import numpy as np

from recon_core.model.encoding import Encoding
from recon_core.model.sampling import Sampling
from recon_core.result import Diagnostics
from recon_core.settings import Settings


class Correction(ABC):
    """It may make a first estimate before the coil maps are found. Burn-in then adapts the `encoding` that it gives.

    An instance never changes. `recon_core.catalogue.CORRECTIONS` lists the corrections, in the order of their use.
    """

    #: It is tried on every sampling of this class.
    suits: ClassVar[type[Sampling]] = Sampling  # type: ignore[type-abstract]

    @classmethod
    def of(cls, sampling: Sampling, samples: np.ndarray, settings: Settings) -> Self | None:
        """The first estimate, or None if the scan or the options rule it out. Frames and planes share one."""
        return cls()

    def applied_to(self, sampling: Sampling, samples: np.ndarray) -> tuple[Sampling, np.ndarray]:
        """One frame's or plane's sampling and samples, with the first estimate taken out."""
        return sampling, samples

    def in_coils(self, unmixing: np.ndarray) -> Self:
        """The correction for virtual coils, which this matrix (coil, virtual coil) takes to the measurement's."""
        return self

    def restored(self, samples: np.ndarray, unit: float) -> np.ndarray:
        """The samples for the likelihood, if what `applied_to` took out was only good enough for the coil maps."""
        return samples

    @abstractmethod
    def encoding(self, plain: Encoding, sampling: Sampling) -> Encoding:
        """The encoding with this correction's parameters in it. `WrappingEncoding` is a base for one."""

    def reported(self, diagnostics: Diagnostics, sampling: Sampling) -> Diagnostics:
        """A result's diagnostics, with anything that the encoding's `parameters` and `findings` leave out."""
        return diagnostics

    def facts(self) -> Iterable[tuple[str, str]]:
        """Labelled lines about the first estimate, for `bayesrecon info`."""
        return ()
