"""Reads what `bayesrecon train` learns from: magnitude images, and fully sampled scans."""

from __future__ import annotations

import zipfile
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from gadgets.formats.sources import naming, open_source
from gadgets.frames.buffer import FrameBuffer
from gadgets.frames.census import take_census
from gadgets.frames.noise_scan import NoiseScan
from gadgets.frames.series import Grouper
from gadgets.frames.sorter import LineSorter
from gadgets.layouts import layout_of
from gadgets.layouts.base import ScanContext
from gadgets.layouts.cartesian import CartesianLayout
from gadgets.offline.info import groups
from gadgets.offline.replay import FILE_LIMITS
from recon_core.errors import ReconError
from recon_core.inputs import measured_grid
from recon_core.settings import Settings
from recon_core.training.library import Picture

_NUMPY, _NIFTI, _RAW = (".npy", ".npz"), (".nii", ".nii.gz"), (".h5", ".mrd")


def read_pictures(paths: Sequence[Path]) -> Iterator[Picture]:
    """The slices of these files, and of the files in these folders. A file is one subject unless it names several."""
    for path in paths:
        files = (
            sorted(file for file in path.rglob("*") if _ends(file, _NUMPY + _NIFTI + _RAW)) if path.is_dir() else [path]
        )
        if not files:
            raise ReconError(f"{path} holds no NumPy, NIfTI or raw-data file")
        for file in files:
            read = _from_numpy if _ends(file, _NUMPY) else _from_nifti if _ends(file, _NIFTI) else _from_raw_data
            with naming(file):
                yield from read(file)


def _ends(path: Path, endings: tuple[str, ...]) -> bool:
    return path.name.lower().endswith(endings)


def _from_numpy(path: Path) -> Iterator[Picture]:
    try:
        loaded = np.load(path, allow_pickle=False)
        arrays = {"images": loaded} if isinstance(loaded, np.ndarray) else loaded
        is_scan = "kspace" in arrays
        values = arrays["kspace" if is_scan else "images"]
        stack = values.reshape(-1, *values.shape[-3 if is_scan else -2 :])
        subjects = np.broadcast_to(arrays.get("subject", str(path)), len(stack))
    except (ValueError, KeyError, EOFError, zipfile.BadZipFile) as error:
        wanted = "`images` (n, y, x) or `kspace` (n, coil, ky, kx), and may hold one `subject` for each"
        raise ReconError(f"it must be a NumPy file that holds {wanted}") from error
    for each, subject in zip(stack, map(str, subjects), strict=True):
        yield (
            Picture.of_scan(measured_grid(each), subject, str(path)) if is_scan else Picture(each, subject, str(path))
        )


def _from_nifti(path: Path) -> Iterator[Picture]:
    """The planes of the first two axes."""
    import nibabel

    try:
        voxels = np.asarray(nibabel.load(path).dataobj)  # type: ignore[attr-defined]
    except (nibabel.filebasedimages.ImageFileError, EOFError) as error:
        raise ReconError(f"it is not a whole NIfTI file: {error}") from error
    for plane in voxels.reshape(*voxels.shape[:2], -1).T:
        yield Picture(plane, str(path), str(path))


def _from_raw_data(path: Path) -> Iterator[Picture]:
    with open_source(path, None) as source:
        header = source.header
        census = take_census(header, source.acquisitions(), FILE_LIMITS)
        scan = ScanContext(header, Settings(joint="none"), FILE_LIMITS, [census.noise])
        buffer, sorter = FrameBuffer(header, census), LineSorter(header, FILE_LIMITS, NoiseScan())
        for group in groups(source, Grouper(buffer, header, scan.settings, census), buffer, sorter):
            layout = layout_of(group.due[0], header)
            if not isinstance(layout, CartesianLayout):
                raise ReconError("training needs Cartesian scans")
            for measurement in layout.plan(group.due[0], scan).measurements:
                yield Picture.of_scan(measurement, header.patient.get("patientID") or str(path), str(path))
