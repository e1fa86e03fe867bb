"""Samples along the shots of a radial or spiral scan."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from recon_core.calibration.block import SMALLEST_BLOCK
from recon_core.calibration.centre import LARGEST_RADIUS, coarse_images, sampled_radius
from recon_core.calibration.delays import spoke_directions
from recon_core.calibration.noise import quiet_pieces
from recon_core.calibration.outline import OVERSAMPLED_SPACING
from recon_core.checks.lines import bad_lines
from recon_core.checks.motion import motion_along_trajectory
from recon_core.checks.rejections import rejections
from recon_core.errors import ReconError
from recon_core.findings import Finding
from recon_core.model.encoding import Encoding
from recon_core.model.residuals import Prediction, Residuals
from recon_core.model.sampling import Misfit, Sampling, Timing, Weighting
from recon_core.numerics.fourier import centred, resize, to_kspace
from recon_core.numerics.nufft import density

#: Where a trajectory is denser than usual by more than this, its samples weigh less. At its full weight the centre
#: of a radial scan would make the steps several times shorter, though it is already far more certain than the rest.
_MOST_CROWDING = 3.0
_VIEWS = (1.0, 1.25, 1.5, 2.0)  # over the nominal field of view
_BRIGHT = 0.25  # of the 99th percentile
_LEAST_RADIUS = 3
_LARGEST_UNEXPLAINED = 0.1  # of the signal


def shape_that_holds(points: np.ndarray, matrix: Sequence[int] | None = None) -> tuple[int, int]:
    """The smallest image (y, x) for points (..., 2), or the `matrix` (y, x) if that is larger or close."""
    reach = np.abs(points).reshape(-1, 2).max(0)[::-1].astype(float)
    if not 4 <= reach.max() <= 2048:
        raise ReconError(f"the trajectory reaches {reach.max():.3g}, so it is not in cycles per field of view")
    if reach.min() > 0.7 * reach.max() and (matrix is None or matrix[0] == matrix[1]):
        reach[:] = reach.max()  # a few spokes may miss one axis
    needed = [2 * math.ceil(max(value, 4) - 0.25) for value in reach]
    wanted = zip(needed, matrix or needed, strict=True)
    rows, columns = (size if least <= 1.02 * size + 2 else least for least, size in wanted)
    return rows, columns


def gain_for(shape: Sequence[int], matrix: Sequence[int] | None) -> float:
    """`Trajectory.gain` that gives an image of this shape the intensity that it would have on the matrix."""
    return math.sqrt(math.prod(matrix or shape) / math.prod(shape))


@dataclass(frozen=True, eq=False, kw_only=True)
class Trajectory(Sampling):
    """The rows are the shots, and the columns their samples."""

    map_sets = 1  # a trajectory does not fold the object over
    is_redundant = True

    points: np.ndarray  #: float32, axes (shot, sample, 2): (kx, ky) in cycles per field of view of `shape`
    shape: tuple[int, ...]  #: (y, x) of the pixels to solve for
    #: The same without a margin: the field of view that the scan was planned for. It sets the image's intensity.
    nominal: tuple[int, ...]
    gain: float = 1.0  #: of the samples, over that of the orthonormal transform on `nominal`
    doubts: tuple[Finding, ...] = ()  #: about the points
    is_pieced: bool = True

    @property
    def image_shape(self) -> tuple[int, ...]:
        return self.shape

    @property
    def nominal_points(self) -> np.ndarray:
        """The points in cycles per nominal field of view."""
        return self.points * np.divide(self.nominal, self.shape)[::-1]

    def _sampled_radius(self) -> float:
        return sampled_radius(self.nominal_points, self.kept_counts)

    def _coarse_images(self, samples: np.ndarray, radius: float) -> np.ndarray:
        return coarse_images(samples, self.kept_counts, self.points, np.divide(self.shape, self.nominal), radius)

    def room_for_object(self, samples: np.ndarray) -> tuple[int, ...]:
        """Oversampled spokes show twice the field of view.

        Other trajectories have aliases there, and can only show that the object reaches the edge.
        """
        if (radius := self._sampled_radius()) < _LEAST_RADIUS:
            return self.shape
        spacing = np.median(np.linalg.norm(np.diff(self.points, axis=1), axis=-1))
        has_spokes = spoke_directions(self.points, self.kept_counts) is not None
        shown = 2 if has_spokes and spacing < OVERSAMPLED_SPACING else 1
        wide = self.widened(tuple(shown * size for size in self.shape))
        image = np.linalg.norm(wide._coarse_images(samples, radius), axis=0)
        image /= max(np.percentile(resize(image, [size // shown for size in image.shape]), 99), 1e-30)
        sizes = []
        for axis, size in enumerate(self.shape):
            offsets = np.abs(np.flatnonzero((image > _BRIGHT).any(1 - axis)) + 0.5 - image.shape[axis] / 2)
            span = 2 * shown * (offsets.max(initial=0) + 1) / image.shape[axis]
            view = next((view for view in _VIEWS if span <= view), _VIEWS[-1])
            sizes.append(size + 2 * round((view - 1) * size / 2))
        return tuple(sizes)

    def widened(self, shape: tuple[int, ...]) -> Self:
        return replace(self, points=(self.points * np.divide(shape, self.shape)[::-1]).astype(np.float32), shape=shape)

    def merged(self, frames: Sequence[tuple[Self, np.ndarray]]) -> tuple[Self, np.ndarray]:
        """All their shots."""
        counts = all_shots([sampling.kept_counts for sampling, _ in frames], 0)
        points = all_shots([sampling.points for sampling, _ in frames], 0)
        whole = replace(self, counts=counts, points=points, rejected=None, timing=Timing())
        return whole, all_shots([samples for _, samples in frames], 1)

    def weighting(self) -> Weighting:
        counts = self.kept_counts
        crowding = density(counts, self.nominal_points, self.nominal)
        usual = float(np.quantile(crowding, 0.5, weights=counts / crowding, method="inverted_cdf"))  # by area
        return Weighting(counts * np.minimum(_MOST_CROWDING * usual / crowding, 1), usual)

    def encoding(
        self, maps: np.ndarray, display: np.ndarray | None, weighting: Weighting, samples: np.ndarray
    ) -> Encoding:
        # These load the compiler, which reading a scan does not need.
        from recon_core.calibration.weighting import weighted_by_misfit
        from recon_core.encodings.off_grid import OffGrid

        full = np.maximum(self.counts, 1) / np.float32(weighting.repeats)
        plain = OffGrid(
            maps,
            weighting.weights,
            display,
            points=self.points,
            nominal=self.nominal,
            gain=self.gain,
            full_weights=full,
        )
        return weighted_by_misfit(plain, samples)

    def calibration_counts(self) -> np.ndarray:
        counts = np.zeros(self.shape, np.float32)
        width = int(2 * self._sampled_radius() * min(np.divide(self.shape, self.nominal)))
        counts[tuple(centred(min(max(width, 1), size), size) for size in counts.shape)] = 1
        return counts

    def calibration_kspace(self, samples: np.ndarray) -> np.ndarray:
        centre = to_kspace(self._coarse_images(samples, 1.6 * LARGEST_RADIUS))
        return (resize(centre, self.shape) * self.calibration_counts()).astype(np.complex64)

    def no_calibration_error(self) -> ReconError:
        doubts = [doubt for doubt in self.doubts if doubt.code == "trajectory-units"]
        return ReconError(
            "".join(f"{doubt.text} As it stands, there is " for doubt in doubts)
            + f"no calibration region: coil maps need k-space to be fully sampled within {SMALLEST_BLOCK // 2} cycles "
            f"of its centre, and the trajectory has gaps from {self._sampled_radius():.1f} on"
            + "; frames that have enough shots between them can be sampled together, with the option 'joint'"
            * (not doubts)
        )

    def quiet_samples(self, samples: np.ndarray, counts: np.ndarray) -> np.ndarray:
        return quiet_pieces(samples, counts, self.points)

    def findings(self) -> list[Finding]:
        return [*self.doubts, *rejections(self)]

    def faulty_lines(self, residuals: Residuals) -> Misfit:
        findings, shots = bad_lines(residuals, self.rows)
        return Misfit(findings, set(shots), set())

    def signs_of_motion(self, prediction: Prediction) -> list[Finding]:
        return motion_along_trajectory(self, self.points, prediction)

    def diffuse_misfit(self, residuals: Residuals, encoding: Encoding) -> list[Finding]:
        """By the RMS residual beyond the noise over that of the signal, with each cell of k-space counted once.

        The likelihood gives little weight to the rings that fit badly, so its own residual does not show them.
        """
        measured = residuals.measured
        areas, radii = np.broadcast_to(1 / encoding.crowding, measured.shape)[measured], residuals.frequencies[measured]
        power, signal = (sums[measured] / encoding.weights[measured] for sums in (residuals.power, residuals.signal))
        noise = np.mean(power[radii >= np.quantile(radii, 0.75)])
        share = math.sqrt(max(np.sum(areas * (power - noise)), 0) / max(np.sum(areas * signal), 1e-30))
        text = (
            f"the model leaves {share:.0%} of the signal unexplained; the trajectory may be wrong, or the object may "
            "have changed between shots, and the uncertainty map does not show the blur or streaks that follow"
        )
        return [Finding.of("unexplained-signal", text)] * (share > _LARGEST_UNEXPLAINED)


def all_shots(arrays: Sequence[np.ndarray], axis: int) -> np.ndarray:
    """Joined along the shots' axis, with zeros after shots that are shorter than others."""
    shape = list(arrays[0].shape)
    shape[axis : axis + 2] = sum(each.shape[axis] for each in arrays), max(each.shape[axis + 1] for each in arrays)
    result, first = np.zeros(shape, arrays[0].dtype), 0
    for each in arrays:
        shots, length = each.shape[axis : axis + 2]
        result[(*[slice(None)] * axis, slice(first, first + shots), slice(length))] = each
        first += shots
    return result
