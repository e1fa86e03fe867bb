"""The release number and the libraries' versions, recorded in every result."""

import functools
import sys

VERSION = "0.1.0"

_LIBRARIES = ("numpy", "scipy", "numba", "llvmlite", "sigpy", "pywavelets", "finufft", "ismrmrd", "h5py")
_READERS = ("twixtools", "pypulseq")


def library_versions() -> dict[str, str]:
    """Of Python, of the libraries that bear on the pixels, and of those readers that this process has loaded."""
    names = (*_LIBRARIES, *(name for name in _READERS if name in sys.modules))
    return {"python": sys.version.split()[0]} | {name: version for name in names if (version := _installed(name))}


@functools.cache
def _installed(name: str) -> str | None:
    from importlib import metadata

    try:
        return metadata.version(name)
    except metadata.PackageNotFoundError:
        return None
