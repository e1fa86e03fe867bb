"""A Pulseq scan, read by its sequence."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path

import ismrmrd
import numpy as np

from gadgets.formats.pulseq.acquisitions import Placer
from gadgets.formats.pulseq.fit import Misfit, check_samples, counted, joined_lines, keeps_time
from gadgets.formats.pulseq.header import contrast_of, encoding_of, findings_of
from gadgets.formats.pulseq.plan import Labels, Plan
from gadgets.formats.pulseq.sequence import Sequence
from gadgets.formats.siemens.lines import REVERSED, SERVICE, acquisition_of, is_reference_only
from gadgets.formats.siemens.measurements import NOISE, Measurement, Reader
from gadgets.formats.siemens.scan import Scan
from gadgets.formats.siemens.table import table_of
from gadgets.formats.siemens.tally import Tally
from recon_core.errors import ReconError
from recon_core.findings import Finding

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
    return Scan(
        encoding_of(plan), scan.acquisitions, contrast_of(plan), remark, [*findings, *findings_of(plan)], (path,)
    )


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
            position=rows["position"],
        )

    def checked(self) -> list[Finding]:
        """Refuses a sequence that the samples contradict, and says what else speaks against it."""
        with self._measurement.reader() as reader:
            check_samples(self.plan, lambda index: self._samples(reader, index), self._is_confirmed)
        if self._is_confirmed:
            return []
        protocol, is_late = self._measurement.protocol, self._keeps_time is False
        if protocol.signature and is_late and self._has_other_labels():
            raise Misfit("its signature, its timing and its labels are not those that the scanner recorded")
        has_same_view = np.allclose(sorted(1000 * self.plan.view[:2]), sorted(protocol.field_of_view[:2]), _SAME_VIEW)
        if is_late or (protocol.signature and not has_same_view):
            other = "timing" if is_late else "field of view"
            text = (
                f"The .seq file may not be the sequence that ran, since its {other} is not the one that the scanner "
                "recorded. The image's size and times may be wrong."
            )
            return [Finding.of("sequence-doubted", text)]
        text = "The .seq file has another signature than the one that the scanner recorded. The samples fit it."
        return [Finding.of("sequence-unconfirmed", text)] if protocol.signature else []

    def _has_other_labels(self) -> bool:
        labels, tally = self._sequence.labels, self._tally
        return ("LIN" in labels) != tally.has_centre or bool(tally.flags & REVERSED and "REV" not in labels)

    def _samples(self, reader: Reader, index: int) -> np.ndarray:
        offsets = self._table["offset"][self._starts[index] : self._starts[index + 1]]
        parts = [reader.samples(reader.record(offset)) for offset in offsets]
        if len({len(part) for part in parts}) > 1:
            raise Misfit(f"its readout {index} spans lines of different coils")
        return np.concatenate(parts, axis=1)

    def acquisitions(self, by_slice: bool) -> Iterator[ismrmrd.Acquisition]:
        placer = Placer(self.plan)
        with self._measurement.reader() as reader:
            for index in placer.by_slice() if by_slice else range(len(self._rows)):
                record = reader.record(self._rows["offset"][index])
                yield placer.placed(index, acquisition_of(record, self._samples(reader, index), 0.0))
