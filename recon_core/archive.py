"""The file that `Reconstruction.save` writes: a NumPy archive of its arrays, with the rest as JSON in `record`."""

from __future__ import annotations

import json
import os
import tempfile
import zipfile
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from recon_core.errors import ReconError

#: Raised only when a reader of the old layout would misread the new one. Every earlier version stays readable.
FORMAT = 1
_MARK = "bayesrecon_reconstruction"  # the member that holds the format
_DAMAGE = (ValueError, TypeError, KeyError, EOFError, NotImplementedError, zipfile.BadZipFile, zlib.error)


def write_archive(path: Path, arrays: Mapping[str, np.ndarray], record: Mapping[str, Any]) -> None:
    """The file appears whole or not at all. It may take the place of an earlier archive, and of nothing else."""
    if path.exists() and not _is_archive(path):
        raise ReconError(f"{path} exists and is not a saved reconstruction, so it is not replaced; choose another name")
    members: dict[str, Any] = {_MARK: FORMAT, "record": json.dumps(record, default=np.generic.item), **arrays}
    try:
        with tempfile.TemporaryDirectory(dir=path.parent, prefix=".") as folder:
            with Path(folder, "new").open("wb") as file:
                np.savez(file, **members)
                file.flush()
                os.fsync(file.fileno())
            Path(folder, "new").replace(path)
    except OSError as error:
        raise ReconError(f"cannot write {path}: {error.strerror}") from None


def read_archive(path: Path) -> tuple[dict[str, np.ndarray], dict[str, Any]]:
    """The arrays and the record."""
    try:
        with path.open("rb") as file, np.lib.npyio.NpzFile(file, allow_pickle=False) as archive:
            arrays = dict(archive)
        version, record = int(arrays.pop(_MARK)), json.loads(str(arrays.pop("record")))
    except OSError as error:
        raise ReconError(f"cannot read {path}: {error.strerror or error}") from None
    except _DAMAGE as error:
        advice = "`gadgets.load_result` opens what the commands write"
        raise ReconError(f"{path} is not a whole file of `Reconstruction.save`; {advice}") from error
    if version > FORMAT:
        raise ReconError(f"{path} has format {version} and this release reads up to {FORMAT}; upgrade bayesrecon")
    return arrays, record


def _is_archive(path: Path) -> bool:
    try:
        with zipfile.ZipFile(path) as archive:
            return f"{_MARK}.npy" in archive.namelist()
    except (OSError, zipfile.BadZipFile):
        return False
