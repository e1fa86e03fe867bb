"""Follows a page of the manual as a reader does: its blocks in order, in the current folder.

A block is `sh`, `python`, or `text`. A `text` block comes right after one of the others, and shows all that this
prints; a line of three dots stands for any lines. Whatever cannot be run or compared is an error.
"""

import contextlib
import io
import logging
import re
import shlex
from functools import partial
from pathlib import Path
from typing import NamedTuple

from gadgets.cli import main
from tests.support.online import running

ROOT = Path(__file__).parents[2]
#: The only line that is not run here. tests/test_installation.py installs what it names.
INSTALL = 'pip install ".[formats,export]"'
#: Of a number that is not a count. It may also be off by one in its last digit.
TOLERANCE = 0.02
#: Rounding can change what `plan` finds in a round, and so the next round. Another BLAS moves its contrasts by 3%.
TOLERANCES = {"plan": 0.08}

_FENCE = re.compile(r"^```(\w*)\n(.*?)^```$", re.MULTILINE | re.DOTALL)
_NUMBER = re.compile(r"(?<![\w.])(-?\d+(?:\.\d+)?)(?![\w]|\.\d)")


class Step(NamedTuple):
    language: str
    code: str
    shown: str | None = None


def steps_of(markdown):
    first, *rest = _FENCE.split(markdown)
    proses = [first, *rest[2::3]]
    for prose in proses:
        assert not re.search(r"```|~~~|<pre|\n\n( {4}|\t)", prose), f"a block that would not be run, in:\n{prose}"
    steps = []
    for before, language, code in zip(proses, rest[::3], rest[1::3], strict=False):
        if language == "text":
            assert steps and steps[-1].shown is None and not before.strip(), f"no command gives this output:\n{code}"
            steps[-1] = steps[-1]._replace(shown=code)
        else:
            assert language in ("sh", "python"), f"a block that would not be run:\n{code}"
            steps.append(Step(language, code))
    return steps


def commands_of(code):
    """The words after `bayesrecon` of each line, which must mean the same without a shell."""
    for line in code.replace("\\\n", " ").splitlines():
        if line != INSTALL and (words := shlex.split(line, comments=True)):
            is_plain = all(re.fullmatch(r"[\w./,=-]+", word) for word in words)
            assert words[0] == "bayesrecon" and is_plain, f"a line that would not be run: {line}"
            yield words[1:]


def _is_same_line(shown, printed, tolerance):
    """The same words and counts, and other numbers within the tolerance. Columns may be padded differently."""
    ours, theirs = (_NUMBER.split(" ".join(line.split())) for line in (shown, printed))
    return ours[::2] == theirs[::2] and all(map(partial(_is_near, tolerance), ours[1::2], theirs[1::2]))


def _is_near(tolerance, shown, printed):
    if "." not in shown + printed:
        return shown == printed
    last_digit = 10.0 ** -max(len(number.partition(".")[2]) for number in (shown, printed))
    return abs(float(shown) - float(printed)) <= tolerance * abs(float(shown)) + 1.001 * last_digit


def is_same_output(shown, printed, tolerance=TOLERANCE):
    """Of two lists of lines."""
    if not shown:
        return not printed
    if shown[0] == "...":
        return any(is_same_output(shown[1:], printed[start:], tolerance) for start in range(len(printed) + 1))
    is_same = bool(printed) and _is_same_line(shown[0], printed[0], tolerance)
    return is_same and is_same_output(shown[1:], printed[1:], tolerance)


@contextlib.contextmanager
def _terminal():
    """Both streams in one, as on a screen. The command sets up its log only if there is none."""
    screen, root = io.StringIO(), logging.getLogger()
    handlers, root.handlers = root.handlers, []
    try:
        with contextlib.redirect_stdout(screen), contextlib.redirect_stderr(screen):
            yield screen
    finally:
        root.handlers = handlers


class Reader(contextlib.ExitStack):
    """Keeps Python's names from block to block, and a server until it exits."""

    def __init__(self):
        super().__init__()
        self._names, self._ports = {}, {}

    def run(self, step):
        """What the block prints."""
        with _terminal() as screen:
            if step.language == "python":
                exec(step.code, self._names)
            else:
                for words in commands_of(step.code):
                    assert self._command(words) == 0, f"bayesrecon {' '.join(words)}\n{screen.getvalue()}"
        return screen.getvalue()

    def _command(self, words):
        """A free port on loopback stands for the one that the page names, so only the page's own server is called."""
        assert not re.search("--host|--scheduler", " ".join(words)), "the tests stay on loopback"
        if words[0] not in ("serve", "listen", "send"):
            return main(words)
        place = words.index("--port")
        port, flags = words[place + 1], words[1:place] + words[place + 2 :]
        if words[0] == "send":
            return main(["send", *flags, "--port", str(self._ports[port])])
        self._ports[port] = self.enter_context(running(words[0], Path.cwd(), *flags)).port
        return 0


def follow(markdown, name=""):
    tolerance = TOLERANCES.get(name, TOLERANCE)
    with Reader() as reader:
        for step in steps_of(markdown):
            printed = reader.run(step)
            is_same = step.shown is None or is_same_output(step.shown.splitlines(), printed.splitlines(), tolerance)
            assert is_same, f"{step.code}\nThe page shows:\n{step.shown}\nBut it prints:\n{printed}"
