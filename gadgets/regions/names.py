"""Reads the names of labels: JSON, a table, or the colour table of FreeSurfer, 3D Slicer, ITK-SNAP or FSLeyes."""

from __future__ import annotations

import codecs
import csv
import json
import re
from collections.abc import Iterator
from pathlib import Path

from recon_core.errors import ReconError

#: A label's number and its name.
_Entry = tuple[int, str]

_WHOLE = r"([+-]?\d+)(?:\.0+|,0+(?=;|$))?"
_FIGURE = r"\d*\.?\d+"
_COLOUR = r"#[\da-fA-F]{6}"
_COMMENT = re.compile(rf"\s*(?!{_COLOUR}[\t;,|])#")
#: A line that starts with a label's number, then what parts that from the rest, and the rest.
_LINE = re.compile(rf"""["']?{_WHOLE}["']?(?: *([,;|\t])|\s*[:=]|[.)]?\s+(?:[-–]\s)?)(.*)""")
_AMONG_COLOURS = [
    re.compile(rf'(?:{_FIGURE}\s+){{3,6}}(".*"|.*[^\d\s.].*)'),  # ITK-SNAP and FSLeyes put them first
    re.compile(r"(\S+)(?:\s+\d+){4}\s+\d"),  # FreeSurfer may add a type of tissue
    re.compile(rf"(.+?)(?:\s+{_FIGURE}){{3,4}}"),
]
#: Headings, in lower case and without punctuation. Those of names are in order of preference.
_OF_NUMBERS = re.compile(r"(label|roi|region)?(index|idx|id|value|number|no|nr|)")
_OF_NAMES = ("name", "labelname", "regionname", "roiname", "structure", "region", "roi", "label", "description")


def read_names(path: Path | str) -> dict[int, str]:
    """The name of each label number in a file, as `bayesrecon roi --names` reads it."""
    names: dict[int, str] = {}
    try:
        text = _decoded(Path(path).read_bytes()).replace("\N{NO-BREAK SPACE}", " ")
        for number, name in _from_json(text) if text.lstrip().startswith("{") else _from_lines(text.splitlines()):
            if name and name != "n/a" and names.setdefault(number, name) != name:
                raise ValueError(f"label {number} is both {names[number]!r} and {name!r}")
    except (ValueError, csv.Error) as error:
        raise ReconError(f"cannot read the names in {path}: {error}") from None
    if not names:
        raise ReconError(f"{path} names no label; its lines must read like 1,thalamus")
    return names


def _decoded(content: bytes) -> str:
    """Excel saves "Unicode text" as UTF-16, and plain CSV in Windows' code page."""
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return content.decode("utf-16")
    try:
        return content.decode("utf-8-sig")
    except UnicodeDecodeError:
        return content.decode("cp1252")


def _from_json(text: str) -> Iterator[_Entry]:
    """Names by number, or numbers by name. nnU-Net's dataset.json holds either under "labels"."""
    found = json.loads(text)
    for key, value in (found["labels"] if isinstance(found.get("labels"), dict) else found).items():
        if isinstance(value, dict | list):
            raise ValueError(f"{key!r} must have one name or one number")
        is_reversed = isinstance(value, int) and _whole(key) is None
        yield (value, key) if is_reversed else (int(key), "" if value is None else str(value))


def _whole(cell: str) -> int | None:
    match = re.fullmatch(_WHOLE, cell.strip())
    return int(match[1]) if match else None


def _cells(line: str, delimiter: str) -> list[str]:
    return [cell.strip() for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))]


def _from_lines(lines: list[str]) -> list[_Entry]:
    """By the headings if the table has some that are known; else by the form of each line."""
    lines = [line for line in lines if line.strip() and not _COMMENT.match(line)]
    for number, line in enumerate(lines):
        for delimiter in "\t;,|":
            if delimiter in line and (entries := _under_headings(line, lines[number + 1 :], delimiter)):
                return entries
    matches = [match for line in lines if (match := _LINE.fullmatch(line.strip()))]
    while len(matches) > 1 and matches[0][2] is None and matches[-1][2] in (",", ";"):
        del matches[0]  # a title that starts with a number
    return [(int(match[1]), _name_in(match)) for match in matches]


def _under_headings(line: str, below: list[str], delimiter: str) -> list[_Entry]:
    headings = [re.sub(r"[\W_]", "", cell.lower()) for cell in _cells(line, delimiter)]
    if set(headings).isdisjoint(_OF_NAMES) or _LINE.fullmatch(line.strip()):
        return []
    rows = [_cells(row, delimiter) + [""] * len(headings) for row in below]
    numbers = {
        column: [_whole(row[column]) for row in rows]
        for column, heading in enumerate(headings)
        if heading and _OF_NUMBERS.fullmatch(heading)
    }
    numbers = {column: values for column, values in numbers.items() if set(values) - {None}}
    named = [n for word in _OF_NAMES for n, heading in enumerate(headings) if heading == word and n not in numbers]
    if not numbers or not named:
        return []
    first, *others = numbers.values()
    if any(other != first for other in others):
        rivals = " and ".join(repr(headings[column]) for column in numbers)
        raise ValueError(f"the columns {rivals} could each be the label's number; keep one")
    return [(number, row[named[0]]) for number, row in zip(first, rows, strict=True) if number is not None]


def _name_in(line: re.Match[str]) -> str:
    """What follows the number, without colours, quotes or further columns."""
    delimiter, rest = line[2], line[3].strip()
    if delimiter and rest:
        cells = _cells(rest, delimiter)
        first = next((n for n, cell in enumerate(cells) if not re.fullmatch(rf"[\d.\s]*|{_COLOUR}", cell)), 0)
        if 0 < len(re.sub(_COLOUR, "", " ".join(cells[:first])).split()) < 3:
            raise ValueError(f"{line[0]!r} has two numbers before its name; head the columns with index and name")
        rest = cells[first]
        if delimiter != "\t":
            return rest
    else:
        rest = re.sub(r"\s+#\s.*", "", rest)
    rest = next((match[1] for form in _AMONG_COLOURS if (match := form.fullmatch(rest))), rest)
    return re.sub(r"""^(["'])(.*)\1$""", r"\2", rest).strip()
