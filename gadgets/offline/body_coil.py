"""A scan with the body coil's scan from another file, whose lines it yields first as a survey of the coils."""

from __future__ import annotations

import contextlib
import itertools
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import ismrmrd

from gadgets.formats.base import Source
from gadgets.formats.description import Description
from gadgets.formats.sources import STANDARD_INPUT, naming, open_source
from gadgets.frames.lines import SURVEY, Line, is_noise
from gadgets.frames.survey import body_and_array
from gadgets.mrd.limits import Limits
from gadgets.mrd.survey import FLAG, as_survey
from gadgets.pipeline.survey import Survey
from recon_core.errors import ReconError


def file_and_group(path: Path | str) -> tuple[Path, str | None]:
    """FILE:GROUP names a group of an HDF5 file, unless a file has that whole name."""
    file, _, group = str(path).rpartition(":")
    return (Path(file), group) if file and Path(file).is_file() and not Path(path).exists() else (Path(path), None)


@contextlib.contextmanager
def open_scan(
    path: Path | str,
    group: str | None = None,
    description: Description | None = None,
    with_survey: bool = False,
    body_coil: Path | str | None = None,
    as_measured: bool = False,
    copy: Path | None = None,
) -> Iterator[Source]:
    """`open_source`, with the lines of `body_coil` (FILE or FILE:GROUP) in place of any survey of its own.

    A refusal names the file that it is about. `copy` is read in place of `path`, which may be a pipe.
    """
    with contextlib.ExitStack() as stack:
        with naming(path):
            own_survey = with_survey and not body_coil
            scan = stack.enter_context(
                open_source(copy or path, group, description, with_survey=own_survey, as_measured=as_measured)
            )
            coils = _array_coils(scan) if body_coil else 0
        if body_coil:
            file, own_group = file_and_group(body_coil)
            own_description = _description_of(file, Path(path), description or Description())
            with naming(body_coil), open_source(file, own_group, own_description, with_survey=True) as body:
                scan = _WithBodyCoil(scan, coils, body, file)
        yield scan


def _array_coils(scan: Source) -> int:
    """By the header, or else by the first imaging line."""
    lines = (Line(one) for one in scan.acquisitions() if not is_noise(one))
    return scan.header.coils or next((line.coils for line in lines if line.reason_to_leave_out is None), 0)


def _description_of(file: Path, scan: Path, description: Description) -> Description:
    """A file of the scan's own kind is read as the scan is, unless it has a sequence of its own."""
    if file.suffix.lower() != scan.suffix.lower():
        return Description()
    return replace(description, sequence=None) if file.with_suffix(".seq").is_file() else description


class _WithBodyCoil:
    def __init__(self, scan: Source, coils: int, body: Source, file: Path) -> None:
        if body.header.table_position != scan.header.table_position:
            raise ReconError("it was measured at another table position than the scan")
        self._scan, self.format = scan, scan.format
        self.companions = (*scan.companions, *[file] * (str(file) != STANDARD_INPUT), *body.companions)
        self.header, self._lines = as_survey(scan.header, _survey_lines(body, coils), body.header)
        survey = Survey.of([Line(line) for line in self._lines], coils, self.header, Limits())
        if survey.failure:
            raise ReconError(f"it cannot serve as the body coil's scan: {survey.failure}")

    def acquisitions(self) -> Iterator[ismrmrd.Acquisition]:
        return itertools.chain(self._lines, (line for line in self._scan.acquisitions() if not line.is_flag_set(FLAG)))


def _survey_lines(source: Source, coils: int) -> list[ismrmrd.Acquisition]:
    """Those of the file's own scan if the body coil measured it, and else those of the survey that came with it."""
    lines: dict[str | None, list[Line]] = {None: [], SURVEY: []}
    for line in (Line(one) for one in source.acquisitions() if not is_noise(one)):
        lines.get(line.reason_to_leave_out, []).append(line)
    for own in lines.values():
        body, array = body_and_array(own, coils)
        if body:
            return [line.acquisition for line in body + array]
    if not (found := lines[None] + lines[SURVEY]):
        raise ReconError("it holds no lines that could be the body coil's scan")
    raise ReconError(f"it is no scan by the body coil: it has {found[0].coils} channels, and the array has {coils}")
