"""Reads the whole numbers of a label file, and what its header says of their place."""

from __future__ import annotations

import zipfile
import zlib
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from recon_core.errors import ReconError

VOLUME_SUFFIXES = (".nii", ".nii.gz", ".mgz", ".mgh")

_MOST_LABELS = 10_000
_ROUNDING = 1e-3  # what arithmetic in single precision leaves on a label
_MILLIMETRES = {1: 1e3, 3: 1e-3}  # in a metre and a micron, by NIfTI's code of the unit
_SCANNER, _ALIGNED = 1, 2
_TEMPLATES = {3: "Talairach", 4: "MNI", 5: "a template's"}


@dataclass(frozen=True)
class LabelVolume:
    """A NIfTI or FreeSurfer file."""

    path: Path
    voxels: np.ndarray  #: whole numbers, with three axes
    affine: np.ndarray | None  #: from voxels to RAS millimetres, if the header has one
    is_scanner: bool  #: whether the header calls those the scanner's coordinates
    template: str | None  #: the standard space that it calls them, if any
    warnings: list[str]


def whole_numbers(array: np.ndarray, source: str, tolerance: float = _ROUNDING) -> np.ndarray:
    """NaN is background."""
    if array.dtype.kind == "f" and _is_whole(array, tolerance):
        array = np.rint(np.nan_to_num(array)).astype(np.int64)
    if array.dtype.kind not in "biu" or len(np.unique(array)) > _MOST_LABELS:
        raise ReconError(
            f"{source}: labels must be whole numbers, and {_MOST_LABELS} at most; "
            "threshold a map of probabilities first"
        )
    return array


def _is_whole(array: np.ndarray, tolerance: float) -> bool:
    values = np.unique(array[~np.isnan(array)]).astype(float)
    return bool((np.abs(values) < 2**53).all() and (np.abs(values - np.rint(values)) <= tolerance).all())


def read_arrays(path: Path) -> dict[str, np.ndarray]:
    """Those of an .npz by name, or that of an .npy under no name."""
    try:
        with path.open("rb") as file:
            loaded = np.load(file, allow_pickle=False)
            return {"": loaded} if isinstance(loaded, np.ndarray) else {key: np.asarray(loaded[key]) for key in loaded}
    except (ValueError, EOFError, zipfile.BadZipFile, zlib.error) as error:
        raise ReconError(
            f"{path} is neither NIfTI (.nii, .nii.gz) nor a NumPy array of numbers, nor FreeSurfer's .mgz or .mgh"
        ) from error


def read_volume(path: Path) -> LabelVolume:
    try:
        import nibabel
    except ImportError:
        raise ReconError("NIfTI labels need the package nibabel: install bayesrecon with its 'export' extra") from None
    is_nifti = ".nii" in path.name[-7:].lower()
    path.open("rb").close()  # a file that is missing or forbidden is not a damaged one
    try:
        image: Any = nibabel.load(path)
        stored = np.asarray(image.dataobj.get_unscaled())
        forms = _nifti_forms(image.header) if is_nifti else [(image.affine, _ALIGNED)]
    except Exception as error:  # a damaged header raises whatever the field that is read first leads to
        raise ReconError(f"{path} is not a whole {'NIfTI' if is_nifti else 'FreeSurfer'} file") from error
    volumes = stored.reshape(*(*stored.shape, 1, 1)[:3], -1)
    if not all(np.array_equal(one, volumes[..., 0], one.dtype.kind == "f") for one in np.moveaxis(volumes, 3, 0)[1:]):
        raise ReconError(f"{path} has shape {stored.shape}; labels must be one volume, and its volumes differ")
    warnings: list[str] = []
    voxels = _scaled(volumes[..., 0], float(image.dataobj.slope), float(image.dataobj.inter), path, warnings)
    affine, code = _chosen_form(forms, path, warnings)
    return LabelVolume(path, voxels, affine, code == _SCANNER, _TEMPLATES.get(code), warnings)


def _scaled(stored: np.ndarray, slope: float, intercept: float, path: Path, warnings: list[str]) -> np.ndarray:
    """A scale is either the writer's own, which spreads the labels over the stored type, or copied from the image."""
    if (slope, intercept) == (1, 0) or stored.dtype.kind not in "iuf":
        return whole_numbers(stored, str(path))
    scaled, step = stored * np.float64(slope) + intercept, abs(slope)
    if stored.dtype.kind == "f" or _is_whole(scaled, _ROUNDING * min(step, 1)):
        return whole_numbers(scaled, str(path))
    is_probability = np.isclose(step, [1 / 100, 1 / 255]).any() or 0.5 <= scaled.max() <= 1 + _ROUNDING
    if stored.min() == 0 and stored.max() < 100 and not is_probability:
        warnings.append(f"the scale factor of {path} gives no whole numbers, so its stored numbers are the labels")
        return stored
    return whole_numbers(scaled, str(path), min(0.51 * step, 0.25))


def _nifti_forms(header: Any) -> list[tuple[np.ndarray, int]]:
    """The sform and then the qform, if they are set, in millimetres and each with its code."""
    unit = _MILLIMETRES.get(int(header["xyzt_units"]) % 8, 1)
    forms = [header.get_sform(coded=True)]
    try:
        forms.append(header.get_qform(coded=True))
    except ValueError:  # a quaternion that is too long
        if not header["sform_code"]:
            raise
    return [(np.diag([unit, unit, unit, 1]) @ affine, int(code)) for affine, code in forms if code]


def _chosen_form(forms: list[tuple[np.ndarray, int]], path: Path, warnings: list[str]) -> tuple[np.ndarray | None, int]:
    """The sform, unless only the qform is about the patient."""
    if len(forms) < 2:
        return forms[0] if forms else (None, 0)
    sform, qform = forms
    if np.allclose(sform[0], qform[0], atol=0.05):  # a quaternion is coarse near a half turn
        return sform[0], max(sform[1], qform[1])
    name, form = ("qform", qform) if sform[1] in _TEMPLATES and qform[1] not in _TEMPLATES else ("sform", sform)
    warnings.append(f"the sform and the qform of {path} differ; the labels are placed by the {name}")
    return form
