"""Which files in a folder are the scans of a cohort."""

from __future__ import annotations

from pathlib import Path

from gadgets.formats import siemens
from gadgets.formats.arrays import bart
from recon_core.errors import ReconError

#: What is always taken. A file that is named on the command line may be called anything.
SCAN_SUFFIXES = (".h5", ".hdf5", ".mrd", ".ismrmrd")
_ARRAYS = (".cfl", ".npy", ".npz", ".mat")


def scans_in(source: Path, results: Path, with_arrays: bool = False) -> list[Path]:
    """A file that has an ISMRMRD conversion of its name beside it is not taken as well.

    Arrays may be anything, so they are taken only `with_arrays`, or if there is nothing else.
    """
    inside = results.resolve() != source.resolve() and results.resolve().is_relative_to(source.resolve())
    files = [
        path
        for path in sorted(source.rglob("*"))
        if not path.is_dir()
        and not any(part.startswith(".") for part in path.relative_to(source).parts)
        and not (inside and path.resolve().is_relative_to(results.resolve()))
    ]
    scans = [path for path in files if path.suffix.lower() in SCAN_SUFFIXES]
    converted = {path.with_suffix("") for path in scans}
    others = [path for path in files if path.with_suffix("") not in converted]
    scans += [path for path in others if path.suffix.lower() == ".dat" and _may_be_siemens(path)]
    if with_arrays or not scans:
        scans += [path for path in others if path.suffix.lower() in _ARRAYS and not _is_no_kspace(path)]
    if not scans:
        suffixes = ", ".join((*SCAN_SUFFIXES, ".dat", *_ARRAYS))
        raise ReconError(f"the folder {source} holds no file that ends in {suffixes}")
    return sorted(scans)


def _is_no_kspace(path: Path) -> bool:
    """Whether it is one of our images for BART, or goes with the k-space beside it."""
    if path.suffix.lower() != ".cfl":
        return False
    stems = (path.stem.removesuffix(ending) for ending in bart.ENDINGS.values() if path.stem.endswith(ending))
    return "series" in bart.record_of(path) or any(stem and path.with_stem(stem).is_file() for stem in stems)


def _may_be_siemens(path: Path) -> bool:
    """Many programs write `.dat` files. One that is empty or unreadable is taken, so that it is reported."""
    try:
        with path.open("rb") as file:
            return not (start := file.read(64)) or siemens.recognises(path, start)
    except OSError:
        return True
