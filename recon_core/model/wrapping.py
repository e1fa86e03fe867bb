"""The base of an encoding that a correction builds around another."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from recon_core.findings import Finding
from recon_core.model.encoding import Encoding, Gram


@dataclass(frozen=True, eq=False)
class WrappingEncoding(Encoding):
    """`inner`, with each readout turned by a phase. A phase leaves AᴴWA as it is, and so costs the chains nothing.

    A subclass gives the `turns`, or replaces `inner`, or both, and writes `refined`.
    """

    adapts = True

    inner: Encoding

    @property
    def turns(self) -> np.ndarray | complex:
        """The factor of unit length by which each row (row, 1) of the data leads that of `inner`."""
        return 1

    def refined(self, image: np.ndarray, residual: np.ndarray) -> Encoding:
        """`adapted` for this wrapper's own parameters."""
        return self

    def adapted(self, image: np.ndarray, residual: np.ndarray) -> Encoding:
        """The wrappers within come first. The residual is stale once one of them has moved, so the others wait."""
        if self.inner.adapts and (inner := self.inner.adapted(image, self._unturned(residual))) is not self.inner:
            return replace(self, inner=inner)
        return self.refined(image, residual)

    def _unturned(self, samples: np.ndarray) -> np.ndarray:
        return samples * np.conj(self.turns).astype(np.complex64)

    def forward(self, image: np.ndarray) -> np.ndarray:
        return self.inner.forward(image) * np.asarray(self.turns, np.complex64)

    def adjoint(self, samples: np.ndarray) -> np.ndarray:
        return self.inner.adjoint(self._unturned(samples))

    def group_energy(self, samples: np.ndarray) -> np.ndarray:
        return self.inner.group_energy(self._unturned(samples))

    def gram(self) -> Gram:
        return self.inner.gram()

    def shown(self, image: np.ndarray) -> np.ndarray:
        return self.inner.shown(image)

    def parameters(self) -> dict[str, float]:
        return self.inner.parameters()

    def findings(self) -> list[Finding]:
        return self.inner.findings()

    @property
    def weights(self) -> np.ndarray:  # type: ignore[override]
        return self.inner.weights

    @property
    def norm_bound(self) -> float:
        return self.inner.norm_bound

    @property
    def support(self) -> np.ndarray:
        return self.inner.support

    @property
    def frequencies(self) -> np.ndarray:
        return self.inner.frequencies

    @property
    def crowding(self) -> np.ndarray | float:
        return self.inner.crowding

    @property
    def noise_shares(self) -> np.ndarray:
        return self.inner.noise_shares

    @property
    def noise_groups(self) -> np.ndarray:
        return self.inner.noise_groups
