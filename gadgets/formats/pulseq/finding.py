"""Finds the `.seq` file of a scan."""

from __future__ import annotations

import contextlib
import re
from pathlib import Path

_TAIL_BYTES = 1024


def sequence_beside(scan: Path, signature: str) -> Path | None:
    """The one of the scan's name, or else one in its folder that has the signature which the scanner recorded."""
    for suffix in (".seq", ".SEQ"):
        if (path := scan.with_suffix(suffix)).is_file() and path != scan:
            return path
    others = sorted(scan.parent.glob("*.[sS][eE][qQ]")) if signature else []
    return next((path for path in others if path.is_file() and signature_of(path) == signature), None)


def signature_of(path: Path) -> str:
    """The digest that ends a `.seq` file, or nothing."""
    with contextlib.suppress(OSError), path.open("rb") as file:
        file.seek(max(path.stat().st_size - _TAIL_BYTES, 0))
        if found := re.search(rb"[\r\n]\s*Hash\s+([0-9a-fA-F]{32})\b", file.read()):
            return found[1].decode().lower()
    return ""
