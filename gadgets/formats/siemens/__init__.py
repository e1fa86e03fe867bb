"""Siemens raw data (twix, `.dat`), from VB to XA. twixtools supplies the layout of its records and parses its text."""

from __future__ import annotations

import contextlib
import re
from collections.abc import Iterator
from pathlib import Path

from gadgets.formats.base import Request, Source, require

#: A measurement begins with the length of its text, a count of the text's buffers, and the first one's name.
_MEASUREMENT = re.compile(rb".{4}[\x01-\x20]\0\0\0[A-Z][A-Za-z]{3,30}\0", re.DOTALL)
#: Since VD, a table comes first: a zero, a count of measurements, two IDs, and the first offset, which is 10,240.
_TABLE = re.compile(rb"\0\0\0\0[\x01-\x40]\0\0\0.{8}.[\x26-\xff]\0{6}", re.DOTALL)


def recognises(path: Path, start: bytes) -> bool:
    return has_table(start) or _MEASUREMENT.match(start) is not None


def has_table(start: bytes) -> bool:
    return _TABLE.match(start) is not None


@contextlib.contextmanager
def opened(request: Request) -> Iterator[Source]:
    request.description.allow_only("sequence", of="Siemens raw data")
    require("twixtools", "twixtools", "Siemens raw data")
    from gadgets.formats.siemens.file import SiemensFile

    with request.path.open("rb") as file:
        is_vd = has_table(file.read(24))
    yield SiemensFile(request, is_vd)
