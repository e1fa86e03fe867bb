"""A caller's arrays as measurements: checked, and brought to a scale that single precision can hold."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from recon_core.checks.lost_points import without_lost_points
from recon_core.checks.reach import (
    PIXEL_UNITS,
    UNIT_WORDS,
    USUAL_REACH,
    doubts_about_reach,
    share_by_spacing,
    share_of_matrix,
)
from recon_core.checks.scarcity import doubts_about_scarcity
from recon_core.errors import ReconError, SettingsError
from recon_core.model.labels import Labels
from recon_core.model.measurement import Measurement, unit_for
from recon_core.model.sampling import Sampling, Timing
from recon_core.samplings.grid import Grid
from recon_core.samplings.trajectory import Trajectory, gain_for, shape_that_holds

Arrays = Sequence[np.ndarray | None]


def measurement_of(
    kspace: np.ndarray,
    sampling: Sampling,
    *,
    sensitivities: np.ndarray | None = None,
    reference: np.ndarray | None = None,
    reference_mask: np.ndarray | None = None,
    noise_covariance: np.ndarray | None = None,
    output_shape: Sequence[int] | None = None,
    stream: Sequence[int] = (),
) -> Measurement:
    """Check and scale the arguments, which `recon_core.reconstruct` describes."""
    samples, unit = _scaled(kspace, sampling.counts, "k-space")
    rows, columns = read_shape(output_shape) or sampling.image_shape
    return Measurement(
        samples,
        sampling,
        unit,
        (rows, columns),
        (rows, columns),
        noise_covariance=None
        if noise_covariance is None
        else read_covariance(noise_covariance, len(samples)) / unit**2,
        reference=None if reference is None else _read_reference(reference, reference_mask, len(samples)),
        maps=None if sensitivities is None else _read_maps(sensitivities, (len(samples), *sampling.image_shape)),
        stream=tuple(map(int, stream)),
    )


def measured_grid(kspace: np.ndarray, mask: np.ndarray | None = None) -> Measurement:
    """The measurement of Cartesian k-space, of which nothing else is known."""
    return measurement_of(kspace, Grid(counts=counts_of(kspace, mask)))


def samplings_of(
    frames: Sequence[np.ndarray], masks: Arrays, trajectories: Arrays, matrix: Sequence[int] | None, units: str | None
) -> list[Sampling]:
    """Those of the frames of one slice, all for the same pixels. `matrix` is (y, x) of the images, if it is given."""
    counts = [counts_of(kspace, mask) for kspace, mask in zip(frames, masks, strict=True)]
    if all(points is None for points in trajectories):
        return [Grid(counts=own) for own in counts]
    matrix = read_shape(matrix)
    factors = _to_cycles(units, matrix)
    given = [_read_points(points, own.shape) * factors for points, own in zip(trajectories, counts, strict=True)]
    each = [without_lost_points(points, own, Labels()) for points, own in zip(given, counts, strict=True)]
    points = np.concatenate([own.points.reshape(-1, 2) for own in each])
    share = share_of_matrix(points, np.array(matrix[::-1])) if matrix else share_by_spacing(*each[0][:2])
    is_interpolated = units in (None, "cycles-per-fov") and share < USUAL_REACH[0]
    matrix = None if is_interpolated else matrix
    shape = shape_that_holds(points, matrix)
    doubts = [] if is_interpolated and units else doubts_about_reach(share, units or "cycles-per-fov")
    measured = np.concatenate([own.points[own.counts > 0] for own in each])
    doubts += doubts_about_scarcity(measured, len(_coil_array(frames[0], "k-space")))
    return [
        Trajectory(
            counts=own.counts,
            points=own.points.astype(np.float32),
            shape=shape,
            nominal=shape,
            gain=gain_for(shape, matrix),
            doubts=(*doubts, *own.findings),
        )
        for own in each
    ]


def with_shots(sampling: Sampling, shots: np.ndarray | None, pixel_size: Sequence[float] | None) -> Sampling:
    """The sampling with what the poses of a moving object need, as far as it is given."""
    if pixel_size is not None:
        sizes = np.asarray(pixel_size)
        if sizes.shape != (2,) or sizes.dtype.kind not in "iuf" or not np.all((sizes > 0) & np.isfinite(sizes)):
            raise ReconError(f"the pixel size must be two positive numbers (y, x), not {pixel_size!r}")
        sampling = replace(sampling, pixel_size=(float(sizes[0]), float(sizes[1])))
    if shots is None:
        return sampling
    numbers, rows = np.asarray(shots), len(sampling.counts)
    if not sampling.takes_poses:
        raise ReconError("`shots` is for the lines of a Cartesian slice; a trajectory's shots are its rows")
    if numbers.shape != (rows,) or numbers.dtype.kind not in "iu":
        raise ReconError(
            f"the shots must be a whole number for each of the {rows} lines, not {numbers.dtype} of shape "
            f"{numbers.shape}"
        )
    if (numbers[sampling.counts.any(1)] < 0).any():
        raise ReconError("the shots of measured lines must be numbered from 0 up")
    return replace(sampling, timing=Timing(numbers[:, None].astype(int)))


def _to_cycles(units: str | None, matrix: tuple[int, ...] | None) -> np.ndarray:
    """The factors that take (kx, ky) in these units to cycles per field of view."""
    if units is None or units == "cycles-per-fov":
        return np.ones(2)
    if units not in PIXEL_UNITS:
        turn = ", and divide it by 2π" * (units == "radians-per-metre")
        raise SettingsError(
            f"arrays have no field of view: multiply a trajectory {UNIT_WORDS[units]} by that, in metres{turn}"
        )
    if matrix is None:
        raise SettingsError(f"trajectory-units '{units}' needs the matrix, as `output_shape`")
    return np.array(matrix[::-1]) / PIXEL_UNITS[units]


def read_shape(shape: Sequence[int] | None, axes: int = 2) -> tuple[int, ...] | None:
    if shape is not None and (len(shape) != axes or min(shape) < 1):
        raise ReconError(
            f"the output shape must be {'two' if axes == 2 else 'three'} positive sizes, not {tuple(shape)}"
        )
    return None if shape is None else tuple(shape)


def _read_points(trajectory: np.ndarray | None, samples: tuple[int, ...]) -> np.ndarray:
    points = np.asarray(trajectory)
    if points.dtype.kind not in "iuf" or points.shape != (*samples, 2):
        raise ReconError(
            f"the trajectory must be real, with axes (shot, sample, 2) for (kx, ky), and so of shape "
            f"{(*samples, 2)}; it is {points.dtype} of shape {points.shape}"
        )
    return points


def _coil_array(values: np.ndarray, name: str) -> np.ndarray:
    array = np.asarray(values)
    if array.dtype.kind not in "iufc":
        raise ReconError(f"{name} must hold numbers, not {array.dtype}")
    if array.ndim not in (2, 3) or array.size == 0:
        raise ReconError(f"{name} must have axes (coil, y, x) or (y, x), not shape {array.shape}")
    return array.reshape(-1, *array.shape[-2:])


def counts_of(kspace: np.ndarray, mask: np.ndarray | None, name: str = "k-space") -> np.ndarray:
    """How often each sample was measured. Without a mask, samples that are zero in every coil are unmeasured."""
    kspace = _coil_array(kspace, name)
    counts = shaped = np.any(kspace != 0, axis=0) if mask is None else np.asarray(mask)
    if counts.ndim == 1:
        shaped = counts[:, None]
    elif counts.shape[:-2] == (1,):
        shaped = counts[0]
    if shaped.ndim != 2 or any(
        size not in (1, wanted) for size, wanted in zip(shaped.shape, kspace.shape[1:], strict=True)
    ):
        raise ReconError(f"a mask of shape {counts.shape} does not fit {name} of shape {kspace.shape}")
    return checked_counts(np.broadcast_to(shaped, kspace.shape[1:]), name)


def checked_counts(mask: np.ndarray, name: str) -> np.ndarray:
    if mask.dtype.kind not in "biuf" or not np.isfinite(mask).all() or (mask < 0).any():
        raise ReconError("the mask must hold booleans, or how often each sample was measured")
    counts = mask.astype(np.float32)
    if not counts.any():
        raise ReconError(f"the mask of {name} is empty: no sample is measured")
    return counts


def _scaled(kspace: np.ndarray, counts: np.ndarray, name: str) -> tuple[np.ndarray, float]:
    """The measured samples, and their unit."""
    kspace, rows = _coil_array(kspace, name), np.asarray(counts.any(1))
    measured, scaled = np.where(counts[rows] > 0, kspace[:, rows], 0), np.zeros(kspace.shape, np.complex64)
    unit = unit_for(checked_peak(measured, name))
    scaled[:, rows] = measured / unit
    return scaled, unit


def checked_peak(samples: np.ndarray, name: str) -> float:
    peak = float(np.abs(samples).max())
    if not np.isfinite(peak):
        raise ReconError(f"{name} holds NaN or infinite samples")
    if peak == 0:
        raise ReconError(f"every measured sample of {name} is zero")
    return peak


def _read_reference(kspace: np.ndarray, mask: np.ndarray | None, coils: int) -> Measurement:
    counts = counts_of(kspace, mask, "the reference")
    samples, unit = _scaled(kspace, counts, "the reference")
    if len(samples) != coils:
        raise ReconError(f"the reference has {len(samples)} coils and the scan {coils}")
    return Measurement(samples, Grid(counts=counts), unit, counts.shape, counts.shape)


def _read_maps(sensitivities: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    sets = sensitivities if np.ndim(sensitivities) == 4 else [sensitivities]
    if len(sets) not in (1, 2):
        raise ReconError(f"the coil maps must be one set or two, not {len(sets)}")
    maps = np.array([_coil_array(one, "the coil maps") for one in sets], np.complex64)
    if maps.shape[1:] != shape:
        raise ReconError(f"coil maps of shape {maps.shape[1:]} do not fit k-space of shape {shape}")
    if not np.isfinite(maps).all() or not maps.any():
        raise ReconError("the coil maps are all zero, or hold NaN or infinite values")
    return maps


def read_covariance(covariance: np.ndarray, coils: int) -> np.ndarray:
    matrix = np.atleast_2d(covariance).astype(complex)
    if matrix.shape != (coils, coils):
        raise ReconError(f"a noise covariance of shape {matrix.shape} does not fit k-space of {coils} coils")
    return matrix
