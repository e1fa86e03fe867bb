"""Planning on a caller's arrays."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from typing import Any

import numpy as np

from recon_core.calls import Call
from recon_core.checks.receiver import mend_measurement
from recon_core.inputs import counts_of, measurement_of, with_shots
from recon_core.planning.forecast import Forecast
from recon_core.planning.question import Question
from recon_core.planning.trials import forecast_for
from recon_core.result import Progress
from recon_core.samplings.grid import Grid
from recon_core.settings import Settings


def plan_scan(
    kspace: np.ndarray,
    pixel_size: float | tuple[float, float],
    settings: Settings | None = None,
    *,
    noise_covariance: np.ndarray | None = None,
    progress: Progress | bool | None = None,
    **options: Any,
) -> Forecast:
    """For each acceleration of a full Cartesian slice: the error, the coverage, and the faintest lesion that is found.

    docs/method/plan.md defines the lesion, the reader and a false spot.

    Args:
        kspace: fully sampled, with axes (coil, ky, kx) or (ky, kx), centred on index n // 2.
        pixel_size: in mm; (y, x) unless the pixels are square.
        settings, noise_covariance: as for `reconstruct`.
        progress: True for a bar, or a function that is called with the reconstructions done and their number.
        options: what `bayesrecon plan` is to try and to find, such as `accelerations=[2, 4]` or `lesion_mm=6`, and the
            options of a reconstruction, such as `prior="learned"`.

    Raises:
        ReconError: the scan is undersampled, the lesion does not suit it, or an option cannot be used.
    """
    question, options = Question.among(options)
    call = Call.of(settings, options, None, False, False)
    sizes: Any = pixel_size if np.ndim(pixel_size) else (pixel_size, pixel_size)
    sampling = with_shots(Grid(counts=counts_of(kspace, None)), None, np.asarray(sizes).tolist())
    scan = measurement_of(kspace, sampling, noise_covariance=noise_covariance)
    findings, (y, x) = mend_measurement(scan), map(float, sizes)
    with counting(progress) as told:
        return forecast_for(scan, (y, x), question, call.settings, prior=call.prior, findings=findings, progress=told)


@contextlib.contextmanager
def counting(progress: Progress | bool | None) -> Iterator[Progress | None]:
    """The caller's function, or for True one that moves a bar of the reconstructions."""
    if callable(progress) or not progress:
        yield progress or None
        return
    from tqdm.auto import tqdm

    with tqdm(total=1, unit="reconstruction", miniters=0) as bar:

        def show(done: int, total: int) -> None:
            bar.total = total
            bar.update(done - bar.n)

        yield show
