"""Mends the receiver's faults in readouts as they were measured, before a transform or a mean spreads them."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from recon_core.checks.carriers import Carrier, Circumstances, find_carriers
from recon_core.checks.clipping import Clipping, find_clipping
from recon_core.findings import Finding
from recon_core.model.labels import Labels
from recon_core.model.measurement import Measurement

_SHORTEST = 8  # samples


def mended_readouts(
    readouts: Sequence[np.ndarray],
    energies: Sequence[float],
    steps: np.ndarray,
    *,
    are_parallel: bool,
    known_carriers: Sequence[float] = (),
) -> tuple[dict[int, np.ndarray], list[Finding]]:
    """The readouts that had to change, by their index, and what was found.

    `readouts` are finite, and all have the same axes (coil, sample). `steps` has axes (readout, 2), and holds the
    scan's numbers (kz, ky). `known_carriers` are those of a noise scan, in cycles a sample.
    """
    if readouts[0].shape[1] < _SHORTEST or not max(energies):
        return {}, []
    order = np.lexsort((steps[:, 1], steps[:, 0], -np.array(energies))).tolist()
    changed, findings = {}, []
    if clipping := find_clipping(readouts, order, are_parallel):
        changed = {index: samples.astype(readouts[index].dtype) for index, samples in clipping.restored.items()}
        findings.append(_of_clipping(clipping, steps, Labels("line" if are_parallel else "shot")))
    restored = [changed.get(index, readout) for index, readout in enumerate(readouts)]
    carriers, cleaned = find_carriers(restored, order, Circumstances(steps, are_parallel, known_carriers))
    if carriers:
        findings.append(_of_carriers(carriers, readouts[0].shape[1]))
    return changed | cleaned, findings


def mend_rows(values: np.ndarray, counts: np.ndarray, steps: np.ndarray, are_parallel: bool) -> list[Finding]:
    """The same in place, for values (coil, row, sample). Rows that are mostly gaps are no readouts, and stay."""
    is_measured = counts > 0
    starts, sizes = is_measured.argmax(1), is_measured.sum(1)
    stops = is_measured.shape[1] - is_measured[:, ::-1].argmax(1)
    if not is_measured.any() or np.mean((sizes > 0.9 * (stops - starts))[sizes > 0]) < 0.5:
        return []
    start, stop = (int(np.median(ends[sizes > 0])) for ends in (starts, stops))
    rows = np.flatnonzero(sizes > 0)
    readouts = [values[:, row, start:stop] for row in rows]
    energies = [float(np.square(np.abs(one), dtype=float).sum()) for one in readouts]
    changed, findings = mended_readouts(readouts, energies, steps[rows], are_parallel=are_parallel)
    for index, samples in changed.items():
        readouts[index][:] = samples * is_measured[rows[index], start:stop]
    return findings


def mend_measurement(measurement: Measurement) -> list[Finding]:
    """`mend_rows` for a caller's arrays, which the measurement holds a copy of."""
    sampling = measurement.sampling
    steps = np.arange(len(sampling.counts))[:, None] * [0, 1]
    return mend_rows(measurement.kspace, sampling.counts, steps, not sampling.is_redundant)


def _of_clipping(clipping: Clipping, steps: np.ndarray, labels: Labels) -> Finding:
    partitions, rows = steps[clipping.lines].T.tolist()
    where, places = labels.name(rows), labels.places(rows)
    if np.ptp(steps[:, 0]):
        where += f" of {Labels('partition').name(partitions)}"
        places |= Labels("partition").places(partitions)
    seen = f"The receiver saturated in {where}. The clipped samples"
    if clipping.is_mended:
        return Finding.of("clipped-restored", f"{seen} were restored from the air beside the object.", **places)
    return Finding.of("clipped", f"{seen} could not be restored in full, so the contrast may be wrong.", **places)


def _of_carriers(carriers: list[Carrier], length: int) -> Finding:
    cycles = " and ".join(dict.fromkeys(f"{abs(carrier.frequency) * length:.1f}" for carrier in carriers))
    text = f"A carrier (narrow-band interference, or zipper) of {cycles} cycles a readout was subtracted."
    if not any(carrier.costs_detail for carrier in carriers):
        return Finding.of("carrier-subtracted", text)
    doubt = "The object's fine detail at that frequency went with it, so one column or ring of the image may be wrong."
    return Finding.of("carrier-in-image", f"{text} {doubt}")
