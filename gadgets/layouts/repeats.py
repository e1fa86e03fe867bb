"""Compares the repeats of each line before they are averaged, and aligns their phase."""

from __future__ import annotations

from collections import Counter, defaultdict
from typing import NamedTuple

import numpy as np

from gadgets.frames.lines import Line
from recon_core.findings import Finding
from recon_core.model.labels import Labels

_SIGNIFICANCE = 4.0  # standard errors
_LARGEST_DIFFERENCE = 0.05  # of a line's signal, beyond the noise


class _Pairs(NamedTuple):
    """Each repeat b of a line beside its first measurement a. Sums are means over the samples."""

    indices: list[tuple[int, int]]  #: of a and b among the lines
    passes: np.ndarray  #: a number that repeats from the same sweeps through k-space share
    cross: np.ndarray  #: a* b
    power: np.ndarray  #: |a|² and |b|², axes (2, pair)
    sizes: np.ndarray


def aligning_phases(lines: list[Line], findings: list[Finding]) -> np.ndarray:
    """A factor for each line that takes it to the phase of its first measurement. Repeats that differ are warned of."""
    factors, pairs = np.ones(len(lines), np.complex64), _pairs(lines)
    if not pairs.indices:
        return factors
    power = pairs.power.mean(0)
    # What no complex factor between the two explains is noise, at least in the quieter lines.
    noise = max(np.quantile(power - np.hypot(np.abs(pairs.cross), np.diff(pairs.power, axis=0)[0] / 2), 0.25), 0)
    variances = noise * power / pairs.sizes  # of the imaginary part of `cross`
    phases = np.zeros(len(power))
    for number in np.unique(pairs.passes):
        within = pairs.passes == number
        phases[within] = _significant_phase(pairs.cross[within].sum(), variances[within].sum())
    phases += _significant_phase(pairs.cross * np.exp(-1j * phases), variances)
    factors[[later for _, later in pairs.indices]] = np.exp(-1j * phases)

    excess = power - (pairs.cross * np.exp(-1j * phases)).real - noise
    differs = (excess > noise * (0.5 + _SIGNIFICANCE / np.sqrt(pairs.sizes))) & (
        excess > _LARGEST_DIFFERENCE**2 * power
    )
    if differs.any():
        differing = [(lines[a], lines[b]) for (a, b), wrong in zip(pairs.indices, differs, strict=True) if wrong]
        findings.append(_finding(differing, float(np.sqrt(excess[differs].sum() / power[differs].sum()))))
    return factors


def _significant_phase(cross: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """The phase of `cross` where chance explains neither it nor its length, and otherwise 0."""
    phase = np.angle(cross)
    return phase * (np.abs(cross) * np.minimum(np.abs(phase), 1) > _SIGNIFICANCE * np.sqrt(variance))


def _pairs(lines: list[Line]) -> _Pairs:
    alike = defaultdict(list)
    for index, line in enumerate(lines):
        alike[line.position, line.samples.shape, line.kept.shape].append(index)
    indices, passes, sums = [], [], []
    numbers: dict[object, int] = {}
    for group in alike.values():
        first, *later = sorted(group, key=lambda index: (lines[index].average, lines[index].acquisition.scan_counter))
        seen = Counter([lines[first].average])
        for index in later:
            average = lines[index].average
            passes.append(numbers.setdefault((lines[first].average, average, seen[average]), len(numbers)))
            seen[average] += 1
            a, b = (
                lines[each].kept[:, :: -1 if lines[each].is_reversed else 1].astype(complex) for each in (first, index)
            )
            indices.append((first, index))
            sums.append([np.vdot(a, b) / a.size, np.vdot(a, a) / a.size, np.vdot(b, b) / a.size, a.size])
    cross, *power, sizes = np.array(sums, complex).reshape(-1, 4).T
    return _Pairs(indices, np.array(passes), cross, np.real(power), sizes.real)


def _finding(differing: list[tuple[Line, Line]], share: float) -> Finding:
    steps = [first.position[1] for first, _ in differing]
    where = Labels().name(steps)
    text = (
        f"Repeats of {where} differ by {share:.0%} of their signal, beyond the noise, and were averaged all the same."
    )
    users = {n for a, b in differing for n in range(8) if a.acquisition.idx.user[n] != b.acquisition.idx.user[n]}
    if users:
        text += f" They differ in idx.user[{min(users)}], and may be separate images."
    elif any(a.average == b.average for a, b in differing):
        text += " They have the same counters, and may be separate images."
    return Finding.of("repeats-differ", text, **Labels().places(steps))
