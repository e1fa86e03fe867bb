"""A frame as 2-D problems for the sampler, and their results as the frame's images.

A slice is one problem. A volume is transformed along its readout, and each (kz, ky) plane is one.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gadgets.layouts.assembly import KSpace
from recon_core.errors import ReconError
from recon_core.numerics.fourier import resize, to_image
from recon_core.result import Diagnostics, Reconstruction
from recon_core.settings import Settings

_PIXELS = ("mean", "std", "lower", "upper", "phase", "samples")


@dataclass(frozen=True)
class Plane:
    """The arguments of one call of `recon_core.reconstruct`."""

    kspace: np.ndarray
    mask: np.ndarray
    output_shape: tuple[int, int]
    stream: tuple[int, ...]
    noise_covariance: np.ndarray | None
    reference: np.ndarray | None = None
    reference_mask: np.ndarray | None = None
    noise_gain: float = 1.0  #: its noise level over that of the raw samples


def solve(plane: Plane, settings: Settings, progress: Callable[[int, int], None]) -> Reconstruction:
    """The work that a worker is given."""
    from recon_core.reconstruct import reconstruct

    arguments = {name: value for name, value in vars(plane).items() if name != "noise_gain"}
    if settings.noise_std is not None:
        settings = replace(settings, noise_std=settings.noise_std * plane.noise_gain)
    return reconstruct(settings=settings, progress=progress, **arguments)


def sampling_pattern(kspace: KSpace) -> np.ndarray:
    """How often each sample was measured: axes (ky, kx) of a slice, or (kz, ky) of a volume."""
    return kspace.counts.max(-1) if kspace.is_volume else kspace.counts[0]


def plane_count(kspace: KSpace) -> int:
    x = kspace.axes[2]
    return min(x.interpolated, x.kept) if kspace.is_volume else 1


def split_into_planes(kspace: KSpace, covariance: np.ndarray | None, stream: tuple[int, ...]) -> Iterator[Plane]:
    """`covariance` is that of one raw sample, and `stream` the frame's counters."""
    if kspace.is_volume:
        return _volume_planes(kspace, covariance, stream)
    _, y, x = kspace.axes
    plane = Plane(kspace.samples[:, 0], kspace.counts[0], (y.interpolated, x.interpolated), stream, covariance)
    if kspace.reference is not None and kspace.reference_counts is not None:
        plane = replace(plane, reference=kspace.reference[:, 0], reference_mask=kspace.reference_counts[0] > 0)
    return iter([plane])


def _volume_planes(kspace: KSpace, covariance: np.ndarray | None, stream: tuple[int, ...]) -> Iterator[Plane]:
    from recon_core.calibration.noise import estimate_noise_covariance

    z, y, x = kspace.axes
    pattern = sampling_pattern(kspace)
    measured = np.count_nonzero(resize(kspace.counts, [x.interpolated]), axis=-1)[pattern > 0]
    if measured.min() < 0.5 * min(x.solved, x.interpolated):
        raise ReconError("a volume needs whole readouts, and some of these lack more than half of their samples")
    if covariance is None:
        covariance = estimate_noise_covariance(kspace.samples, kspace.counts)
    share = float(measured.mean()) / x.solved  # zeros in place of samples bring no noise
    count = plane_count(kspace)

    def along_readout(samples: np.ndarray) -> np.ndarray:
        """Axes (x, coil, kz, ky), at the intensity of the grid that was measured."""
        hybrid = np.empty((count, *samples.shape[:-1]), np.complex64)
        for coil, values in enumerate(samples):
            profile = resize(to_image(resize(values, [x.interpolated]), [-1]), [count])
            hybrid[:, coil] = np.moveaxis(profile, -1, 0) * np.sqrt(x.interpolated / x.solved)
        return hybrid

    references = [None] * count if kspace.reference is None else along_readout(kspace.reference)
    reference_mask = None if kspace.reference_counts is None else kspace.reference_counts.max(-1) > 0
    shape = (z.interpolated, y.interpolated)
    return (
        Plane(samples, pattern, shape, (*stream, index), share * covariance, reference, reference_mask, share**0.5)
        for index, (samples, reference) in enumerate(zip(along_readout(kspace.samples), references, strict=True))
    )


def join_planes(results: Sequence[Reconstruction], shape: Sequence[int], *, is_volume: bool) -> Reconstruction:
    """One result whose pixels have axes (..., z, y, x), cropped to `shape`."""
    pixels: dict[str, Any] = {}
    for name in _PIXELS:
        planes = [getattr(result, name) for result in results]
        if planes[0] is not None:
            pixels[name] = resize(np.stack(planes, -1 if is_volume else -3).astype(np.float32, copy=False), shape)
    return Reconstruction(diagnostics=_summary(results) if is_volume else results[0].diagnostics, **pixels)


def _summary(results: Sequence[Reconstruction]) -> Diagnostics:
    """The diagnostics of a volume: the worst of the planes that cut the object, and their typical noise and prior."""
    brightness = np.array([result.mean.max() for result in results])
    planes = [
        result.diagnostics for result, peak in zip(results, brightness, strict=True) if peak >= 0.1 * brightness.max()
    ]
    worst = max(planes, key=lambda plane: (len(plane.warnings), plane.monte_carlo_error))
    warned = sum(bool(plane.warnings) for plane in planes)
    typical: dict[str, Any] = {
        name: float(np.median([getattr(plane, name) for plane in planes]))
        for name in ("noise_std", "thermal_noise_std", "prior_weight")
    }
    return replace(
        worst,
        converged=all(plane.converged for plane in planes),
        model_fits=all(plane.model_fits for plane in planes),
        effective_sample_size=min(plane.effective_sample_size for plane in planes),
        r_hat=max(plane.r_hat for plane in planes),
        monte_carlo_error=max(plane.monte_carlo_error for plane in planes),
        residual=max(plane.residual for plane in planes),
        seconds=sum(result.diagnostics.seconds for result in results),
        warnings=(f"{warned} of {len(planes)} planes gave warnings, such as:", *worst.warnings) if warned else (),
        **typical,
    )
