"""What the HTML pages share: how their templates are read, and the folder with their common style."""

from __future__ import annotations

from pathlib import Path

import jinja2

VIEWER_FILES = Path(__file__).with_name("viewer")


def templates(*folders: Path) -> jinja2.Environment:
    """Those of these folders, and then the viewer's. Values are escaped, and one that is missing is an error."""
    loader = jinja2.FileSystemLoader([*folders, VIEWER_FILES])
    return jinja2.Environment(loader=loader, autoescape=True, trim_blocks=True, undefined=jinja2.StrictUndefined)
