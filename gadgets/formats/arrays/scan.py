"""An array of k-space as a scan: a header that describes it, and an acquisition for each line or shot."""

from __future__ import annotations

import itertools
import math
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import ismrmrd
import numpy as np

from gadgets.formats.arrays import bart, choice
from gadgets.formats.arrays.header import array_header, recorded_findings
from gadgets.formats.arrays.mask import is_an_outline, named_mask
from gadgets.formats.arrays.named import FRAME, OUTER, NamedArray, Place
from gadgets.formats.arrays.naming import named_kspace
from gadgets.formats.arrays.noise import noise_in, noise_lines, noise_samples
from gadgets.formats.arrays.points import Points, given_points, points_of
from gadgets.formats.arrays.spaces import is_normalised, spaces_of
from gadgets.formats.arrays.stored import Contents
from gadgets.formats.arrays.survey import Survey
from gadgets.formats.base import Request, Source
from gadgets.mrd.fields import LARGEST_COUNT
from gadgets.mrd.header import parse_header
from gadgets.mrd.limits import LimitError, Limits
from gadgets.mrd.zeros import measured_samples
from recon_core.errors import ReconError
from recon_core.findings import Finding

_LIMITS = Limits()


def source_of(contents: Contents, request: Request) -> Source:
    return _NoiseArray(contents, request) if request.for_noise else ArrayScan(contents, request)


class _NoiseArray:
    def __init__(self, contents: Contents, request: Request) -> None:
        self.format, self.companions = contents.format, contents.companions
        self.header = parse_header("<ismrmrdHeader/>")
        self._samples = noise_in(contents, request.group)

    def acquisitions(self) -> Iterator[ismrmrd.Acquisition]:
        return noise_lines(self._samples)


