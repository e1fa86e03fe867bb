"""What a nominal trajectory needs before it fits its samples: gradient delays, and room for the whole object."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from recon_core.calibration.centre import coarse_images, sampled_radius
from recon_core.calibration.delays import Delays, gradient_delays, spoke_directions
from recon_core.model.measurement import Measurement
from recon_core.numerics.blas import single_threaded_blas
from recon_core.numerics.fourier import resize

_VIEWS = (1.0, 1.25, 1.5, 2.0)  # over the nominal field of view
_BRIGHT = 0.25  # of the 99th percentile
_OVERSAMPLED_SPACING = 0.7  # between the samples of a spoke, in cycles per field of view
_LEAST_RADIUS = 3


@dataclass(frozen=True)
class TrajectoryFit:
    """It is found on one measurement, and may be applied to all that share its gradients and its object."""

    delays: Delays | None  #: None where they are not estimated
    shape: tuple[int, int]  #: (y, x) of the grid that holds the object

    @classmethod
    def of(cls, measurement: Measurement, estimates_delays: bool = True) -> TrajectoryFit:
        """Coil maps or a Cartesian reference that come with the measurement fix its field of view."""
        trajectory, counts, reference = measurement.trajectory, measurement.kept_counts, measurement.reference
        assert trajectory is not None
        with single_threaded_blas():
            directions, delays = spoke_directions(trajectory.points, counts) if estimates_delays else None, None
            if directions is not None:
                delays = gradient_delays(measurement.kspace, counts, trajectory.points, directions)
            fit = cls(delays, trajectory.shape)
            if measurement.maps is not None or (reference is not None and reference.trajectory is None):
                return fit
            return cls(delays, _room_for_object(fit.applied_to(measurement)))

    def applied_to(self, measurement: Measurement) -> Measurement:
        """Its results cover the wider field of view, and are to be cropped to the `output_shape` that it had."""
        trajectory, reference = measurement.trajectory, measurement.reference
        if trajectory is None:
            return measurement
        directions = spoke_directions(trajectory.points, measurement.counts)
        if self.delays is not None and directions is not None:
            trajectory = replace(trajectory, points=trajectory.points + self.delays.shifts(directions)[:, None])
            turns = self.delays.turns(directions).astype(np.complex64)
            measurement = replace(measurement, kspace=measurement.kspace * turns[:, None])
        rows, columns = np.rint(np.multiply(measurement.output_shape, self.shape) / trajectory.shape).astype(int)
        return replace(
            measurement,
            trajectory=trajectory.on(self.shape),
            output_shape=(int(rows), int(columns)),
            reference=reference and self.applied_to(reference),
        )


def _room_for_object(measurement: Measurement) -> tuple[int, int]:
    """The smallest grid that holds the object.

    Oversampled spokes show twice the field of view. Other trajectories have aliases there, and can only show that the
    object reaches the edge.
    """
    trajectory, counts = measurement.trajectory, measurement.kept_counts
    assert trajectory is not None
    radius, spacing = sampled_radius(trajectory, counts), np.linalg.norm(np.diff(trajectory.points, axis=1), axis=-1)
    if radius < _LEAST_RADIUS:
        return trajectory.shape
    is_oversampled = (
        spoke_directions(trajectory.points, counts) is not None and np.median(spacing) < _OVERSAMPLED_SPACING
    )
    shown = 2 if is_oversampled else 1
    wide = trajectory.on((shown * trajectory.shape[0], shown * trajectory.shape[1]))
    image = np.linalg.norm(coarse_images(measurement.kspace, counts, wide, radius), axis=0)
    image /= max(np.percentile(resize(image, [size // shown for size in image.shape]), 99), 1e-30)
    sizes = []
    for axis, size in enumerate(trajectory.shape):
        offsets = np.abs(np.flatnonzero((image > _BRIGHT).any(1 - axis)) + 0.5 - image.shape[axis] / 2)
        span = 2 * shown * (offsets.max(initial=0) + 1) / image.shape[axis]
        view = next((view for view in _VIEWS if span <= view), _VIEWS[-1])
        sizes.append(size + 2 * round((view - 1) * size / 2))
    return sizes[0], sizes[1]
