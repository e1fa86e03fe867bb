"""What the checks find in a scan, how grave that is, and the verdict that follows. docs/method/checks.md lists them."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

#: Sound: nothing bears on the image. Mended: a fault was corrected, and the uncertainty map allows for what it cost.
#: Doubtful: a fault remains or is suspected, and the map does not cover it.
Verdict = Literal["sound", "mended", "doubtful"]
VERDICTS: tuple[Verdict, ...] = ("sound", "mended", "doubtful")


class Check(NamedTuple):
    severity: Verdict
    wording: str  #: a phrase by which its warning is known in a result that stored the text alone


CHECKS = {
    "not-converged": Check("doubtful", "not converged after"),
    "model-misfit": Check("doubtful", "the model does not fit the data"),
    "unexplained-signal": Check("doubtful", "of the signal unexplained"),
    "phase-jump": Check("doubtful", "the phase of the data jumps"),
    "motion-suspected": Check("doubtful", "motion is suspected"),
    "motion-not-rigid": Check("doubtful", "no pose explains the motion"),
    "bad-lines-remain": Check("doubtful", "far above that of its neighbours"),
    "central-lines-left-out": Check("doubtful", "can make the contrast unreliable"),
    "centre-not-measured": Check("doubtful", "the centre of k-space was not measured"),
    "repeats-differ": Check("doubtful", "averaged all the same"),
    "offset-suspected": Check("doubtful", "centre of the image may be false"),
    "lines-apart": Check("doubtful", "mm apart, and were merged"),
    "squashed": Check("doubtful", "the image is squashed"),
    "trajectory-units": Check("doubtful", "the image has the wrong size"),
    "partitions-missing": Check("doubtful", "partitions were measured"),
    "delay-uncertain": Check("doubtful", "leave the delay uncertain"),
    "too-few-shots": Check("doubtful", "too few shots for"),
    "position-doubted": Check("doubtful", "shown in the wrong place"),
    "clipped": Check("doubtful", "could not be restored"),
    "carrier-in-image": Check("doubtful", "fine detail at that frequency"),
    "echo-zero-filled": Check("doubtful", "asymmetric echo is zero-filled"),
    "may-be-mirrored": Check("doubtful", "the image may be mirrored"),
    "sequence-doubted": Check("doubtful", "may not be the sequence that ran"),
    "echoes-merged": Check("doubtful", "gradient echoes of each excitation"),
    "array-doubted": Check("doubtful", "may not be what it was taken for"),
    "ghost-remains": Check("doubtful", "a ghost remains"),
    "weak-unfolding": Check("doubtful", "barely separate the pixels"),
    "map-misfit": Check("doubtful", "of the pixels with signal"),
    "map-wraps": Check("doubtful", "map wraps around"),
    "map-joint": Check("doubtful", "frames of the map shared one posterior"),
    "map-apparent": Check("doubtful", "is the apparent T1*"),
    "map-frames-missing": Check("mended", "The map was fitted without"),
    "clipped-restored": Check("mended", "were restored from the air"),
    "carrier-subtracted": Check("mended", "narrow-band interference"),
    "points-left-out": Check("mended", "have no place on the trajectory"),
    "position-applied": Check("mended", "was still in the samples"),
    "motion-corrected": Check("mended", "between the shots was found, and corrected"),
    "spikes-left-out": Check("mended", "of the samples)"),
    "spikes-subtracted": Check("mended", "were subtracted"),
    "lines-left-out": Check("mended", "contradict the rest"),
    "offset-subtracted": Check("mended", "It was subtracted"),
    "noise-level": Check("mended", "times that of the noise scan"),
    "noise-scan-unused": Check("mended", "The noise is estimated from the data"),
    "centre-moved": Check("mended", "The signal peaks at step"),
    "echo-moved": Check("mended", "The readouts are partial echoes"),
    "read-direction": Check("mended", "read_dir was turned round"),
    "trajectory-followed": Check("mended", "trajectories contradict their counters"),
    "lines-outside-matrix": Check("mended", "lie outside the matrix"),
    "matrix-widened": Check("mended", "lie outside the encoded matrix"),
    "calibration-left-out": Check("mended", "The calibration lines have no trajectory"),
    "view-in-metres": Check("mended", "taken to mean metres"),
    "matrix-inferred": Check("mended", "was inferred from the samples"),
    "opposite-repeats": Check("mended", "were read out in the other direction"),
    "sequence-unconfirmed": Check("sound", "has another signature"),
    "labels-followed": Check("sound", "labels were followed"),
    "table-position": Check("sound", "relative table position"),
    "option-ignored": Check("sound", "was ignored"),
    "file-in-use": Check("sound", "has not saved yet"),
    "other-encoding-space": Check("sound", "other encoding space"),
    "body-coil-unused": Check("sound", "body coil's scan was not used"),
    "other-coils": Check("sound", "such as the body coil's"),
    "unusable-noise-lines": Check("sound", "noise lines are empty"),
    "empty-lines": Check("sound", "lines hold no samples"),
    "blank-frames": Check("sound", "frames hold no signal"),
}


@dataclass(frozen=True)
class Finding:
    """One thing that a check found."""

    code: str  #: names the check, such as "spikes-left-out"
    severity: Verdict
    text: str  #: for people; it is given a full stop if it has none
    lines: tuple[int, ...] = ()  #: the lines or shots at fault, by the scan's own numbers
    partitions: tuple[int, ...] = ()  #: the same along kz, in a volume

    def __post_init__(self) -> None:
        if self.severity not in VERDICTS:
            raise ValueError(f"a finding's severity must be one of {', '.join(VERDICTS)}, not {self.severity!r}")
        object.__setattr__(self, "text", self.text.removesuffix(".") + ".")

    @classmethod
    def of(cls, code: str, text: str, **places: tuple[int, ...]) -> Finding:
        """A finding of one of the `CHECKS`, with its severity."""
        return cls(code, CHECKS[code].severity, text, **places)

    @classmethod
    def from_text(cls, text: str) -> Finding:
        """The gravest finding whose wording is in a bare warning. A warning that no check gives is doubtful."""
        code = next((code for code, check in CHECKS.items() if check.wording in text), None)
        return cls("other", "doubtful", text) if code is None else cls.of(code, text)

    @classmethod
    def from_record(cls, record: Mapping[str, Any]) -> Finding:
        """The reverse of `dataclasses.asdict`, after a trip through JSON."""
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
