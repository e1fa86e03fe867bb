"""The images of a survey of the coils, made by the layouts that make the scan's own."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gadgets.frames.buffer import FrameBuffer, Release
from gadgets.frames.census import Census
from gadgets.frames.frame import Frame
from gadgets.frames.lines import SURVEY, Line
from gadgets.frames.refusals import TrajectoryCheck
from gadgets.frames.sorter import LineSorter
from gadgets.frames.survey import body_and_array
from gadgets.images.slabs import Slab, resampled
from gadgets.images.slices import Placement
from gadgets.layouts import layout_of
from gadgets.layouts.base import ScanContext
from gadgets.layouts.cartesian import times
from gadgets.mrd.header import ScanHeader
from gadgets.mrd.limits import Limits
from recon_core.errors import ReconError
from recon_core.intensity.body_image import PIXEL_BLUR, BodyImage, central_image
from recon_core.intensity.cells import tissue_in
from recon_core.intensity.from_body import BodyView
from recon_core.model.measurement import Measurement
from recon_core.numerics.blas import single_threaded_blas
from recon_core.numerics.fourier import resize
from recon_core.settings import Settings


def survey_in(sorter: LineSorter, buffer: FrameBuffer, census: Census | None) -> list[Line] | None:
    """The flagged lines, or else those that have a body coil's channels. None while more of them may come."""
    assert sorter.survey is not None
    if sorter.survey.is_whole or buffer.closed:
        return sorter.survey.lines or buffer.body_coil_lines()
    has_none = census and not census.tally[SURVEY] and all(coils == census.coils for _, coils in census.frame_lines)
    return [] if has_none else None


@dataclass(frozen=True)
class Survey:
    body: Sequence[Slab] = ()
    array: Sequence[Slab] = ()  #: the same slabs, or none
    failure: str = ""  #: why lines that came as a survey gave no image
    is_of_other_coils: bool = False  #: it was made of lines that had no flag

    @classmethod
    def of(cls, lines: Sequence[Line], coils: int, header: ScanHeader, limits: Limits) -> Survey:
        """`coils` is the channel count of the array."""
        body, array = body_and_array(lines, coils)
        if not body:
            return cls(failure="the survey of the coils has no lines of the body coil" * bool(lines))
        scan = ScanContext(header, Settings(), limits)
        try:
            with single_threaded_blas():
                slabs = _slabs(body, scan), _slabs(array, scan)
        except ReconError as error:
            return cls(failure=str(error))
        is_pair = [*map(_form, slabs[0])] == [*map(_form, slabs[1])]
        return cls(slabs[0], slabs[1] if is_pair else (), is_of_other_coils=body[0].reason_to_leave_out is None)

    def view(self, placement: Placement, shape: Sequence[int]) -> BodyView | None:
        """For an image (z, y, x) that lies there."""
        if not self.body:
            return None
        array = resampled(self.array, placement, shape)[0] if self.array else None
        return BodyView(*resampled(self.body, placement, shape), array)

    @cached_property
    def scale(self) -> float | None:
        """The array's intensity over the body coil's, where the array sees the object; if both were measured."""
        if not self.array:
            return None
        array, body = (np.concatenate([slab.image.ravel() for slab in slabs]) for slabs in (self.array, self.body))
        tissue = np.concatenate([tissue_in(slab.image).ravel() for slab in self.array])
        return float(np.square(array[tissue]).sum() / ((array * body)[tissue].sum() or 1)) or 1.0

    @property
    def description(self) -> str:
        """Of what the shading will be estimated from."""
        if not self.body:
            return "the image" + f", since {self.failure}" * bool(self.failure)
        shape = (sum(len(slab.image) for slab in self.body), *self.body[0].image.shape[1:])
        against = "the same scan by the array" if self.array else "the image"
        return f"the body coil's scan of {times(shape)} (slices, rows, columns), compared with {against}"


def _form(slab: Slab) -> tuple[object, ...]:
    return slab.placement.counters.slice, slab.image.shape, slab.placement.spacing, slab.blur.tolist()


def _slabs(lines: Sequence[Line], scan: ScanContext) -> list[Slab]:
    """Of the first frame of each slice."""
    slices, check = defaultdict(list), TrajectoryCheck(scan.header, scan.limits)
    for line in lines:
        check.check(line)
        slices[line.counters.slice].append(line)
    return [_slab(slices[number], scan) for number in sorted(slices)]


def _slab(lines: list[Line], scan: ScanContext) -> Slab:
    first = min(lines, key=lambda line: (line.is_calibration_only, line.counters))
    space = scan.header.encoding_space(first.space)
    frame = Frame(first.counters, first.coils, is_declared_off_grid=space.is_off_grid)
    for line in lines:
        if line.counters == first.counters:
            frame.add(line)
    release = Release(frame, frame.split(space.calibration_mode)[0] or frame.calibration, None, False)
    layout = layout_of(release, scan.header)
    plan = layout.plan(release, scan)
    planes, blurs = zip(*map(_plane, plan.measurements), strict=True)
    blur = np.insert(blurs[0], 3 + layout.axis, PIXEL_BLUR)
    placement = Placement(plan.head, plan.spacing, frame.counters, 0)
    return Slab(*BodyImage.softened(resize(np.stack(planes, layout.axis), plan.shape), blur), placement)


def _plane(measurement: Measurement) -> tuple[np.ndarray, list[float]]:
    sampling = measurement.sampling
    kspace, is_measured = sampling.calibration_kspace(measurement.kspace), sampling.calibration_counts() > 0
    image, blur = central_image(kspace, is_measured, measurement.output_shape)
    return measurement.unit * resize(image, measurement.kept_shape), blur
