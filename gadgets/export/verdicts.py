"""How many images of a result have each verdict, and tables of that for a cohort."""

from __future__ import annotations

import csv
import io
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from recon_core.findings import VERDICTS, Finding, Verdict, gravest_first, verdict_of, worst

if TYPE_CHECKING:
    from gadgets.export.result import Result

_COLUMNS = ("scan", "state", "verdict", *VERDICTS, "findings")


@dataclass(frozen=True)
class Tally:
    counts: Mapping[Verdict, int]  #: of the images of the mean, and of any parameter maps
    codes: tuple[str, ...]  #: of their findings, the gravest first

    @classmethod
    def of(cls, images: Iterable[Sequence[Finding]]) -> Tally:
        each = list(images)
        findings = gravest_first(finding for own in each for finding in own)
        return cls(Counter(map(verdict_of, each)), tuple(dict.fromkeys(finding.code for finding in findings)))

    @classmethod
    def of_result(cls, result: Result) -> Tally:
        return cls.of(details.findings for details in result.all_details())

    @classmethod
    def of_file(cls, path: Path) -> Tally:
        from gadgets.export.result import open_result

        with open_result(path) as result:
            return cls.of_result(result)

    @property
    def verdict(self) -> Verdict:
        return worst(self.counts)

    def __str__(self) -> str:
        """Such as "sound", or "doubtful (1 of 12 images; 2 mended, 9 sound)"."""
        first, *others = (verdict for verdict in reversed(VERDICTS) if verdict in self.counts)
        rest = ", ".join(f"{self.counts[verdict]} {verdict}" for verdict in others)
        return first + f" ({self.counts[first]} of {sum(self.counts.values())} images; {rest})" * bool(others)


def cohort_rows(scans: Mapping[Path, tuple[str, Tally | None]]) -> list[list[str]]:
    """A heading and a row for each scan, given what became of it and the tally of any images that it has."""
    rows = [list(_COLUMNS)]
    for path, (state, tally) in scans.items():
        found = [tally.verdict, *(str(tally.counts.get(one, 0)) for one in VERDICTS)] if tally else ["", "0", "0", "0"]
        rows.append([str(path), state, *found, " ".join(tally.codes if tally else ())])
    return rows


def as_csv(rows: Sequence[Sequence[str]]) -> str:
    """A path that a spreadsheet would take for a formula begins with ./ instead."""
    text = io.StringIO()
    safe = (["./" * path.startswith(("=", "+", "-", "@")) + path, *rest] for path, *rest in rows)
    csv.writer(text, lineterminator="\n").writerows(safe)
    return text.getvalue()


def is_cohort_table(path: Path) -> bool:
    with path.open("rb") as file:
        return file.readline(200).decode(errors="replace").strip() == ",".join(_COLUMNS)
