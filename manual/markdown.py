"""Pieces of Markdown that read the same on a code host and on the site."""

import posixpath
import re
from collections.abc import Iterable, Sequence

_CODE = re.compile(r"(`[^`]*`)")


def table(heads: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = ["| " + " | ".join(cell.replace("|", r"\|") for cell in row) + " |" for row in (heads, *rows)]
    return "\n".join([lines[0], "|---" * len(heads) + "|", *lines[1:]])


def anchor(heading: str) -> str:
    return re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-")


def link(page: str, text: str = "") -> str:
    """From a page of docs/reference to another, which is given by its path below docs/."""
    text = text or posixpath.basename(page).partition(".")[0]
    return f"[{text}]({posixpath.relpath(f'/{page}', '/reference')})"


def from_plain(text: str) -> str:
    """A help text or a docstring, on one line. Its flags become code, and its paths of pages become links."""
    parts = _CODE.split(" ".join(text.split()))
    for index in range(0, len(parts), 2):
        part = re.sub(r"[*<$\\]", r"\\\g<0>", parts[index])
        part = re.sub(r"(?<![\w-])--[a-z][a-z-]*", r"`\g<0>`", part)
        parts[index] = re.sub(r"docs/([\w/-]+\.md)", lambda found: link(found[1], found[1]), part)
    return "".join(parts)


def sentence(text: str) -> str:
    """With a full stop, and with a capital unless it begins with a symbol such as σ."""
    first = text[:1].upper() if text[:1].isascii() else text[:1]
    return first + text[1:].removesuffix(".") + "." if text else ""


def either(values: Iterable[str]) -> str:
    *others, last = (f"`{value}`" for value in values)
    return f"{', '.join(others)} or {last}" if others else last
