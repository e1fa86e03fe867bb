"""The ISMRMRD XML header, read leniently: only the fields that are needed, and none of them required."""

from __future__ import annotations

import math
import re
from dataclasses import dataclass, field
from typing import NamedTuple
from xml.etree.ElementTree import Element, ParseError

from defusedxml import DefusedXmlException, ElementTree

from recon_core.errors import ReconError


class Range(NamedTuple):
    """The stated limits of one counter. `centre` is None where it is missing or was left at zero."""

    minimum: int
    maximum: int
    centre: int | None

    @property
    def size(self) -> int:
        return self.maximum - self.minimum + 1


class Grid(NamedTuple):
    """A matrix and its field of view in mm, both (x, y, z). Zero stands for a value that is not given."""

    matrix: tuple[int, ...] = (0, 0, 0)
    field_of_view: tuple[float, ...] = (0.0, 0.0, 0.0)


@dataclass(frozen=True)
class EncodingSpace:
    """One encoding space."""

    encoded: Grid = field(default_factory=Grid)
    recon: Grid = field(default_factory=Grid)
    limits: dict[str, Range] = field(default_factory=dict)  #: by element name, such as "slice"
    trajectory: str = "cartesian"
    trajectory_name: str = ""
    acceleration: int = 0  #: both phase-encoding axes together; 0 if not given
    calibration_mode: str = ""
    multiband_factor: int = 1
    slice_spacing: float = 0.0  #: in mm; an addition of the M4Raw data set

    def count(self, counter: str) -> int:
        """How many values of this counter the header announces."""
        return self.limits[counter].size if counter in self.limits else 1


@dataclass(frozen=True)
class ScanHeader:
    """What the header says. The dictionaries hold a section's text by element name, such as "patientID"."""

    xml: bytes
    encoding_spaces: tuple[EncodingSpace, ...] = ()
    patient: dict[str, str] = field(default_factory=dict, repr=False)
    study: dict[str, str] = field(default_factory=dict, repr=False)
    measurement: dict[str, str] = field(default_factory=dict, repr=False)
    system: dict[str, str] = field(default_factory=dict)
    sequence: dict[str, str] = field(default_factory=dict)  #: the first value of each, such as "TR"
    user_parameters: dict[str, str] = field(default_factory=dict, repr=False)
    dependencies: dict[str, str] = field(default_factory=dict, repr=False)  #: measurement ID by type, such as "noise"
    echo_times: tuple[float, ...] = ()  #: in ms, by contrast
    resonance_frequency: float = 0.0  #: in Hz
    coil_names: tuple[str, ...] = ()
    conjugate: bool = False  #: the vendor's directions assume the opposite Fourier sign

    def encoding_space(self, index: int = 0) -> EncodingSpace:
        """The encoding space that lines refer to; the first if the header has no such space."""
        return (
            self.encoding_spaces[index if index < len(self.encoding_spaces) else 0]
            if self.encoding_spaces
            else EncodingSpace()
        )

    @property
    def coils(self) -> int:
        """The stated number of receiver channels, or 0. Gadgets upstream may have made it stale."""
        return int(_number(self.system.get("receiverChannels")))

    @property
    def bits_stored(self) -> int:
        """The bit depth of a console's integer pixels."""
        bits = int(_number(self.user_parameters.get("BitsStored")))
        return bits if 8 <= bits <= 16 else 12


def parse_header(xml: bytes | str) -> ScanHeader:
    """Read a header whatever its namespace, its order, and the state of the fields that are not used."""
    text = _decode(xml)
    try:
        root = ElementTree.fromstring(text)
    except (ParseError, DefusedXmlException, ValueError) as error:
        reason = "it declares entities" if isinstance(error, DefusedXmlException) else error
        raise ReconError(f"the ISMRMRD header is not valid XML: {reason}") from None
    for element in root.iter():
        element.tag = element.tag.rpartition("}")[2]
    if root.tag.lower() != "ismrmrdheader":
        raise ReconError("the header is XML, but not an ISMRMRD header")
    system = _section(root, "acquisitionSystemInformation")
    return ScanHeader(
        xml=b'<?xml version="1.0" encoding="utf-8"?>\n' + text.encode(),
        encoding_spaces=tuple(map(_encoding, root.findall("encoding"))),
        patient=_section(root, "subjectInformation"),
        study=_section(root, "studyInformation"),
        measurement=_section(root, "measurementInformation"),
        system=system,
        sequence=_section(root, "sequenceParameters"),
        user_parameters={
            _text(item, "name"): _text(item, "value")
            for item in root.iterfind("userParameters//*")
            if item.find("name") is not None
        },
        dependencies={
            _text(item, "dependencyType").lower(): _text(item, "measurementID")
            for item in root.iter("measurementDependency")
        },
        echo_times=tuple(_number(item.text) for item in root.iterfind("sequenceParameters/TE")),
        resonance_frequency=_number(_text(root, "experimentalConditions/H1resonanceFrequency_Hz")),
        coil_names=tuple(_text(label, "coilName") for label in root.iter("coilLabel")),
        conjugate="siemens" in system.get("systemVendor", "").lower(),
    )


def _decode(xml: bytes | str) -> str:
    """The text without padding and declaration. Converters write Latin-1 names into headers declared as UTF-8."""
    content = xml if isinstance(xml, bytes) else xml.encode(errors="replace")
    try:
        text = content.decode("utf-16" if content[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8")
    except UnicodeDecodeError:
        text = content.decode("latin-1")
    return re.sub(r"^[\ufeff\s]*(<\?xml.*?\?>)?\s*", "", text.partition("\0")[0], flags=re.DOTALL)


def _text(parent: Element, path: str) -> str:
    return (parent.findtext(path) or "").strip()


def _number(text: str | None) -> float:
    """A finite, non-negative number; 0 for anything else."""
    try:
        value = float(text or 0)
    except ValueError:
        return 0.0
    return value if math.isfinite(value) and value > 0 else 0.0


def _section(root: Element, name: str) -> dict[str, str]:
    leaves = reversed(root.findall(f"{name}/*"))
    return {leaf.tag: text for leaf in leaves if (text := (leaf.text or "").strip())}


def _space(encoding: Element, name: str) -> Grid:
    return Grid(
        tuple(round(_number(_text(encoding, f"{name}/matrixSize/{axis}"))) for axis in "xyz"),
        tuple(_number(_text(encoding, f"{name}/fieldOfView_mm/{axis}")) for axis in "xyz"),
    )


def _range(limit: Element) -> Range:
    minimum, maximum, centre = (int(_number(_text(limit, name))) for name in ("minimum", "maximum", "center"))
    return Range(minimum, max(minimum, maximum), centre or None)


def _encoding(element: Element) -> EncodingSpace:
    factors = [int(_number(factor.text)) for factor in element.iterfind("parallelImaging/accelerationFactor/*")]
    return EncodingSpace(
        encoded=_space(element, "encodedSpace"),
        recon=_space(element, "reconSpace"),
        limits={limit.tag: _range(limit) for limit in element.iterfind("encodingLimits/*")},
        trajectory=_text(element, "trajectory").lower() or "cartesian",
        trajectory_name=_text(element, "trajectoryDescription/identifier"),
        acceleration=math.prod(max(factor, 1) for factor in factors) if factors else 0,
        calibration_mode=_text(element, "parallelImaging/calibrationMode").lower(),
        multiband_factor=int(_number(_text(element, "parallelImaging/multiband/multiband_factor"))) or 1,
        slice_spacing=_number(_text(element, ".//spacingBetweenSlices")),
    )
