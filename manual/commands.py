"""docs/reference/commands.md, from each subcommand's parser. argparse's own layout depends on the terminal."""

from argparse import Action, ArgumentParser
from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

from gadgets import cli
from gadgets.commands.strict import DOUBTFUL
from manual.markdown import anchor, either, from_plain, sentence, table

_START = """
Every command takes `--help`, and `--debug`, which logs the traceback of every failure. `bayesrecon --version` prints
the release. The [options of a reconstruction](options.md) have a page of their own.
"""

_STATUSES = {
    0: "Success. Without `--strict`, an image may still be doubtful.",
    cli._FAILED: "A failure, such as a scan that was refused. It is also the status if only some slices, or some files "
    "of a cohort, failed and the others were written.",
    cli._MISUSED: "A flag or an option is unknown, or its value is not allowed.",
    DOUBTFUL: "With `--strict`: everything was written, but an image is [doubtful](../method/checks.md#the-verdict).",
    cli._INTERRUPTED: "The command was interrupted, as by Ctrl-C.",
}
_OPTIONS = "reconstruction options"  # the title of their group


class _Group(NamedTuple):
    title: str  #: empty for a command's own arguments
    rows: tuple[tuple[str, str], ...]


class _Command(NamedTuple):
    name: str
    summary: str
    usage: str
    groups: list[_Group]


def _written(action: Action, flag: str = "") -> str:
    """The flag and its value, as they are typed."""
    if action.nargs == 0:
        return flag
    value = action.metavar or ("NAME" if action.choices else action.dest.upper())
    if isinstance(value, tuple):
        value = " ".join(value)
    elif action.nargs in ("+", "?"):
        value = f"{value} ..." if action.nargs == "+" else f"[{value}]"
    return f"{flag} {value}".strip()


def _row(action: Action) -> tuple[str, str]:
    forms = [f"`{_written(action, flag)}`" for flag in action.option_strings or [""]]
    text = (action.help or "") % vars(action)
    return ", ".join(forms), sentence(from_plain(text)) + (
        f" It takes {either(action.choices)}." if action.choices else ""
    )


def _command(name: str) -> _Command:
    module = cli.module_of(name)
    parser = ArgumentParser(prog=name, add_help=False)
    module.add_arguments(parser)
    positional, own, *titled = parser._action_groups
    groups = [_Group("", tuple(map(_row, [*positional._group_actions, *own._group_actions])))]
    groups += [_Group(group.title or "", tuple(map(_row, group._group_actions))) for group in titled]
    needed = [_written(action) for action in positional._group_actions]
    needed += [_written(action, action.option_strings[0]) for action in own._group_actions if action.required]
    summary = from_plain((module.__doc__ or "").partition("\n")[0])
    return _Command(name, summary, " ".join(["bayesrecon", name, *needed, "[flags]"]), groups)


def _heading(group: _Group) -> str:
    return sentence(group.title).removesuffix(".")


def _section(command: _Command, shared: list[_Group]) -> Iterator[str]:
    yield from (f"## {command.name}", command.summary, f"```text\n{command.usage}\n```")
    elsewhere = []
    for group in command.groups:
        if group.title == _OPTIONS:
            elsewhere.append("[Options](options.md)")
        elif group in shared:
            elsewhere.append(f"[{_heading(group)}](#{anchor(group.title)})")
        else:
            yield f"{_heading(group)}:" if group.title else ""
            yield table(("Argument", "Meaning"), group.rows)
    yield f"Further flags: {'; '.join(elsewhere)}." if elsewhere else ""


def blocks() -> Iterator[str]:
    commands = [_command(name) for name in cli.COMMANDS]
    uses = Counter(group for command in commands for group in command.groups if group.title not in ("", _OPTIONS))
    shared = [group for group, count in uses.items() if count > 1]
    yield "# Commands"
    yield table(("`bayesrecon …`", "Purpose"), [(f"[`{one.name}`](#{one.name})", one.summary) for one in commands])
    yield _START
    for command in commands:
        yield from _section(command, shared)
    yield "## Flags of several commands"
    for group in shared:
        yield from (f"### {_heading(group)}", table(("Argument", "Meaning"), group.rows))
    yield "## Exit statuses"
    yield table(("Status", "Meaning"), [(str(status), text) for status, text in _STATUSES.items()])
