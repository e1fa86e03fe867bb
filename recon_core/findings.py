"""What the checks find in a scan, how grave that is, and the verdict that follows. `known_findings` lists the kinds."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from .known_findings import CHECKS, VERDICTS, Verdict
from .known_findings import Check as Check


@dataclass(frozen=True)
class Finding:
    """One thing that a check found. docs/reference/findings.md lists the codes."""

    code: str  #: names the check, such as "spikes-left-out"
    severity: Verdict  #: "sound", "mended" or "doubtful"
    text: str  #: the warning, for people to read; it is given a full stop if it has none
    lines: tuple[int, ...] = ()  #: the lines or shots at fault, by the scan's own numbers
    partitions: tuple[int, ...] = ()  #: the same along kz, in a volume

    def __post_init__(self) -> None:
        if self.severity not in VERDICTS:
            raise ValueError(f"a finding's severity must be one of {', '.join(VERDICTS)}, not {self.severity!r}")
        object.__setattr__(self, "text", self.text.removesuffix(".") + ".")

    @classmethod
    def of(cls, code: str, text: str, **places: tuple[int, ...]) -> Finding:
        """A finding with a known code, which gives its severity. `places` may be `lines` and `partitions`."""
        return cls(code, CHECKS[code].severity, text, **places)

    @classmethod
    def from_text(cls, text: str) -> Finding:
        """The gravest finding whose wording is in a bare warning. A warning that no check gives is doubtful."""
        code = next((code for code, check in CHECKS.items() if check.wording in text), None)
        return cls("other", "doubtful", text) if code is None else cls.of(code, text)

    @classmethod
    def from_record(cls, record: Mapping[str, Any]) -> Finding:
        """A finding from the dictionary that `dataclasses.asdict` gave, also if it was stored as JSON."""
        places = (tuple(record.get(name, ())) for name in ("lines", "partitions"))
        return cls(record["code"], record["severity"], record["text"], *places)


def findings_in(warnings: Iterable[str]) -> tuple[Finding, ...]:
    """Those of bare warnings. A volume's count of the planes that gave warnings is not one."""
    return tuple(Finding.from_text(text) for text in warnings if not re.fullmatch(r".* gave warnings, such as:", text))


def worst(verdicts: Iterable[Verdict]) -> Verdict:
    """The gravest of these, or "sound" if there are none."""
    return max(verdicts, key=VERDICTS.index, default="sound")


def verdict_of(findings: Iterable[Finding]) -> Verdict:
    return worst(finding.severity for finding in findings)


def gravest_first(findings: Iterable[Finding]) -> list[Finding]:
    return sorted(findings, key=lambda finding: -VERDICTS.index(finding.severity))
