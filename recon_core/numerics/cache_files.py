"""The files of the kernel cache, each with a checksum. A damaged one counts as absent, and is written again."""

from __future__ import annotations

import contextlib
import hashlib
import os
from collections.abc import Iterator
from functools import cache
from pathlib import Path

_DIGEST_BYTES = hashlib.sha256().digest_size
_PACKAGE = Path(__file__).parents[1]


def _is_writable(folder: Path) -> bool:
    """Or could be made."""
    nearest = next(path for path in (folder, *folder.parents) if os.access(path, os.F_OK))
    return nearest.is_dir() and os.access(nearest, os.W_OK | os.X_OK)


def _places() -> Iterator[Path]:
    own = f"bayesrecon-{hashlib.sha256(bytes(_PACKAGE)).hexdigest()[:12]}"  # installations may share a folder
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        yield Path(chosen, own).absolute()
    yield _PACKAGE / "__pycache__" / "kernels"
    with contextlib.suppress(RuntimeError):  # the user has no home
        yield Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "numba", own).absolute()


@cache
def folders() -> list[Path]:
    """The first place that is writable, and those before it, which may have been filled earlier."""
    found = []
    for folder in _places():
        found.append(folder)
        if _is_writable(folder):
            break
    return found


def read(name: str) -> Iterator[bytes]:
    """Each intact file of this name. Machine code with a wrong byte would load without complaint, and then crash."""
    for folder in folders():
        try:
            whole = (folder / name).read_bytes()
        except OSError:
            continue
        if hashlib.sha256(content := whole[_DIGEST_BYTES:]).digest() == whole[:_DIGEST_BYTES]:
            yield content


def write(name: str, content: bytes) -> None:
    """Other processes may read or write it meanwhile. With no writable folder, or a full disk, nothing is kept."""
    draft = folders()[-1] / f"{name}.{os.urandom(8).hex()}"
    try:
        draft.parent.mkdir(parents=True, exist_ok=True)
        draft.write_bytes(hashlib.sha256(content).digest() + content)
        draft.replace(draft.with_name(name))
    except OSError:
        with contextlib.suppress(OSError):
            draft.unlink()
