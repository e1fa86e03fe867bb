"""Tries all the settings of a question on one full scan. The arrays' entrance and the files' both come here."""

from __future__ import annotations

import logging
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from recon_core.calls import noting, solve
from recon_core.couplings.alone import Alone
from recon_core.errors import ReconError, SettingsError
from recon_core.findings import Finding
from recon_core.model.coupling import Study
from recon_core.model.measurement import Measurement
from recon_core.model.prior import Prior
from recon_core.planning.bench import FEWEST_ROUNDS, Bench
from recon_core.planning.forecast import Forecast
from recon_core.planning.question import Question
from recon_core.planning.undersampling import check_full, lines_of
from recon_core.result import Progress, Reconstruction
from recon_core.settings import Settings, find_option

log = logging.getLogger(__name__)

#: Options that add a series or take the shading out.
_IDLE = ("credible-interval", "phase", "posterior-samples", "contrast-recovery", "intensity-correction")


@dataclass
class _Counter:
    """Of the reconstructions."""

    progress: Progress | None
    total: int
    done: int = 0

    def advance(self, count: int = 1) -> None:
        self.done += count
        if self.progress:
            self.progress(self.done, self.total)


def forecast_for(
    scan: Measurement,
    pixel_size: tuple[float, float],
    question: Question,
    settings: Settings,
    *,
    prior: Prior | None = None,
    findings: Sequence[Finding] = (),
    progress: Progress | None = None,
) -> Forecast:
    """`scan` is a full Cartesian slice, and `pixel_size` is (y, x) of its images in mm.

    `findings` are those about the raw data, which every verdict takes in. `progress` is told how many reconstructions
    are done, and how many there will be.
    """
    settings, tried = _without_idle_options(settings), question.settings()
    check_full(scan.sampling.counts)
    _check_size(question.lesion_mm, scan, pixel_size)
    masks = [lines_of(scan, *setting, question.calibration_lines, settings.seed) for setting in tried]
    counter = _Counter(progress, 1 + len(tried) * (1 + (question.rounds or FEWEST_ROUNDS)))
    counter.advance(0)

    def reconstructed(one: Measurement, own: Settings, extras: Sequence[str] = ()) -> Reconstruction:
        (result,) = solve(Study((one,), Alone(), range(1)), own, None, prior, extras)
        counter.advance()
        return noting(result, list(findings))

    bench = Bench.of(scan, pixel_size, question, settings, reconstructed(scan, settings, ("coil_maps", "complex_mean")))
    centres = [bench.centres(lines) for lines in masks]
    ends = 1 + np.cumsum([len(own) + (acceleration > 1) for own, (acceleration, _) in zip(centres, tried, strict=True)])
    counter.total, outcomes = int(ends[-1]), []
    for setting, lines, own, end in zip(tried, masks, centres, ends.tolist(), strict=True):
        outcomes.append(bench.outcome(setting, lines, own, reconstructed))
        counter.advance(end - counter.done)  # a setting that finds nothing ends early
    return Forecast(
        question=question,
        settings=settings,
        outcomes=tuple(outcomes),
        pixel_size=pixel_size,
        tissue_level=float(np.median(bench.inserter.surroundings[bench.places])),
        noise_std=bench.noise_std,
        places=bench.places,
        full=bench.full,
    )


def _without_idle_options(settings: Settings) -> Settings:
    if settings.lesion_size != Settings.lesion_size:
        raise SettingsError("option 'lesion-size' is for contrast recovery, in pixels; planning takes 'lesion-mm'")
    given = [option for option in map(find_option, _IDLE) if getattr(settings, option.attribute) != option.default]
    for option in given:
        log.warning("Planning reads the plain image, so the option '%s' was ignored.", option.name)
    return settings.updated({option.name: option.default for option in given})


def _check_size(diameter: float, scan: Measurement, pixel_size: tuple[float, float]) -> None:
    """Interpolation makes no pixel smaller for this purpose."""
    y, x = np.multiply(pixel_size, np.maximum(scan.interpolation, 1))
    if diameter < max(y, x) * (1 - 1e-6):
        raise ReconError(
            f"a lesion of {diameter:g} mm is smaller than a pixel, which is {y:.4g} × {x:.4g} mm as acquired; "
            "raise 'lesion-mm'"
        )
    if 2 * diameter >= (view := np.multiply(pixel_size, scan.kept_shape).min()):
        raise ReconError(
            f"a lesion of {diameter:g} mm is too large: with a ring of twice its size it does not fit into the field "
            f"of view of {view:.4g} mm"
        )
