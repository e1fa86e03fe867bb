"""Sorts a scan's acquisitions, and makes the checks that need more than one frame."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Iterator

import ismrmrd

from gadgets.frames.lines import SURVEY, Counters, Line, is_noise
from gadgets.frames.navigators import NavigatorRuns
from gadgets.frames.noise_scan import NoiseScan
from gadgets.frames.refusals import NO_REFERENCES, TrajectoryCheck
from gadgets.frames.slice_checks import SliceChecks
from gadgets.frames.survey import SurveyLines
from gadgets.mrd.header import ScanHeader
from gadgets.mrd.limits import Limits
from recon_core.errors import ReconError
from recon_core.findings import Finding

_OTHER_SPACE = "other encoding space"


class LineSorter:
    """Sends noise lines to `noise_scan`, counts those that are left out, and refuses unsupported scans.

    The lines of a survey of the coils go to `survey`, if there is one.
    """

    def __init__(
        self, header: ScanHeader, limits: Limits, noise_scan: NoiseScan, survey: SurveyLines | None = None
    ) -> None:
        self.noise_scan, self.survey = noise_scan, survey
        self.tally: Counter[str] = Counter()  #: acquisitions by kind
        self._header, self._limits = header, limits
        self._unusable_noise = self._empty = 0
        self._navigators, self._is_multiband = NavigatorRuns(), header.bands > 1
        self._trajectories = TrajectoryCheck(header, limits)
        self._slices = SliceChecks(header)
        self._slice_numbers: set[int] = set()
        self._has_signal: dict[Counters, bool] = {}  # of every frame that has imaging lines
        self._has_first_space = False
        self._shots: Counter[tuple[Counters, int]] = Counter()
        self._set_aside: list[Line] = []  # of another matrix, until lines of the first encoding space come
        self._set_aside_bytes = 0

    @property
    def is_in_doubt(self) -> bool:
        """Whether `finish` may yet refuse the scan, so that no image should be sent before it."""
        return self._slices.is_in_doubt

    def lines(self, acquisitions: Iterable[ismrmrd.Acquisition]) -> Iterator[Line]:
        """`sort` for a whole scan, and then `finish`."""
        yield from filter(None, map(self.sort, acquisitions))
        yield from self.finish()

    def sort(self, acquisition: ismrmrd.Acquisition) -> Line | None:
        """The line, if it is one for an image or for coil maps."""
        self._limits.check_coils(acquisition.active_channels)
        usable = self.tally["imaging"] + self.tally["calibration"]
        self._limits.check_empty_lines(self._empty + self._unusable_noise, usable)
        if is_noise(acquisition):
            self.tally["noise"] += 1
            before = self.noise_scan.lines
            self.noise_scan.add(acquisition)
            self._unusable_noise += self.noise_scan.lines == before
            return None
        line = Line(acquisition, self._header)
        reason = line.reason_to_leave_out or (_OTHER_SPACE if self._has_other_matrix(line) else None)
        if reason is None and self._header.shots_per_frame and line.points is not None:
            self._number_frame(line, self._header.shots_per_frame)
        self._count(line, reason)
        if self.survey is not None and reason in (SURVEY, None):
            self.survey.note(line, reason == SURVEY)
        if reason == "phase correction":
            self._navigators.add(line)
        elif reason == _OTHER_SPACE and not self._has_first_space:
            self._set_aside.append(line)
            self._set_aside_bytes += line.size
            self._limits.check_buffered(self._set_aside_bytes)
        return None if reason else self._checked(line)

    def finish(self) -> list[Line]:
        """Raise if the scan as a whole must be refused. Returns the lines set aside, if there were no others."""
        lines = [line for line in self._set_aside if line.space == self._set_aside[0].space]
        self.tally.update({_OTHER_SPACE: -len(lines), "imaging": len(lines)})
        lines = [self._checked(line) for line in lines]
        self._slices.finish()
        if self._is_multiband and self.tally["imaging"] and not self.tally["calibration"]:
            raise ReconError(NO_REFERENCES)
        return lines

    def _number_frame(self, line: Line, shots: int) -> None:
        """The shots of each partition are counted in the order in which they come."""
        key = line.counters._replace(repetition=0), line.position[0]
        line.counters, line.average, line.segment = line.counters._replace(repetition=self._shots[key] // shots), 0, 0
        self._shots[key] += not line.is_calibration_only

    def _has_other_matrix(self, line: Line) -> bool:
        """A series holds images of one size, which is that of the first encoding space."""
        first, own = (self._header.encoding_space(index).recon.matrix[:2] for index in (0, line.space))
        return own != first and not line.is_calibration_only

    def _count(self, line: Line, reason: str | None) -> None:
        self.tally[reason or ("calibration" if line.is_calibration_only else "imaging")] += 1
        self._empty += not line.kept.size or reason == "all zero"
        self._slice_numbers.add(line.counters.slice)
        self._limits.check_slices(len(self._slice_numbers))
        if reason in ("empty", "all zero") and not line.is_calibration_only:
            self._has_signal.setdefault(line.counters, False)

    def _checked(self, line: Line) -> Line:
        self._navigators.attach_to(line)
        if self._is_multiband:  # a partition counter then numbers the steps of the CAIPI shift
            line.position = 0, line.position[1]
        self._trajectories.check(line)
        self._slices.note(line)
        if not line.is_calibration_only:
            self._has_signal[line.counters] = self._has_first_space = True
            self._set_aside = []
        return line

    def findings(self) -> list[Finding]:
        """About lines that no image used."""
        findings = []
        if self._unusable_noise:
            findings.append(
                Finding.of(
                    "unusable-noise-lines",
                    f"{self._unusable_noise} noise lines are empty, all zero or not finite, and were left out.",
                )
            )
        if self.tally["empty"]:
            findings.append(
                Finding.of("empty-lines", f"{self.tally['empty']} lines hold no samples, and were left out.")
            )
        if blank := [str(counters) for counters, has_signal in self._has_signal.items() if not has_signal]:
            findings.append(
                Finding.of(
                    "blank-frames",
                    f"{len(blank)} frames hold no signal at all, and have no image: {'; '.join(blank[:8])}.",
                )
            )
        if count := self.tally[_OTHER_SPACE]:
            findings.append(
                Finding.of(
                    "other-encoding-space",
                    f"{count} lines of another encoding space were left out, since their images have another size.",
                )
            )
        return findings

    def why_no_image(self) -> str:
        """The reason why the scan gives no image."""
        if self.tally["empty"]:
            return "the acquisitions hold no samples"
        if self.tally["all zero"]:
            return "the samples are all zero"
        if not self.tally.total():
            return "there are no acquisitions"
        return f"there are no imaging lines, only {describe(self.tally)}"


def describe(tally: Counter[str]) -> str:
    return ", ".join(f"{count} {kind}" for kind, count in tally.most_common() if count)
