"""What a pass over the headers of a measurement's lines shows."""

from __future__ import annotations

from array import array
from collections import Counter
from dataclasses import dataclass, field

from gadgets.formats.siemens.lines import COUNTERS, SERVICE, is_reference_only
from gadgets.formats.siemens.measurements import NOISE, Measurement, Record


@dataclass
class Tally:
    """Counters are those of the lines for the image."""

    first: Record | None = None  #: of those lines
    highest: dict[str, int] = field(default_factory=lambda: dict.fromkeys(COUNTERS, 0))
    channels: Counter[int] = field(default_factory=Counter)  #: lines by their number of channels
    noise_channels: Counter[int] = field(default_factory=Counter)
    is_running_count: bool = True  #: the line counter only counts the lines, and no other counter moves
    flags: int = 0  #: that any line has
    offsets: array[int] = field(default_factory=lambda: array("q"))  #: of every line
    slices: array[int] = field(default_factory=lambda: array("H"))

    @classmethod
    def of(cls, measurement: Measurement) -> Tally:
        tally = cls()
        for number, record in enumerate(measurement.records()):
            counters = record.head["Counter"].item()[: len(COUNTERS)]
            tally.flags |= record.flags
            tally.offsets.append(record.offset)
            tally.slices.append(0 if record.flags & NOISE else counters[2])
            tally.is_running_count &= counters[0] == number % 2**16 and not any(counters[1:])
            if record.flags & NOISE:
                tally.noise_channels[record.channels] += 1
            elif record.samples and not (record.flags & SERVICE or is_reference_only(record.flags)):
                tally.first = tally.first or record
                tally.channels[record.channels] += 1
                tally.highest = dict(zip(COUNTERS, map(max, counters, tally.highest.values()), strict=True))
        return tally

    @property
    def lines(self) -> int:
        return self.channels.total()

    @property
    def coils(self) -> int:
        """Of the receive array; a survey of the coils also has lines of the body coil."""
        return max(self.channels or self.noise_channels, default=0)

    @property
    def centre(self) -> tuple[int, int]:
        """The line and the partition at the centre of k-space."""
        return (int(self.first.head["CenterLin"]), int(self.first.head["CenterPar"])) if self.first else (0, 0)

    @property
    def has_centre(self) -> bool:
        """Without labels, Pulseq's interpreter names no central line."""
        return self.centre[0] > 0
