"""What the public functions and the entrances share: their options, and the one way into the sampler."""

from __future__ import annotations

import logging
import time
from collections.abc import Container, Sequence
from dataclasses import dataclass, replace
from typing import Any

from recon_core.errors import SettingsError
from recon_core.findings import Finding
from recon_core.intensity.arrays import common_gain
from recon_core.intensity.body_image import BodyImage
from recon_core.intensity.correction import ShadingFit
from recon_core.model.coupling import Coupling, Study
from recon_core.model.measurement import Measurement
from recon_core.model.precedent import Solved
from recon_core.model.prior import Prior
from recon_core.progress import following
from recon_core.result import Progress, Reconstruction
from recon_core.settings import Settings

log = logging.getLogger("recon_core.reconstruct")

_EXTRAS = ("coil_maps", "complex_mean")


def solve(
    study: Study,
    settings: Settings,
    progress: Progress | None = None,
    prior: Prior | None = None,
    extras: Container[str] = (),
) -> list[Reconstruction]:
    """A result for each kept member. This is the work that the entrances give to their workers.

    `extras` may name "coil_maps" and "complex_mean", which here always have an axis of sets, and "fit_samples".
    """
    return solve_repetition(study, settings, progress, prior, extras).results


def solve_repetition(
    study: Study,
    settings: Settings,
    progress: Progress | None = None,
    prior: Prior | None = None,
    extras: Container[str] = (),
) -> Solved:
    """The same, with what later repetitions may take as their `Study.precedent`."""
    started = time.monotonic()
    # This loads the compiler, which a caller who only wants the options or a help text should not wait for.
    from recon_core.inference.solving import results_of

    return results_of(study, settings, progress, prior, extras, started)


@dataclass(frozen=True)
class Call:
    """What the public functions take beside their data."""

    settings: Settings
    prior: Prior | None
    progress: Progress | bool | None
    extras: list[str]

    @classmethod
    def of(
        cls, settings: Settings | None, options: dict[str, Any], progress: Progress | bool | None, *wanted: bool
    ) -> Call:
        prior = options.pop("prior") if isinstance(options.get("prior"), Prior) else None
        extras = [name for name, asked in zip(_EXTRAS, wanted, strict=True) if asked]
        extras += ["fit_samples"] * bool(options.pop("fit_samples", False))
        settings = (settings or Settings()).updated(options)
        if settings.fit_option:
            raise SettingsError(f"fit '{settings.fit}' gives a map and not an image: call reconstruct_map or fit_map")
        for finding in settings.idle_options():
            log.warning("%s", finding.text)
        if prior is not None and (settings.prior_weight or settings.prior_width or settings.prior_file):
            log.warning("The prior is your own, so the options for its weight, width and file were ignored.")
        return cls(settings, prior, progress, extras)

    def results(self, members: Sequence[Measurement], coupling: Coupling) -> list[Reconstruction]:
        """Of a whole run, piece by piece."""
        pieces, results = coupling.pieces(len(members)), dict[int, Reconstruction]()
        with following(self.progress, [len(piece.kept) for piece in pieces]) as progress_of:
            for number, piece in enumerate(pieces):
                own = coupling.among(piece.solved, len(members))
                own = own.following(results[pieces[0].kept.start].diagnostics) if number else own
                study = Study(tuple(members[index] for index in piece.solved), own, piece.within)
                found = solve(study, self.settings, progress_of(number), self.prior, self.extras)
                results.update(zip(piece.kept, found, strict=True))
        return [results[index] for index in range(len(members))]

    def gain(self, results: list[Reconstruction], body: BodyImage | None) -> ShadingFit | None:
        """That of the intensity correction, if there is to be one."""
        return common_gain(results, body) if self.settings.intensity_correction or body is not None else None

    def finished(
        self, results: list[Reconstruction], body: BodyImage | None, gain: ShadingFit | None = None
    ) -> list[Reconstruction]:
        """As the caller gets them. They share one `gain`, which by default is their own."""
        gain = gain or self.gain(results, body)
        return _without_lone_set([gain.applied_to(result) for result in results] if gain else results)


def noting(result: Reconstruction, findings: list[Finding]) -> Reconstruction:
    return replace(result, diagnostics=result.diagnostics.with_findings([*result.diagnostics.findings, *findings]))


def _without_lone_set(results: list[Reconstruction]) -> list[Reconstruction]:
    def squeezed(result: Reconstruction) -> dict[str, Any]:
        return {name: sets[0] for name, sets in result.arrays().items() if name in _EXTRAS and len(sets) == 1}

    return [replace(result, **squeezed(result)) for result in results]
