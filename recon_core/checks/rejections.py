"""Says which samples were left out."""

from __future__ import annotations

from collections.abc import Container

import numpy as np

from recon_core.findings import Finding
from recon_core.model.sampling import Sampling


def rejections(sampling: Sampling, central_rows: Container[int] = ()) -> list[Finding]:
    """Whole rows, and then single samples. The contrast depends on the `central_rows`."""
    if sampling.rejected is None:
        return []
    rows, columns = sampling.rows, sampling.columns
    is_whole = np.asarray(sampling.rejected.any(1) & ~sampling.kept_counts.any(1))
    in_rows, in_columns = np.nonzero(sampling.rejected & ~is_whole[:, None])
    findings = []
    if lines := np.flatnonzero(is_whole).tolist():
        code, text = "lines-left-out", f"the samples of {rows.name(lines)} contradict the rest, and were left out"
        if any(line in central_rows for line in lines):
            code = "central-lines-left-out"
            text += "; so near the centre of k-space, that can make the contrast unreliable"
        findings.append(Finding.of(code, text, **rows.places(lines)))
    if len(in_rows):
        name = rows.name(in_rows) + (f" and {columns.name(in_columns)}" if columns else "")
        places = rows.places(in_rows) | (columns.places(in_columns) if columns else {})
        text = f"spikes in {name} were left out ({len(in_rows)} of the samples)"
        findings.append(Finding.of("spikes-left-out", text, **places))
    return findings
