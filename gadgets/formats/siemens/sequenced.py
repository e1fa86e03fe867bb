"""A Pulseq scan, read by its sequence."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path

import ismrmrd
import numpy as np

from gadgets.formats.pulseq.fit import Misfit, counted, joined_lines, keeps_time
from gadgets.formats.pulseq.plan import Labels, Plan
from gadgets.formats.pulseq.sequence import Sequence
from gadgets.formats.siemens.lines import REVERSED, SERVICE, acquisition_of, is_reference_only, ismrmrd_flags
from gadgets.formats.siemens.measurements import NOISE, Measurement, Reader
from gadgets.formats.siemens.scan import Scan
from gadgets.formats.siemens.table import table_of
from gadgets.formats.siemens.tally import Tally
from recon_core.errors import ReconError
from recon_core.findings import Finding

_REPLACED = (ismrmrd.ACQ_IS_REVERSE, ismrmrd.ACQ_FIRST_IN_SLICE, ismrmrd.ACQ_LAST_IN_SLICE)
#: Each counter of a line, and the label that sets it. The console's own loops count repetitions and averages too.
_LABELS = {
    "line": ("Lin", "LIN"),
    "partition": ("Par", "PAR"),
    "slice": ("Sli", "SLC"),
    "contrast": ("Eco", "ECO"),
    "set": ("Set", "SET"),
    "phase": ("Phs", "PHS"),
    "repetition": ("Rep", "REP"),
    "average": ("Ave", "AVG"),
}
_SAME_VIEW = 0.01


def sequenced_scan(measurement: Measurement, tally: Tally, path: Path) -> Scan:
    try:
        sequence = Sequence(path, measurement.protocol.gradient_scales)
        scan = _Sequenced(measurement, tally, sequence)
        findings = scan.checked()
    except Misfit as error:
        raise ReconError(f"the sequence {path} does not fit the data: {error}") from None
    except ReconError as error:
        scaled = " as the console scaled its gradients," * bool(np.any(measurement.protocol.gradient_scales != 1))
        raise ReconError(f"the sequence {path}:{scaled} {error}") from None
    plan = scan.plan
    remark = f"a Pulseq scan, placed by {path.name}"
    return Scan(plan.encoding(), scan.acquisitions, plan.contrast(), remark, [*findings, *plan.findings()], (path,))


class _Sequenced:
    def __init__(self, measurement: Measurement, tally: Tally, sequence: Sequence) -> None:
        self._measurement, self._tally, self._sequence = measurement, tally, sequence
        self._table = table_of(measurement)
        try:
            self._starts = joined_lines(self._table["samples"], sequence.readouts["samples"])
        except Misfit:  # the interpreter may have added noise lines of its own
            self._table = self._table[self._table["flags"] & np.uint64(NOISE) == 0]
            self._starts = joined_lines(self._table["samples"], sequence.readouts["samples"])
        self._rows = self._table[self._starts[:-1]]
        self._is_confirmed = sequence.signature == measurement.protocol.signature != ""
        self._keeps_time = keeps_time(self._rows["time"], sequence.readouts["start"])
        if len(self._rows) > len(sequence.readouts) and not (self._is_confirmed or self._keeps_time):
            raise Misfit(
                f"it has {counted(sequence.readouts['samples'])}, and the scan {counted(self._table['samples'])}"
            )
        self.plan = Plan(sequence, self._labels(), np.array(measurement.protocol.field_of_view) / 1000)

    def _labels(self) -> Labels:
        rows, tally = self._rows, self._tally
        flags, which = np.unique(rows["flags"], return_inverse=True)
        are_ignored = tally.is_running_count and not tally.has_centre
        labels = set() if are_ignored else self._sequence.labels | {"REP", "AVG"}
        return Labels(
            **{field: rows[name].astype(int) * (label in labels) for field, (name, label) in _LABELS.items()},
            is_reversed=rows["flags"] & np.uint64(REVERSED) > 0,
            is_reference=np.array([is_reference_only(int(one)) for one in flags])[which],
            is_service=rows["flags"] & np.uint64(SERVICE) > 0,
            has_positions=bool(np.ptp(rows["position"], axis=0).any()),
        )

    def checked(self) -> list[Finding]:
        """Refuses a sequence that the samples contradict, and says what else speaks against it."""
        with self._measurement.reader() as reader:
            self.plan.check(lambda index: self._samples(reader, index), thoroughly=not self._is_confirmed)
        protocol, labels = self._measurement.protocol, self._sequence.labels
        if self._is_confirmed:
            return []
        has_other_labels = ("LIN" in labels) != self._tally.has_centre or ("REV" in labels) < bool(
            self._tally.flags & REVERSED
        )
        if has_other_labels and self._keeps_time is False and protocol.signature:
            raise Misfit("its signature, its timing and its labels are not those that the scanner recorded")
        if self._keeps_time is False:
            other = "its timing is not that of the lines"
        elif protocol.signature and not np.allclose(
            sorted(self.plan.view[:2] * 1000), sorted(protocol.field_of_view[:2]), rtol=_SAME_VIEW
        ):
            other = "neither its signature nor its field of view is the one that the scanner recorded"
        elif protocol.signature:
            text = "The .seq file has another signature than the one that the scanner recorded. The samples fit it."
            return [Finding.of("sequence-unconfirmed", text)]
        else:
            return []
        text = f"The .seq file may not be the sequence that ran: {other}. The image's size and times may be wrong."
        return [Finding.of("sequence-doubted", text)]

    def _samples(self, reader: Reader, index: int) -> np.ndarray:
        offsets = self._table["offset"][self._starts[index] : self._starts[index + 1]]
        parts = [reader.samples(reader.record(offset)) for offset in offsets]
        if len({len(part) for part in parts}) > 1:
            raise Misfit(f"its readout {index} spans lines of different coils")
        return np.concatenate(parts, axis=1)

    def acquisitions(self, by_slice: bool) -> Iterator[ismrmrd.Acquisition]:
        kept = ~sum(1 << flag - 1 for flag in _REPLACED)
        with self._measurement.reader() as reader:
            for index in self.plan.by_slice() if by_slice else range(len(self._rows)):
                record = reader.record(self._rows["offset"][index])
                samples, trajectory = self.plan.cut(index, self._samples(reader, index))
                acquisition = acquisition_of(record, samples, 0.0, trajectory)
                acquisition.flags = ismrmrd_flags(record.flags) & kept
                self.plan.fill(index, acquisition)
                yield acquisition
