"""The verdict of a result in plain words: whether its images can be used, what was found, and what was done."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from gadgets.export.result import Result, SliceDetails
from gadgets.export.verdicts import Tally
from gadgets.export.viewer_data import Run
from gadgets.export.viewer_frames import Frames, Place
from gadgets.images.series import MAP
from recon_core.findings import CHECKS, Finding

REFUSED = "refused"
_GRAVEST_FIRST = (REFUSED, "doubtful", "mended", "sound")
_MOST_NAMED = 3  # places or faults in one sentence


class Link(NamedTuple):
    title: str
    place: Place


@dataclass
class Fault:
    """The findings of one check, or the errors."""

    severity: str
    found: str
    done: str
    images: int = 0
    maps: int = 0
    texts: dict[str, list[Link]] = field(default_factory=dict)  #: each sentence, and the images that have it

    @property
    def count(self) -> str:
        return _counted(self.images, self.maps)


class _Judged(NamedTuple):
    link: Link
    images: int  #: 0 for a parameter map
    details: SliceDetails


class PlainVerdict:
    def __init__(self, result: Result, frames: Frames, runs: Sequence[Run]) -> None:
        judged = [_Judged(link_to(frames, rows), len(rows), details) for rows, details in runs]
        if (maps := result.series.get(MAP.number)) and maps.fit:
            for own in range(len(maps)):
                link = Link(f"map of {maps.label(own)}", frames.place_of(maps.counters(own)))
                judged.append(_Judged(link, 0, result.details_of(maps, own)))
        self._judged, self._frames = judged, frames
        self.tally = Tally.of(one.details.findings for one in judged for _ in range(one.images or 1))
        self.faults = sorted([*_errors(frames), *_faults(judged)], key=lambda one: _GRAVEST_FIRST.index(one.severity))
        self.severity = REFUSED if frames.errors else self.tally.verdict
        others = result.other_notices(finding for one in judged for finding in one.details.findings)
        self.remarks = [text for text in others if text not in frames.errors]  #: warnings that belong to no image

    @property
    def headline(self) -> str:
        """Whether the images can be used."""
        if self.severity != REFUSED:
            why = " The checks found no fault." * (self.severity == "sound")
            return f"{self.severity.capitalize()}: {self._of_images()}{why}"
        frames = self._frames
        missing = [frames.label(place) for places in frames.errors.values() for place in places]
        lost = f"{_counted(len(missing), len(frames.unmapped))} could not be made"
        lost += f" ({_some(missing)})" * bool(missing)
        if not (is_lost := bool(missing or frames.unmapped)):
            lost = "there was an error"
        rest = self._of_images(is_rest=is_lost)
        return f"Incomplete: {lost}. {rest[0].upper()}{rest[1:]}"

    def _of_images(self, is_rest: bool = False) -> str:
        every, verdict = self._judged, self.tally.verdict
        faulty = [one for one in every if one.details.verdict == verdict]
        these = f"the {'other ' * is_rest}{_count_of(every).removeprefix('1 ')}"
        if verdict == "sound":
            return f"{these} can be used."
        if verdict == "mended":
            where = f" in {_count_of(faulty)}" * (len(faulty) < len(every))
            return f"{these} can be used. Faults were corrected{where}."
        if len(faulty) == len(every):
            return f"do not rely on {these}. A fault remains or is suspected, and the error bars do not cover it."
        rest = _count_of([one for one in every if one.details.verdict != verdict])
        places = _some(one.link.title for one in faulty)
        return f"do not rely on {_count_of(faulty)} ({places}). The other {rest.removeprefix('1 ')} can be used."

    @property
    def found(self) -> str:
        return _some(one.found for one in self.faults if one.severity != "sound")

    @property
    def done(self) -> str:
        return _some(one.done for one in self.faults if one.severity != "sound")


def link_to(frames: Frames, rows: Sequence[int]) -> Link:
    """To the middle one of these rows."""
    first, last = (frames.label(frames.places[row]) for row in (rows[0], rows[-1]))
    return Link(first + f" to {last}" * (len(rows) > 1), frames.places[rows[len(rows) // 2]])


def _errors(frames: Frames) -> Iterable[Fault]:
    if frames.errors:
        texts = {
            text.removesuffix(".") + ".": [Link(frames.label(place), place) for place in places[:1]]
            for text, places in frames.errors.items()
        }
        counts = sum(map(len, frames.errors.values())), len(frames.unmapped)
        yield Fault(REFUSED, "data that could not be used", "no result was made from those data", *counts, texts)


def _faults(judged: Sequence[_Judged]) -> Iterable[Fault]:
    faults: dict[tuple[str, str], Fault] = {}
    for link, images, details in judged:
        for finding in details.findings:
            fault = faults.setdefault((finding.code, finding.severity), Fault(finding.severity, *_words(finding)))
            fault.texts.setdefault(finding.text, []).append(link)
        for key in {(finding.code, finding.severity) for finding in details.findings}:
            faults[key].images += images
            faults[key].maps += not images
    return faults.values()


def _words(finding: Finding) -> tuple[str, str]:
    if check := CHECKS.get(finding.code):
        return check.found, check.done
    return "a warning of another kind", "see its text"


def _counted(images: int, maps: int) -> str:
    """Such as "8 images and 1 map"; empty if there are none."""
    counts = {"image": images, "map": maps}
    return " and ".join(f"{count} {noun}{'s' * (count > 1)}" for noun, count in counts.items() if count)


def _count_of(judged: Sequence[_Judged]) -> str:
    return _counted(sum(one.images for one in judged), sum(not one.images for one in judged))


def _some(words: Iterable[str]) -> str:
    different = list(dict.fromkeys(words))
    more = len(different) - _MOST_NAMED
    return "; ".join([*different[:_MOST_NAMED], *[f"and {more} more"] * (more > 0)])
