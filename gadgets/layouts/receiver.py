"""Hands a frame's lines to the checks of the receiver, before any layout sees them."""

from __future__ import annotations

import hashlib
from collections import defaultdict
from dataclasses import replace

import numpy as np

from gadgets.frames.buffer import Release
from gadgets.frames.lines import Line
from gadgets.frames.reference import Reference
from gadgets.layouts.base import ScanContext
from gadgets.layouts.placing import distinct
from recon_core.checks.receiver import mended_readouts
from recon_core.findings import Finding


def with_mended_lines(release: Release, scan: ScanContext) -> tuple[Release, list[Finding]]:
    """A copy without clipping and carriers, in its reference too, and what was found."""
    is_off_grid, reference = release.frame.is_off_grid, release.reference
    lines, findings = _mended(release.lines, is_off_grid, scan)
    if reference is not None:
        reference, found = mended_reference(reference, is_off_grid, scan)
        findings += [one for one in found if one.code not in {finding.code for finding in findings}]
    return replace(release, lines=lines, reference=reference), findings


def mended_reference(reference: Reference, is_off_grid: bool, scan: ScanContext) -> tuple[Reference, list[Finding]]:
    """The same for a reference, with the findings that bear on the image."""
    if "mended" not in reference.assembled:
        own, found = _mended(reference.lines, is_off_grid, scan)
        findings = [_of_reference(one) for one in found if one.code == "clipped"]
        reference.assembled["mended"] = replace(reference, lines=own, assembled={}), findings
    return reference.assembled["mended"]


def _of_reference(finding: Finding) -> Finding:
    return replace(finding, text=f"In the lines for the coil maps: {finding.text}", lines=(), partitions=())


def _mended(lines: list[Line], is_off_grid: bool, scan: ScanContext) -> tuple[list[Line], list[Finding]]:
    alike = defaultdict(list)
    for line in distinct(lines):
        if np.isfinite(line.energy):
            alike[line.space, line.kept.shape, line.is_reversed and not is_off_grid].append(line)
    changes: dict[bytes, np.ndarray] = {}
    findings: dict[str, Finding] = {}
    for group in (alike[form] for form in sorted(alike)):
        readouts, dwell_time = [line.kept for line in group], group[0].acquisition.sample_time_us
        changed, found = mended_readouts(
            readouts,
            [line.energy for line in group],
            np.array([line.position for line in group]),
            are_parallel=not is_off_grid,
            known_carriers=[one for noise_scan in scan.noise_scans for one in noise_scan.carriers(dwell_time)],
        )
        changes |= {_identity(group[index]): samples for index, samples in changed.items()}
        findings = {finding.code: finding for finding in found} | findings
    return [_changed(line, changes) for line in lines] if changes else lines, list(findings.values())


def _identity(line: Line) -> bytes:
    """A line that came twice has the same, and must stay one line."""
    return hashlib.blake2b(line.kept.tobytes(), digest_size=16).digest()


def _changed(line: Line, changes: dict[bytes, np.ndarray]) -> Line:
    if (samples := changes.get(_identity(line))) is not None:
        line = line.with_samples(line.samples)
        line.kept[:] = samples
    return line
