"""Steps the chains side by side, and keeps the count of steps and time."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Sequence
from typing import Any

from recon_core.numerics.cores import Mapper
from recon_core.result import Progress
from recon_core.samplers.base import Chain


class Schedule:
    """The budget of one slice. Chains share nothing that changes while they step, so threads do not alter them."""

    def __init__(
        self,
        max_steps: int,
        max_seconds: float | None = None,
        mapper: Mapper = map,
        progress: Progress | None = None,
    ) -> None:
        self.max_steps, self.steps = max_steps, 0
        self._max_seconds, self._started = max_seconds or math.inf, time.monotonic()
        self._mapper, self._progress = mapper, progress

    def elapsed_share(self) -> float:
        """How much of the time budget is spent."""
        return (time.monotonic() - self._started) / self._max_seconds

    def advance(
        self,
        chains: Sequence[Chain],
        steps: int,
        each: Callable[[Chain], None] | None = None,
        then: Callable[[Chain], Any] | None = None,
        every: int = 1,
    ) -> list[Any]:
        """Step each chain, calling `each` on it after `every` steps. Returns `then` of each chain at the end."""

        def run(chain: Chain) -> Any:
            for step in range(1, steps + 1):
                chain.step()
                if each and step % every == 0:
                    each(chain)
            return then(chain) if then else None

        results = list((self._mapper if len(chains) > 1 else map)(run, chains))
        self.steps += steps
        if self._progress:
            self._progress(self.steps, self.max_steps)
        return results
