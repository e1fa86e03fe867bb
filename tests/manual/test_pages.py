"""The reference in docs/ is what the code gives today."""

import importlib
import re
from dataclasses import dataclass
from pathlib import Path

import pytest

from gadgets.cli import COMMANDS, main
from manual.definitions import definition_blocks, docstring_blocks
from manual.interface import PACKAGES
from manual.pages import FOLDER, PAGES, text_of
from recon_core.findings import CHECKS
from recon_core.settings import OPTIONS


@pytest.mark.parametrize("name", PAGES)
def test_a_page_is_not_stale_in_any_terminal(monkeypatch, name):
    for columns in ("40", "200"):
        monkeypatch.setenv("COLUMNS", columns)
        assert (FOLDER / name).read_text(encoding="utf-8") == text_of(name), "run `make reference`"


def rows(name):
    return re.findall(r"^\| `([a-z-]+)` \| `?([^ `]+)", text_of(name), re.MULTILINE)


def test_each_option_and_each_finding_has_one_row():
    assert sorted(name for name, _ in rows("options.md")) == sorted(option.name for option in OPTIONS)
    assert sorted(rows("findings.md")) == sorted((code, check.severity) for code, check in CHECKS.items())


@pytest.mark.parametrize("command", COMMANDS)
def test_each_flag_in_the_help_is_with_its_command_or_shared(capsys, command):
    with pytest.raises(SystemExit):
        main([command, "--help"])
    flags = set(re.findall(r"^  (?:-\w[^,\n]*, )?--([a-z-]+)", capsys.readouterr().out, re.MULTILINE))
    sections = dict(part.split("\n", 1) for part in text_of("commands.md").split("\n## "))
    text = sections[command] + sections["Flags of several commands"] * ("](#" in sections[command])
    listed = set(re.findall(r"`--([a-z-]+)", text)) | {"help", "debug"}
    if "(options.md)" in text:
        listed |= {"config", *(option.name for option in OPTIONS)}
    assert "debug" in flags and flags <= listed


def test_the_packages_are_the_public_ones_and_no_name_is_missing():
    promise = (Path(__file__).parents[2] / "CONTRIBUTING.md").read_text(encoding="utf-8").partition("`__all__`")[2]
    assert set(re.findall(r"`([\w.]+)`", promise.partition("They may")[0])) == set(PACKAGES)
    names = [f"{package}.{name}" for package in PACKAGES for name in importlib.import_module(package).__all__]
    assert sorted(re.findall(r"```python\n(?:class )?([\w.]+)", text_of("python.md"))) == sorted(names)


def test_a_docstring_becomes_paragraphs_and_lists():
    docstring = "Fit T2*,\nas docs/guides/maps.md says.\n\nArgs:\n    a, b: `x * y`,\n        or: --png.\n    c: more."
    assert list(docstring_blocks(docstring)) == [
        r"Fit T2\*, as [guides/maps.md](../guides/maps.md) says.",
        "Arguments:",
        "- `a`, `b`: `x * y`, or: `--png`.\n- `c`: more.",
    ]


@dataclass
class Echo:
    """One echo."""

    time: float | None  #: in ms
    #: Counted
    #: from 0.
    number: int = 0

    def later(self, by: float = 1.0, *, wrap: bool, **rest: int) -> "Echo":
        """A later one."""


def test_a_class_shows_its_fields_and_methods():
    *_, fields, _, methods = definition_blocks("scan.Echo", Echo)
    assert fields.splitlines()[2:] == [
        r"| `time` | `float \| None` | In ms. |",
        "| `number` | `int` | Counted from 0. |",
    ]
    assert methods == "- `later(by: float = 1.0, *, wrap: bool, **rest: int) -> 'Echo'`: A later one."


def test_a_public_name_needs_a_docstring():
    with pytest.raises(LookupError, match="rows is public, and needs a docstring"):
        list(definition_blocks("scan.rows", rows))
