"""fastMRI and M4Raw files, whose `kspace` array has axes (slice, [coil,] readout, line), read as acquisitions."""

from __future__ import annotations

from collections.abc import Iterator
from functools import reduce
from pathlib import Path
from xml.etree.ElementTree import Element, SubElement, tostring

import h5py
import ismrmrd
import numpy as np
from defusedxml import ElementTree

from gadgets.formats.arrays.choice import companion
from gadgets.formats.arrays.stored import Contents, check_stored
from gadgets.formats.base import Request
from gadgets.formats.hdf5_reading import reading
from gadgets.mrd.header import ScanHeader, parse_header
from gadgets.mrd.limits import Limits
from recon_core.errors import ReconError

_IMAGES = {"reconstruction_rss", "reconstruction_esc"}
_SPACE = "<matrixSize>{0}</matrixSize><fieldOfView_mm>{0}</fieldOfView_mm>"
_PLAIN_HEADER = f"""<ismrmrdHeader xmlns="http://www.ismrm.org/ISMRMRD">
<experimentalConditions><H1resonanceFrequency_Hz>0</H1resonanceFrequency_Hz></experimentalConditions>
<encoding><encodedSpace>{_SPACE}</encodedSpace><reconSpace>{_SPACE}</reconSpace>
<encodingLimits/><trajectory>cartesian</trajectory></encoding>
</ismrmrdHeader>"""


def has_fastmri_layout(file: h5py.File, contents: Contents, request: Request) -> bool:
    """Whether the file says so, or its shape leaves little doubt. Three bare axes may begin with slices or coils."""
    kspace, description = contents.arrays.get("kspace"), request.description
    if kspace is None or contents.is_column_major or request.for_noise or description.axes is not None:
        return False
    if (request.group or "").strip("/") in contents.arrays.keys() - {"kspace"}:
        return False
    if "ismrmrd_header" in file or {"acquisition", "patient_id"} <= set(file.attrs) or _IMAGES & set(file):
        description.allow_only(of="a fastMRI file, unless --axes names its axes")
        return True
    is_bare = not (description.given() or kspace.labels or companion(contents, "kspace", "trajectory"))
    has_shape = len(kspace.shape) == 4 or (len(kspace.shape) == 3 and kspace.shape[0] == 1)
    return is_bare and has_shape and file["kspace"].dtype.kind == "c"


class FastMriFile:
    """The array is centred and padded with zeros, which are unmeasured. It has no orientation."""

    format = "fastMRI-style HDF5"
    companions: tuple[Path, ...] = ()

    def __init__(self, file: h5py.File, xml: bytes | None) -> None:
        self._kspace = file["kspace"]
        shape = self._kspace.shape
        if self._kspace.dtype.kind != "c" or len(shape) not in (3, 4) or not all(shape):
            found = f"{self._kspace.dtype} of shape {shape}"
            raise ReconError(f"its 'kspace' must be complex with axes (slice, [coil,] readout, line), not {found}")
        Limits().check_grid(shape[1] if len(shape) == 4 else 1, (1, *shape[-2:]))
        Limits().check_slices(shape[0])
        check_stored(f"its 'kspace' of shape {shape}", self._kspace.nbytes, self._kspace.id.get_storage_size())
        header = parse_header(xml or _PLAIN_HEADER.format(f"<x>{shape[-2]}</x><y>{shape[-1]}</y><z>1</z>"))
        stated = header.encoding_space().encoded.matrix
        self._lines_first = stated[0] == shape[-1] != shape[-2]
        samples, lines = shape[:-3:-1] if self._lines_first else shape[-2:]
        mask = np.ravel(file["mask"]) if "mask" in file else np.ones(0)
        self._lines = np.flatnonzero(mask) if mask.size == lines else np.arange(lines)
        self.header = _describing_the_array(header, samples, lines, shape[0])

    def acquisitions(self) -> Iterator[ismrmrd.Acquisition]:
        spacing = (
            self.header.encoding_space().slice_spacing or self.header.encoding_space().recon.field_of_view[2] or 1.0
        )
        for number in range(len(self._kspace)):
            with reading():
                kspace = np.array(self._kspace[number], np.complex64, ndmin=3)
            if self.header.conjugate:  # the pipeline conjugates again, so images keep the data set's own orientation
                kspace = kspace.conj()
            for line in self._lines:
                samples = np.ascontiguousarray(kspace[:, line] if self._lines_first else kspace[:, :, line])
                acquisition = ismrmrd.Acquisition(data=samples)
                acquisition.idx.slice, acquisition.idx.kspace_encode_step_1 = number, line
                acquisition.center_sample = samples.shape[1] // 2
                acquisition.position[2] = (number - (len(self._kspace) - 1) / 2) * spacing
                yield acquisition


def _describing_the_array(header: ScanHeader, samples: int, lines: int, slices: int) -> ScanHeader:
    """The header describes the scan before it was padded and centred. The XML is rewritten, as `send` sends it."""
    root = ElementTree.fromstring(header.xml)
    namespace = root.tag[: root.tag.find("}") + 1]
    for element in root.iter():
        element.tag = element.tag.removeprefix(namespace)
    root.set("xmlns", "http://www.ismrm.org/ISMRMRD")
    space, *others = root.findall("encoding") or [SubElement(root, "encoding")]
    for other in others:
        root.remove(other)
    for section in [*space.findall("parallelImaging"), *space.findall("encodingLimits")]:
        section[:] = [item for item in section if next(item.iter("spacingBetweenSlices"), None) is not None]
        if section.tag == "parallelImaging" and not len(section):
            space.remove(section)
    values = {f"encodedSpace/matrixSize/{axis}": size for axis, size in zip("xyz", (samples, lines, 1), strict=True)}
    for counter, count in (("kspace_encoding_step_1", lines), ("slice", slices)):
        limit = {"minimum": 0, "maximum": count - 1, "center": count // 2}
        values |= {f"encodingLimits/{counter}/{name}": value for name, value in limit.items()}
    for path, value in values.items():
        reduce(_child, path.split("/"), space).text = str(value)
    return parse_header(tostring(root, encoding="unicode"))


def _child(parent: Element, name: str) -> Element:
    found = parent.find(name)
    return SubElement(parent, name) if found is None else found
