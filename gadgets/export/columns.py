"""A table as lines of text."""

from collections.abc import Sequence


def as_lines(rows: Sequence[Sequence[str]]) -> list[str]:
    """Each column is as wide as its widest cell."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
