"""The server's answer to a health query: whether a worker can reconstruct."""

from __future__ import annotations

from gadgets.pipeline.workers import Workers
from recon_core.result import Progress

HEALTH_QUERY = "bayesrecon::health"
HEALTHY = "ok"


def _trial(progress: Progress) -> None:
    from recon_core import reconstruct
    from recon_core.simulation import shepp_logan, simulate_kspace  # only a worker needs it, not every gadget's start

    reconstruct(simulate_kspace(shepp_logan((16, 16)), coils=2, noise_std=1).kspace, max_steps=20, progress=progress)


def health(workers: Workers | None) -> str:
    """`HEALTHY` once a worker has reconstructed a tiny slice, or why none could."""
    if workers is None:
        return HEALTHY
    error = workers.submit(_trial, progress=lambda *_: None, client=HEALTH_QUERY).exception()
    return HEALTHY if error is None else f"no worker can reconstruct: {error}"
