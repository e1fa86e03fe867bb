"""The public function for the repetitions of a slice that are each sampled by themselves, as in fMRI."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from recon_core.calls import Call, noting, solve_repetition
from recon_core.checks.receiver import mend_measurement
from recon_core.couplings.alone import Alone
from recon_core.errors import SettingsError
from recon_core.inputs import measurement_of, samplings_of, with_shots
from recon_core.intensity.arrays import body_scan_of
from recon_core.model.coupling import Study
from recon_core.model.precedent import is_lead
from recon_core.progress import following
from recon_core.result import Progress, Reconstruction
from recon_core.settings import Settings


def reconstruct_repetitions(
    kspace: Iterable[np.ndarray],
    mask: np.ndarray | None = None,
    settings: Settings | None = None,
    *,
    trajectory: np.ndarray | None = None,
    shots: np.ndarray | None = None,
    pixel_size: tuple[float, float] | None = None,
    reference: np.ndarray | None = None,
    reference_mask: np.ndarray | None = None,
    noise_covariance: np.ndarray | None = None,
    output_shape: Sequence[int] | None = None,
    progress: Progress | bool | None = None,
    coil_maps: bool = False,
    complex_mean: bool = False,
    body_coil: np.ndarray | None = None,
    **options: Any,
) -> Iterator[Reconstruction]:
    """Yield the result of each repetition of one slice. Their images and their draws are independent.

    `kspace` gives one repetition after another, and is read as the results are asked for. All else is as for
    `reconstruct`, and is the same for every repetition; `progress` starts anew with each. Later repetitions take the
    coil maps and the noise of an earlier one for as long as those fit, which about halves their time. Intensity
    correction gives them all the gain of the first.
    """
    call, body = Call.of(settings, options, progress, coil_maps, complex_mean), body_scan_of(body_coil, 2)
    if call.settings.joint and call.settings.is_joint:
        raise SettingsError(f"joint '{call.settings.joint}' samples the frames together: call reconstruct_frames")

    def results() -> Iterator[Reconstruction]:
        precedent, gain = None, None
        for place, frame in enumerate(kspace):
            (sampling,) = samplings_of([frame], [mask], [trajectory], output_shape, call.settings.trajectory_units)
            measurement = measurement_of(
                frame,
                with_shots(sampling, shots, pixel_size),
                reference=reference,
                reference_mask=reference_mask,
                noise_covariance=noise_covariance,
                output_shape=output_shape,
                stream=[place],
            )
            findings, study = mend_measurement(measurement), Study((measurement,), Alone(), range(1), precedent)
            with following(call.progress, [1]) as progress_of:
                solved = solve_repetition(study, call.settings, progress_of(0), call.prior, call.extras)
            if is_lead(place) and call.settings.reuse_calibration:
                precedent = solved.precedent or precedent
            gain = gain or call.gain(solved.results, body)
            yield noting(call.finished(solved.results, body, gain)[0], findings)

    return results()
