"""The header of MRD 2 as ISMRMRD's. It has the same fields, whose names differ only in case and underscores."""

from __future__ import annotations

import base64
import enum
import typing
from collections.abc import Mapping
from typing import Any

from ismrmrd import xsd

from gadgets.formats import headers
from gadgets.mrd.header import ScanHeader


def header_of(values: Mapping[str, Any]) -> ScanHeader:
    return headers.finished(_converted(values, xsd.ismrmrdHeader))


def _plain(name: str) -> str:
    return name.replace("_", "").lower()


def _converted(value: Any, kind: Any) -> Any:
    """`kind` is the annotation of ISMRMRD's field. A symbol that it lacks, such as "noacceleration", is left out."""
    if value is None:
        return None
    if inner := [one for one in typing.get_args(kind) if one is not type(None)]:
        is_list = typing.get_origin(kind) is list
        return [_converted(one, inner[0]) for one in value] if is_list else _converted(value, inner[0])
    if issubclass(kind, enum.Enum):
        return next((member for member in kind if _plain(member.value) == _plain(str(value))), None)
    if isinstance(value, Mapping):
        given, hints = {_plain(name): one for name, one in value.items()}, typing.get_type_hints(kind)
        return kind(**{name: _converted(given[_plain(name)], hints[name]) for name in hints if _plain(name) in given})
    if kind is bytes:
        return _decoded(value)
    return kind.from_string(value) if hasattr(kind, "from_string") else kind(value)  # dates and times


def _decoded(text: str) -> bytes:
    try:
        return base64.b64decode(text, validate=True)
    except ValueError:
        return text.encode()
