"""Takes lines out of a full scan, and compares what the rest gives with it."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from statistics import NormalDist

import numpy as np

from recon_core.errors import ReconError
from recon_core.model.measurement import Measurement
from recon_core.numerics.fourier import resize, to_image
from recon_core.planning.reader import object_in
from recon_core.result import Reconstruction

_LEAST_FILLED = 0.7  # of the box around the samples; an elliptical scan fills 0.785
_REACH = NormalDist().inv_cdf(0.95)  # of a 90% interval, in standard deviations


def check_full(counts: np.ndarray) -> None:
    """Refuse a mask (ky, kx) with gaps. Partial Fourier, an asymmetric echo and empty corners are no gaps."""
    rows, columns = (np.flatnonzero(counts.any(axis)) for axis in (1, 0))
    span, refusal = np.ptp(rows) + 1, "planning needs a fully sampled scan, and this one is undersampled already"
    if len(rows) < span:
        raise ReconError(f"{refusal}: it has {len(rows)} of {span} lines")
    if (share := np.count_nonzero(counts) / (span * (np.ptp(columns) + 1))) < _LEAST_FILLED:
        raise ReconError(f"{refusal}: it has {share:.0%} of the samples")


def lines_of(scan: Measurement, acceleration: int, mask: str, centre: int, seed: int) -> np.ndarray:
    """Those of the scan's lines that a setting keeps. Axes (ky,)."""
    from recon_core.simulation.masks import kept_lines

    measured = np.asarray(scan.sampling.counts.any(1))
    if acceleration > measured.sum():
        raise ReconError(f"an acceleration of {acceleration} is more than the scan's {measured.sum()} lines")
    lines = measured & kept_lines(len(measured), acceleration, centre, mask == "random", seed)
    if acceleration > 1 and lines.sum() == measured.sum():
        raise ReconError(
            f"with {centre} calibration lines, an acceleration of {acceleration} keeps all {measured.sum()} lines; "
            "ask for fewer calibration lines"
        )
    return lines


def undersampled(scan: Measurement, lines: np.ndarray) -> Measurement:
    sampling = replace(scan.sampling, counts=scan.sampling.counts * lines[:, None])
    return replace(scan, kspace=scan.kspace * lines[:, None], sampling=sampling)


@dataclass(frozen=True, eq=False)
class Reference:
    """The full scan without a prior. It shares its noise with the undersampled scans. Axes are (y, x)."""

    combined: np.ndarray  #: by the coil maps
    inside: np.ndarray  #: the object
    root_sum_of_squares: np.ndarray

    @classmethod
    def of(cls, scan: Measurement, full: Reconstruction) -> Reference:
        assert full.zero_filled is not None
        gain = scan.unit * math.sqrt(math.prod(scan.output_shape) / math.prod(scan.sampling.image_shape))
        image = gain * np.linalg.norm(to_image(resize(scan.kspace, scan.output_shape)), axis=0).astype(float)
        return cls(full.zero_filled.astype(float), object_in(full.mean), resize(image, scan.kept_shape))

    def nrmse(self, result: Reconstruction) -> float:
        return _nrmse(result.mean, self.combined, self.inside)

    def nrmse_rss(self, result: Reconstruction) -> float:
        """The figure of `recon --undersample`."""
        return _nrmse(result.mean, self.root_sum_of_squares, object_in(self.root_sum_of_squares))

    def coverage(self, result: Reconstruction) -> float:
        """Of the 90% intervals."""
        return float(np.mean((np.abs(result.mean - self.combined) <= _REACH * result.std)[self.inside]))


def _nrmse(image: np.ndarray, reference: np.ndarray, where: np.ndarray) -> float:
    return float(np.linalg.norm((image - reference)[where]) / np.linalg.norm(reference[where]))
