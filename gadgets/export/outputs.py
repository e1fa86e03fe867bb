"""The one way to write a result: which files it has, where they go, and that they appear whole."""

from __future__ import annotations

import contextlib
import importlib
import importlib.util
import logging
import os
import tempfile
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from gadgets.export.provenance import Provenance
from gadgets.export.staging import OutputError, check_targets, reporting_failure, staged
from gadgets.images.series import SERIES
from recon_core.settings import Settings

if TYPE_CHECKING:
    from gadgets.export.collector import Collector

log = logging.getLogger(__name__)


class _Format(NamedTuple):
    ending: str  # takes the place of the result's suffix; a folder if it has no dot
    package: str  # that must be installed


#: Each is written by `write(result, path)` in the module of its name.
_FORMATS = {
    "png": _Format(".png", "matplotlib"),
    "dicom": _Format("_dicom", "pydicom"),
    "nifti": _Format("_nifti", "nibabel"),
    "report": _Format(".html", "jinja2"),
    "cfl": _Format(".cfl", "numpy"),
}
_EVERY_SERIES = [series.number for series in SERIES]


@dataclass(frozen=True)
class OutputOptions:
    """Which companions (files in other formats) an ISMRMRD result gets, and whether existing files may be replaced."""

    png: bool = False  #: a picture
    dicom: bool = False  #: a folder of DICOM series
    nifti: bool = False  #: a folder of NIfTI volumes
    report: bool = False  #: the HTML viewer
    overwrite: bool = False  #: replace files that exist, but never raw data
    cfl: bool = False  #: a BART pair for each series

    def companions(self, result: Path) -> dict[str, Path]:
        """The path of each format asked for, beside `result`."""
        asked = [name for name in _FORMATS if getattr(self, name)]
        return {name: result.with_name(result.stem + _FORMATS[name].ending) for name in asked}

    def files(self, result: Path, series: Iterable[int]) -> list[Path]:
        """The `companions` of a result with the series of these numbers. BART has two files for each."""
        companions = self.companions(result)
        if "cfl" not in companions:
            return [*companions.values()]
        from gadgets.export.cfl import files_of

        pairs = files_of(companions.pop("cfl"), series)
        return [*companions.values(), *pairs]

    def check_packages(self) -> None:
        """Raise `ReconError` if a format needs a package that is not installed, so that no sampling is wasted."""
        for name, (_, package) in _FORMATS.items():
            if getattr(self, name) and importlib.util.find_spec(package) is None:
                raise OutputError(f"--{name} needs the package {package}: install bayesrecon with its 'export' extra")


@contextlib.contextmanager
def open_outputs(
    path: Path,
    header_xml: bytes | str,
    settings: Settings,
    options: OutputOptions | None = None,
    *,
    protect: Sequence[Path] = (),
    reading: Mapping[str, object] | None = None,
) -> Iterator[Collector]:
    """Collect slices in any order with `add`, and write the result and its companions on a clean exit.

    Until then they wait in a nameless file on the same disk, so a run that fails or is killed leaves nothing.
    `protect` lists the input files: they survive even `overwrite`, and the result records their fingerprints.
    `reading` holds, as plain values, any other choice that changes the pixels.
    """
    from gadgets.export.collector import Collector
    from gadgets.export.hdf5 import write_result

    path, options = Path(path), options or OutputOptions()
    if Path(os.path.realpath(path)).is_dir():
        raise OutputError(f"{path} is a folder; name the file to write, such as {path / 'result.h5'}")
    companions = options.companions(path)
    targets = [path, *options.files(path, _EVERY_SERIES)]
    if path in targets[1:]:
        raise OutputError(f"{path} would be both the ISMRMRD result and its companion; give it a name ending in .h5")
    options.check_packages()
    with contextlib.ExitStack() as stack:
        with reporting_failure(path):
            check_targets(targets, options.overwrite, protect)
            path.parent.mkdir(parents=True, exist_ok=True)
            spool = stack.enter_context(tempfile.TemporaryFile(dir=path.parent, buffering=0))
            provenance = Provenance.of(settings, protect, reading)
        collector = Collector(spool, path)
        yield collector
        if not collector.series:
            raise OutputError(f"there are no images to write to {path}")
        targets = [path, *options.files(path, collector.series)]
        with staged(targets, options.overwrite) as folder:
            write_result(folder / path.name, header_xml, provenance, collector)
            spool.close()
            _write_companions(folder / path.name, companions, folder)
        _remove_stale(path, options, targets)
        collector.written = targets


def export_result(
    path: Path, options: OutputOptions, *, group: str | None = None, scan: Path | None = None
) -> list[Path]:
    """Write companions beside a result that exists, and return their paths.

    Gadgetron's client saves each run to a `group`, and saves no header: that is taken from the raw file `scan`.
    """
    from gadgets.export.result import open_result

    companions, targets = options.companions(path), options.files(path, _EVERY_SERIES)
    if targets:
        options.check_packages()
        check_targets(targets, options.overwrite, [path] if scan is None else [path, scan])
        if not path.is_file():
            raise OutputError(f"cannot read {path}: no such file")
        if options.cfl:
            with open_result(path, group, scan) as result:
                targets = options.files(path, result.series)
        with staged(targets, options.overwrite) as folder:
            _write_companions(path, companions, folder, group, scan)
        _remove_stale(path, options, targets)
    return targets


def _remove_stale(path: Path, options: OutputOptions, written: Sequence[Path]) -> None:
    """The pairs of series that only the replaced result had would pass for the new one's."""
    stale = [file for file in options.files(path, _EVERY_SERIES) if file not in written and file.is_file()]
    with reporting_failure(path):
        check_targets(stale, options.overwrite)
        for file in stale:
            file.unlink()


def _write_companions(
    source: Path, companions: dict[str, Path], folder: Path, group: str | None = None, scan: Path | None = None
) -> None:
    from gadgets.export.client_header import is_stand_in
    from gadgets.export.result import open_result

    with open_result(source, group, scan) as result:
        if is_stand_in(result.header_xml) and set(companions) != {"png"}:
            log.warning(
                "%s has no header, so patient, study and sequence are left out; --scan RAW.h5 adds them", source
            )
        for name, target in companions.items():
            importlib.import_module(f"gadgets.export.{name}").write(result, folder / target.name)
