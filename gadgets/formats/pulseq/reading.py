"""Has pypulseq parse a `.seq` file, once it is known to be one and within the limits."""

from __future__ import annotations

import codecs
import contextlib
import re
import tempfile
import warnings
from collections.abc import Iterator
from pathlib import Path

import pypulseq

from gadgets.formats.base import refusing_unreadable
from gadgets.formats.pulseq.extensions import Extensions
from gadgets.mrd.limits import LimitError
from recon_core.errors import ReconError

_MOST_BYTES = 2**28
_LONGEST_SHAPE = 2**22
_START_BYTES = 2**16


@contextlib.contextmanager
def parsing() -> Iterator[None]:
    """pypulseq meets a damaged file with whatever error comes first, and an old one with warnings."""
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except (ReconError, MemoryError, OSError):
        raise
    except Exception as error:
        cause = " ".join(f"{type(error).__name__}: {error}".split())[:200]
        raise ReconError(
            f"it is truncated or damaged, or too new for pypulseq {pypulseq.__version__} ({cause})"
        ) from None


def parse(path: Path) -> tuple[pypulseq.Sequence, Extensions]:
    sequence, extensions = pypulseq.Sequence(use_block_cache=False), Extensions()
    with tempfile.TemporaryDirectory(prefix="bayesrecon-") as folder:
        copy = Path(folder, "plain.seq")
        with copy.open("w", encoding="ascii", errors="replace") as file, parsing():
            file.writelines(f"{line}\n" for line in extensions.taken_from(_plain_lines(path)))
            file.flush()
            sequence.read(str(copy), detect_rf_use=False, remove_duplicates=False)
    return sequence, extensions


def _plain_lines(path: Path) -> Iterator[str]:
    """With single spaces, and with blank lines only where pypulseq wants them: at the end of a section or shape."""
    with refusing_unreadable():
        size = path.stat().st_size
        with path.open("rb") as file:
            start = file.read(_START_BYTES)
    encoding = "utf-16" if start[:2] in (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE) else "utf-8-sig"
    if not size:
        raise ReconError("it is empty")
    if size > _MOST_BYTES:
        raise LimitError(f"its {size} bytes exceed the limit of {_MOST_BYTES}")
    if "[VERSION]" not in start.decode(encoding, errors="replace"):
        raise ReconError("it is not a Pulseq sequence in text form: it has no [VERSION] section")
    previous = ""
    with path.open(encoding=encoding, errors="replace") as file:
        for line in filter(None, (" ".join(line.split()) for line in file)):
            if line.startswith("#"):
                continue
            if line.startswith(("[", "shape_id", "extension ")) and previous != "[SHAPES]":
                yield ""
            if (count := re.fullmatch(r"num_samples (\d+)", line)) and int(count[1]) > _LONGEST_SHAPE:
                raise LimitError(f"a shape of {count[1]} samples exceeds the limit of {_LONGEST_SHAPE}")
            yield (previous := line)
    yield ""
