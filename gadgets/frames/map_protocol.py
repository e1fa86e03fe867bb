"""Which frames make a parameter map, and with which times, b-values or VENC."""

from __future__ import annotations

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

from gadgets.frames.lines import Counters
from gadgets.mrd.header import ScanHeader, signed_number
from recon_core.errors import ReconError
from recon_core.findings import Finding
from recon_core.fits.steps import STEPS, checked_steps, named_fit
from recon_core.model.fit import Fit
from recon_core.settings import Settings

_COUNTERS = ("contrast", "set", "repetition", "phase")  # in which the frames may differ, the likeliest first
_VENC = re.compile(r"venc(?:_?(\d+))?", re.IGNORECASE)
_LOOK_LOCKER = re.compile(r"molli|look[-_ ]?locker", re.IGNORECASE)
_WHERE = {
    "echo-times": "sequenceParameters/TE",
    "inversion-times": "sequenceParameters/TI",
    "b-values": "sequenceParameters/diffusion/bvalue",
    "venc": "the user parameter VENC_0",
}


@dataclass(frozen=True)
class MapFrames:
    """The frames of one map."""

    counters: Counters  #: that its images carry
    frames: tuple[Counters, ...]


@dataclass(frozen=True)
class MapProtocol:
    """The frames of a map differ in `counter` alone."""

    name: str  #: the value of the option `fit`
    option: str
    counter: str
    steps: Mapping[int, float]  #: by the counter's value. A velocity's reference frame has none
    first: int  #: the counter's lowest value
    stride: int = 1  #: sets that lie between two diffusion weightings, where those were made sets
    findings: tuple[Finding, ...] = ()

    @classmethod
    def of(cls, header: ScanHeader, settings: Settings, known: Collection[Counters] = ()) -> MapProtocol | None:
        """None without a fit. `known` are the scan's frames, if a first pass has found them. Raises ReconError."""
        if (option := settings.fit_option) is None:
            return None
        given, kind = getattr(settings, option.replace("-", "_")), STEPS[option]
        if not (values := given or _stated(header, option)):
            raise ReconError(
                f"fit '{settings.fit}' needs the {kind.name}, which the header does not give in {_WHERE[option]}; "
                f"set the option '{option}', in {kind.unit}"
            )
        stride = header.weighting_counter[1] if header.weighting_counter and option == "b-values" else 1
        ranges = {
            name: _range(header, known, name, stride if name == "set" else 1) for name in _counters(header, option)
        }
        source = f"the option '{option}' has" if given else "the header has"
        counter, steps = _matched(option, checked_steps(option, values), ranges, source, given is None, bool(known))
        protocol = cls(
            settings.fit, option, counter, steps, min(steps) - (option == "venc"), stride, _doubts(header, option)
        )
        for own in protocol.maps_of(Counters(**{counter: protocol.first * stride})):
            protocol.fit_of(own.frames)  # refuses too few steps before any frame is sampled
        return protocol

    def _place(self, counters: Counters) -> int:
        return getattr(counters, self.counter) // self.stride

    def maps_of(self, counters: Counters) -> list[MapFrames]:
        """Those that this frame belongs to. Each direction of a velocity is a map, with the counters of its frame."""

        def at(place: int) -> Counters:
            return counters._replace(
                **{self.counter: getattr(counters, self.counter) % self.stride + place * self.stride}
            )

        maps = [MapFrames(at(self.first), tuple(map(at, self.steps)))]
        if self.option == "venc":
            maps = [MapFrames(at(place), (at(self.first), at(place))) for place in self.steps]
        return [own for own in maps if counters in own.frames]

    def fit_of(self, frames: Sequence[Counters]) -> Fit:
        """For these frames of one map, in their order. Raises ReconError if they are too few."""
        if self.option == "venc" and len(frames) < 2:
            raise ReconError("a velocity needs both the reference frame and the encoded one")
        return named_fit(self.name, [self.steps[place] for place in map(self._place, frames) if place in self.steps])


def _stated(header: ScanHeader, option: str) -> Sequence[float]:
    if option == "venc":
        found = {
            int(match[1] or 0): text
            for name, text in header.user_parameters.items()
            if (match := _VENC.fullmatch(name))
        }
        values = [signed_number(found[number]) for number in sorted(found)]
    else:
        values = [
            *{"echo-times": header.echo_times, "inversion-times": header.inversion_times}.get(option, header.b_values)
        ]
    while values and not values[-1] and (option != "b-values" or not any(values)):  # converters pad with zeros
        values.pop()
    return values


def _counters(header: ScanHeader, option: str) -> Sequence[str]:
    stated = header.sequence.get("diffusionDimension") if option == "b-values" else None
    if stated in ("average", "segment"):
        raise ReconError(f"the header tells the b-values apart by the counter '{stated}', whose lines make one image")
    if stated and (header.weighting_counter or stated in _COUNTERS):
        return ["set" if header.weighting_counter else stated]
    return ["set", "contrast"] if option == "venc" else _COUNTERS


def _range(header: ScanHeader, known: Collection[Counters], name: str, stride: int) -> range:
    """The values that the header announces, or else those that the frames have."""
    limit, values = header.encoding_space().limits.get(name), [getattr(counters, name) for counters in known] or [0]
    first, last = limit[:2] if limit and limit.size > 1 else (min(values), max(values))
    return range(first // stride, max(last, *values) // stride + 1)


def _matched(
    option: str, values: Sequence[float], ranges: Mapping[str, range], source: str, is_stated: bool, is_known: bool
) -> tuple[str, dict[int, float]]:
    """The counter that has a frame for each value, and the values by it. A header may list more than were measured."""
    is_venc, likeliest = option == "venc", next(iter(ranges))
    for name, places in ranges.items():
        if len(places) == len(values) + is_venc > 1:
            return name, dict(zip(places[is_venc:], values, strict=True))
        if is_venc and len(values) == 1 < len(places):
            return name, dict.fromkeys(places[1:], values[0])
        if name == likeliest and is_stated and len(places) > 1 and places[-1] - is_venc < len(values):
            return name, {place: values[place - is_venc] for place in places[is_venc:]}
    if not is_known and len(ranges[likeliest]) == 1:  # a live scan whose header announces nothing
        return likeliest, dict(enumerate(values, is_venc))
    counts = " and ".join(f"{len(places)} {name}s" for name, places in ranges.items() if len(places) > 1)
    raise ReconError(
        f"a map needs the {STEPS[option].name} of each {'encoded ' * is_venc}frame: {source} {len(values)}, and the "
        f"scan has {counts or f'one {likeliest}'}" + f"; set the option '{option}'" * (is_stated and bool(counts))
    )


def _doubts(header: ScanHeader, option: str) -> tuple[Finding, ...]:
    names = (header.sequence.get("sequence_type", ""), *map(header.measurement.get, ("protocolName", "sequenceName")))
    text = "The sequence reads out many times after one inversion, so the map is the apparent T1*, which is below T1."
    is_doubted = option == "inversion-times" and any(_LOOK_LOCKER.search(name or "") for name in names)
    return (Finding.of("map-apparent", text),) * is_doubted
