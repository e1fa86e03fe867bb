"""Options from a TOML file, however an editor saved it."""

from __future__ import annotations

import codecs
import re
import tomllib
from pathlib import Path

from recon_core.errors import SettingsError
from recon_core.settings import find_option

_LARGEST_BYTES = 2**20
_CAPITALISED_BOOLEAN = re.compile(r"(?<==)(\s*)(true|false)(?=\s*(#|$))", re.IGNORECASE | re.MULTILINE)


def read_config(path: Path) -> dict[str, object]:
    """The checked options of a file of `name = value` lines, by their usual names."""
    try:
        with path.open("rb") as file:
            content = file.read(_LARGEST_BYTES + 1)
        if len(content) > _LARGEST_BYTES:
            raise SettingsError("it is too large for a list of options")
        return _options(tomllib.loads(_normalised(content)))
    except OSError as error:
        raise SettingsError(f"cannot read config {path}: {(error.strerror or str(error)).lower()}") from None
    except tomllib.TOMLDecodeError as error:
        hint = 'lines read name = value, with words in quotes: prior = "tv"'
        raise SettingsError(f"config {path} is not valid TOML: {error}; {hint}") from None
    except SettingsError as error:
        raise SettingsError(f"config {path}: {error}") from None


def _normalised(content: bytes) -> str:
    """Names and values are ASCII, so bytes of an unknown code page can only be in comments, or be refused as values."""
    is_utf16 = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    text = content.decode("utf-16" if is_utf16 else "utf-8-sig", errors="replace")
    text = re.sub(r"\r\n?", "\n", text).replace("\u00a0", " ")
    return _CAPITALISED_BOOLEAN.sub(lambda match: match[0].lower(), text)


def _options(table: dict[str, object]) -> dict[str, object]:
    options: dict[str, object] = {}
    for name, value in table.items():
        if isinstance(value, dict):
            raise SettingsError(f"options stand at the top of the file; remove the [{name}] line")
        option = find_option(name)
        if option.name in options:
            raise SettingsError(f"option '{option.name}' is given twice")
        options[option.name] = option.parse(value)
    return options
