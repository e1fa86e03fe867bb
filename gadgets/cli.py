"""The `bayesrecon` command. Only the chosen subcommand's module is loaded, and an error is one line."""

from __future__ import annotations

import argparse
import atexit
import contextlib
import difflib
import gc
import importlib
import io
import logging
import os
import sys
from collections.abc import Sequence
from types import ModuleType
from typing import NoReturn

from gadgets.commands import set_log_level
from gadgets.quick_start import put_off_slow_imports
from recon_core.errors import ReconError, SettingsError
from recon_core.version import VERSION

log = logging.getLogger("gadgets")

COMMANDS = (
    "recon",
    "info",
    "convert",
    "export",
    "roi",
    "plan",
    "train",
    "simulate",
    "serve",
    "send",
    "listen",
    "install-chains",
    "warm",
)

_FAILED, _MISUSED, _INTERRUPTED = 1, 2, 130


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise SettingsError(message)


class _Formatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        level = f"{record.levelname.lower()}: " if record.levelno != logging.INFO else ""
        return level + super().format(record)


def module_of(command: str) -> ModuleType:
    """The one with a command's `add_arguments` and `run`."""
    return importlib.import_module(f"gadgets.commands.{command.replace('-', '_')}")


def _parse(words: Sequence[str]) -> argparse.Namespace:
    description = "Bayesian MRI reconstruction with an uncertainty map. Research software, not a medical device."
    parser = _Parser(prog="bayesrecon", description=description, allow_abbrev=False)
    parser.add_argument("--version", action="version", version=f"bayesrecon {VERSION}")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)
    for name in words[:1] if words and words[0] in COMMANDS else COMMANDS:
        module = module_of(name)
        summary = (module.__doc__ or "").partition("\n")[0]
        command = commands.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        module.add_arguments(command)
        command.add_argument("--debug", action="store_true", help="log the traceback of every failure")
        command.set_defaults(run=module.run)
    if not words:
        parser.print_help(sys.stderr)
    arguments, unknown = parser.parse_known_args(words)
    if unknown:
        word = unknown[0].partition("=")[0]
        if not word.startswith("-"):
            parser.error(f"unexpected argument {word!r}")
        flags = commands.choices[arguments.command]._option_string_actions
        nearest = difflib.get_close_matches(word.lower().replace("_", "-"), flags, n=1, cutoff=0)[0]
        parser.error(f"unknown option {word!r}; the nearest valid one is '{nearest}'")
    return arguments


def _fail(message: object, status: int) -> int:
    log.debug("the command failed", exc_info=True)
    print(f"bayesrecon: error: {' '.join(str(message).splitlines())}", file=sys.stderr)
    return status


def main(words: Sequence[str] | None = None) -> int:
    """Run one subcommand and return the exit status."""
    handler = logging.StreamHandler()
    handler.setFormatter(_Formatter())
    logging.basicConfig(handlers=[handler])
    set_log_level(logging.INFO)
    logging.getLogger("matplotlib").setLevel(logging.ERROR)  # it reports on its font cache
    try:
        arguments = _parse(sys.argv[1:] if words is None else words)
        if arguments.debug:
            set_log_level(logging.DEBUG)
        return int(arguments.run(arguments))
    except SettingsError as error:
        return _fail(error, _MISUSED)
    except BrokenPipeError:  # the reader of our output, such as `head`, has had enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return _FAILED
    except (ReconError, OSError) as error:
        return _fail(error, _FAILED)
    except MemoryError:
        return _fail("out of memory", _FAILED)
    except KeyboardInterrupt:
        return _fail("interrupted", _INTERRUPTED)


def _leave(statuses: Sequence[int]) -> None:
    """End the process without taking its modules apart, unless that of `coverage` has yet to write its report."""
    if statuses and "coverage" not in sys.modules:
        with contextlib.suppress(
            OSError, ValueError, AttributeError
        ):  # Python then reports what is wrong with a stream
            sys.stdout.flush()
            sys.stderr.flush()
            os._exit(statuses[0])


def program() -> NoReturn:
    """`main` as a whole process. Collecting garbage among the imported modules would cost a tenth of a slice's time."""
    put_off_slow_imports()
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # a reconstruction uses no more, and the others would spin
    if isinstance(sys.stdout, io.TextIOWrapper):  # an ASCII locale has no × or µ
        sys.stdout.reconfigure(errors="backslashreplace")
    gc.set_threshold(50_000)
    statuses: list[int] = []
    atexit.register(_leave, statuses)  # the first to be registered runs last, and after the threads have ended
    statuses.append(status := main())
    gc.freeze()
    sys.exit(status)


if __name__ == "__main__":
    program()