class ArrayScan:
    """The array is centred, and its zeros are unmeasured. It has no orientation, and its slices are adjacent."""

    def __init__(self, contents: Contents, request: Request) -> None:
        description = request.description
        description.allow_only("axes", "trajectory", "matrix", "field-of-view", of="an array")
        name = choice.chosen(contents, request.group)
        given = given_points(contents, name, description.trajectory)
        self._kspace = named_kspace(contents, name, description.axes, given and given.values.shape)
        _check_sizes(self._kspace, given is not None)
        self._kspace.stored.check_stored(choice.titled(name))
        self._points: Points | None = None
        if given is not None:
            self._points, self._kspace = points_of(given, self._kspace)
        mask, findings = choice.companion(contents, name, "mask"), recorded_findings(contents.record)
        self._mask = None if mask is None else named_mask(mask, self._kspace, contents.is_column_major)
        self._noise = self._noise_beside(contents, name, findings)
        self._reference = self._reference_beside(contents)
        is_in_cycles = bool(given and given.is_from_bart and self._points and not is_normalised(self._points))
        matrix = choice.companion(contents, name, "matrix")
        spaces = spaces_of(self._kspace, self._points, is_in_cycles, matrix, description, contents.record)
        for space in spaces:
            _LIMITS.check_matrix(space.matrix)
        survey = Survey.of(self._kspace, self._mask)
        findings += self._doubts(survey, contents.format == bart.FORMAT and description.axes is None)
        self._spacing = spaces[1].field_of_view[2]
        self.header = array_header(self._kspace, self._points, spaces, survey, self._reference is not None, findings)
        self.format = self._in_words(contents.format, name)
        self.companions: tuple[Path, ...] = (*contents.companions, *(given.files if given else ()))

    def _noise_beside(self, contents: Contents, name: str, findings: list[Finding]) -> np.ndarray | None:
        try:
            if (array := choice.companion(contents, name, "noise")) is not None:
                return noise_samples(array, contents, self._kspace.size("coil"))
            if contents.record.get("noise"):
                raise ReconError("the pair that holds its noise is missing")
        except LimitError:
            raise
        except ReconError as error:
            findings.append(Finding.of("noise-scan-unused", f"The noise is estimated from the data, because {error}."))
        return None

    def _reference_beside(self, contents: Contents) -> NamedArray | None:
        """That of a scan which was converted to BART's format."""
        if not contents.record.get("reference"):
            return None
        array = contents.arrays.get("reference")
        if array is None or array.shape != self._kspace.stored.shape:
            raise ReconError(f"the pair NAME{bart.ENDINGS['reference']}, for its coil maps, is missing or is another's")
        return replace(self._kspace, stored=array)

    def _doubts(self, survey: Survey, has_barts_axes: bool) -> list[Finding]:
        if self._points is not None:
            doubts = survey.doubts_along(self._points)
        elif has_barts_axes and self._kspace.stored.shape[0] == 1 and survey.flat_axes():
            raise ReconError("its first dimension is 1, as along spokes or spirals; give their --trajectory")
        else:
            doubts = survey.doubts_on_grid()
            if self._mask and is_an_outline(self._mask) and self._mask_drops_samples(self._mask):
                doubts.append("its mask, which left samples out, looks like an object's outline")
        text = f"The array may not be what it was taken for, k-space with the axes {self._axes()}: {'; '.join(doubts)}."
        return [Finding.of("array-doubted", text)] if doubts else []

    def _mask_drops_samples(self, mask: NamedArray) -> bool:
        pairs = zip(self._kspace.planes(), self._kspace.planes(mask), strict=True)
        return any(np.count_nonzero(whole) > np.count_nonzero(kept) for (_, whole), (_, kept) in pairs)

    def _axes(self) -> str:
        words = {"ky": "shot", "kx": "sample"} if self._points else {}
        names = [name for name in self._kspace.names if name and self._kspace.size(name) > 1]
        return ", ".join(f"{words.get(name, name)} {self._kspace.size(name)}" for name in names)

    def _in_words(self, container: str, name: str) -> str:
        used = {"trajectory": self._points, "mask": self._mask, "noise": self._noise, "reference": self._reference}
        others = " and ".join(role for role, value in used.items() if value is not None)
        return container + f", array {name!r}" * bool(name) + f" ({self._axes()})" + f", with {others}" * bool(others)

    def acquisitions(self) -> Iterator[ismrmrd.Acquisition]:
        if self._noise is not None:
            yield from noise_lines(self._noise)
        references = self._reference and _frames(self._reference.planes())
        for planes in _frames(self._kspace.planes(self._mask)):
            for line in self._lines(next(references)) if references else ():
                line.set_flag(ismrmrd.ACQ_IS_PARALLEL_CALIBRATION)
                yield line
            for line, following in itertools.pairwise(itertools.chain(self._lines(planes), [None])):
                assert line is not None
                if following is None:
                    line.set_flag(ismrmrd.ACQ_LAST_IN_SLICE)
                yield line

    def _lines(self, planes: Iterator[tuple[Place, np.ndarray]]) -> Iterator[ismrmrd.Acquisition]:
        """The measured ones of a frame. A frame that has none gives a line of zeros, so that it is reported."""
        shots, is_blank = Counter[tuple[int, int]](), True
        for place, plane in planes:
            steps = self._steps(place, shots)
            for row in np.flatnonzero(plane.any((0, 2))).tolist():
                is_blank = False
                yield self._line(place, plane, row, steps[row])
        if is_blank:
            yield self._line(place, plane, 0, steps[0])

    def _steps(self, place: Place, shots: Counter[tuple[int, int]]) -> Sequence[tuple[int, int]]:
        """(kz, ky) of each row of a plane. `shots` counts those of each average and partition."""
        if self._points is None:
            return [(place[-1], row) for row in range(self._kspace.size("ky"))]
        steps = []
        for partition in self._points.partitions_at(place).tolist():
            steps.append((partition, shots[place[-2], partition]))
            shots[place[-2], partition] += 1
        return steps

    def _line(self, place: Place, plane: np.ndarray, row: int, steps: tuple[int, int]) -> ismrmrd.Acquisition:
        samples, centre, points = plane[:, row], plane.shape[2] // 2, None
        if self._points is not None:
            samples, points = _measured_part(samples, self._points.at(place)[row])
            centre = int(np.argmin(np.nan_to_num(np.hypot(points[:, 0], points[:, 1]), nan=np.inf)))
        line = ismrmrd.Acquisition.from_array(np.array(samples, order="C"), points, center_sample=centre)
        for counter, value in zip(OUTER[:-1], place, strict=False):
            setattr(line.idx, counter, value)
        line.idx.kspace_encode_step_2, line.idx.kspace_encode_step_1 = steps
        line.position[2] = (place[0] - (self._kspace.size("slice") - 1) / 2) * self._spacing
        return line


def _measured_part(samples: np.ndarray, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Of a shot. Zeros at its ends are padding, and one within it has no place on the trajectory."""
    measured = measured_samples(samples)
    kept = slice(int(measured.argmax()), len(measured) - int(measured[::-1].argmax()))
    return samples[:, kept], np.where(measured[:, None], points, np.float32(np.nan))[kept]


def _frames(planes: Iterator[tuple[Place, np.ndarray]]) -> Iterator[Iterator[tuple[Place, np.ndarray]]]:
    return (own for _, own in itertools.groupby(planes, lambda pair: pair[0][: len(FRAME)]))


def _check_sizes(kspace: NamedArray, is_off_grid: bool) -> None:
    coils, partitions, rows, columns = map(kspace.size, ("coil", "kz", "ky", "kx"))
    _LIMITS.check_coils(coils)
    _LIMITS.check_slices(kspace.size("slice"))
    _LIMITS.check_images(math.prod(map(kspace.size, FRAME)))
    _LIMITS.check_acquisitions(rows * math.prod(map(kspace.size, OUTER)))
    if is_off_grid:
        _LIMITS.check_samples(coils * rows * columns, is_volume=False)
    else:
        _LIMITS.check_matrix((partitions, rows, columns))
        _LIMITS.check_grid(coils, (1, rows, columns))
    if max(rows, columns, kspace.size("average")) > LARGEST_COUNT:
        raise LimitError(f"the shape {kspace.stored.shape} exceeds the limit of {LARGEST_COUNT} along an axis")
