"""Files that appear whole or not at all: built in a hidden folder beside their place, then renamed."""

import contextlib
import os
import tempfile
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

from gadgets.export.raw_data import raw_data_in
from gadgets.export.working_folder import remove_abandoned_folders, working_folder
from recon_core.errors import ReconError

Replaceable = Callable[[Path], bool]


class OutputError(ReconError):
    """A result cannot be written."""


def _never(scan: Path) -> bool:
    return False


@contextlib.contextmanager
def reporting_failure(target: Path) -> Iterator[None]:
    """Turn the system's refusal, such as a full disk, into one line."""
    try:
        yield
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno else str(error)
        raise OutputError(f"cannot write {target}: {cause}") from error


def check_targets(
    targets: Sequence[Path], overwrite: bool, protect: Sequence[Path] = (), is_replaceable: Replaceable = _never
) -> None:
    """Refuse what could not be published, or would destroy raw data or one of the inputs in `protect`.

    `is_replaceable` exempts raw data that can be made again, such as a simulation.
    """
    for target in targets:
        place = Path(os.path.realpath(target))  # "new/../a.h5" names a.h5 as soon as the folder "new" is made
        if not os.path.lexists(place) and not os.path.lexists(target):
            continue
        if any(path.exists() and not (path.is_file() or path.is_dir()) for path in (target, place)):
            raise OutputError(f"{target} is a device or a pipe; results need a regular file")
        for source in protect:
            if Path(source).resolve().is_relative_to(place):
                raise OutputError(f"writing {target} would destroy the input {source}; choose another output")
        if (scan := raw_data_in(place)) and not is_replaceable(scan):
            raise OutputError(
                f"{target} already exists and holds raw data, or is too damaged to tell. "
                "Raw data is never replaced, even with --overwrite: choose another output"
            )
        if not overwrite:
            raise _exists(target)


def _exists(target: Path) -> OutputError:
    return OutputError(f"{target} already exists; use --overwrite to replace it")


@contextlib.contextmanager
def staged(targets: Sequence[Path], overwrite: bool, is_replaceable: Replaceable = _never) -> Iterator[Path]:
    """Yield a folder in which to build each target under its own name; publish them in order on a clean exit.

    The targets, files or folders, share one parent.
    """
    first = targets[0]
    with reporting_failure(first):
        first.parent.mkdir(parents=True, exist_ok=True)
        with working_folder(first) as folder:
            yield folder
            _flush(folder)
            check_targets(targets, overwrite, is_replaceable=is_replaceable)
            if overwrite:
                _set_aside([target for target in targets if target != first or target.is_dir()], folder)
            for target in targets:
                _publish(folder / target.name, target, overwrite)
    remove_abandoned_folders(first)


def _flush(folder: Path) -> None:
    """A network disk may report that it is full only now, and the data must be on disk before the rename."""
    for path in folder.rglob("*"):
        if path.is_file():
            with path.open("rb+") as file:
                os.fsync(file.fileno())


def _set_aside(targets: Sequence[Path], folder: Path) -> None:
    """Remove old companions before the new result appears, so that old and new are never seen together."""
    old = Path(tempfile.mkdtemp(dir=folder))
    for target in targets:
        if os.path.lexists(target):
            target.rename(old / target.name)


def _publish(built: Path, target: Path, overwrite: bool) -> None:
    if not overwrite and built.is_file():
        try:
            target.hardlink_to(built)  # unlike a rename, this fails if another run got there first
            return
        except FileExistsError:
            raise _exists(target) from None
        except OSError:  # a file system without hard links
            pass
    built.replace(target)
