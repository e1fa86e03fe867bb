"""What `-o` means when it names a folder or a picture, and not an ISMRMRD file."""

from __future__ import annotations

import os
from pathlib import Path

from recon_core.errors import ReconError

#: A suffix, and the switch that writes that format.
_SWITCHES = {
    ".png": "png",
    ".html": "report",
    ".htm": "report",
    ".dcm": "dicom",
    ".nii": "nifti",
    ".nii.gz": "nifti",
    ".cfl": "cfl",
    ".hdr": "cfl",
}
_OTHER_FORMATS = (".jpg", ".jpeg", ".tif", ".tiff", ".pdf", ".gif", ".bmp", ".npy", ".npz", ".mat")


def switch_for(path: Path) -> str | None:
    """The name of the switch that writes a file of this suffix, if one does."""
    return next((switch for suffix, switch in _SWITCHES.items() if path.name.lower().endswith(suffix)), None)


def is_other_format(path: Path) -> bool:
    """Whether the name is that of a picture, a page or an array."""
    return switch_for(path) is not None or path.suffix.lower() in _OTHER_FORMATS


def file_for(output: str, source: Path) -> Path:
    """The ISMRMRD file to write. In a folder, which exists or ends in a slash, it is named after `source`."""
    if output.endswith(("/", os.sep)) or Path(os.path.realpath(output)).is_dir():
        return Path(output, "result.h5" if str(source) == "-" else f"{source.stem}.h5")
    path = Path(output)
    if is_other_format(path):
        raise ReconError(
            f"{path} would hold ISMRMRD data, not what its name says; give -o a name that ends in .h5. "
            f"`recon` and `export` write other formats beside a result, as with --{switch_for(path) or 'png'}"
        )
    return path
