"""The ISMRMRD XML header, read leniently: only the fields that are needed, and none of them required."""

from __future__ import annotations

import math
import re
from dataclasses import dataclass, field, replace
from typing import NamedTuple
from xml.etree.ElementTree import Element, ParseError

from defusedxml import DefusedXmlException, ElementTree

from recon_core.errors import ReconError
from recon_core.findings import CHECKS, Finding

_SMALLEST_VIEW_MM = 1.0
_IDLE_TI_MS = 300.0  # what a Siemens protocol holds until someone sets it
_INVERSION = re.compile(r"mp2?[-_ ]?rage|flair|tirm|molli|inversion|(?<![a-z])(ps|st|d|t)?ir(?![a-z])", re.IGNORECASE)
_EPI = re.compile(r"(?<![A-Za-z])(?i:epi)(?![a-z])|EPI(?![A-Z])")
_MULTIBAND = re.compile(r"(multi_?band|mb|sms|slice_?accel(eration)?)_?(factor)?", re.IGNORECASE)
FINDING_PREFIX = "bayesrecon_finding_"  #: and a code: a user parameter that holds what a reader found in a file


class Range(NamedTuple):
    """The stated limits of one counter. `centre` is None where it is missing or was left at zero."""

    minimum: int
    maximum: int
    centre: int | None

    @property
    def size(self) -> int:
        return self.maximum - self.minimum + 1


class Dimensions(NamedTuple):
    """A matrix and its field of view in mm, both (x, y, z). Zero stands for a value that is not given."""

    matrix: tuple[int, ...] = (0, 0, 0)
    field_of_view: tuple[float, ...] = (0.0, 0.0, 0.0)


@dataclass(frozen=True)
class EncodingSpace:
    """One encoding space."""

    encoded: Dimensions = field(default_factory=Dimensions)
    recon: Dimensions = field(default_factory=Dimensions)
    limits: dict[str, Range] = field(default_factory=dict)  #: by element name, such as "slice"
    trajectory: str = "cartesian"
    trajectory_name: str = ""
    acceleration: int = 0  #: both phase-encoding axes together; 0 if not given
    calibration_mode: str = ""
    multiband_factor: int = 1
    slice_spacing: float = 0.0  #: in mm; an addition of the M4Raw data set
    description: dict[str, str] = field(default_factory=dict)  #: the parameters of the trajectory, by name
    band_shift: float | None = None  #: deltaKz · dZ: the cycles by which one line turns a band against the next
    is_echo_planar: bool = False

    @property
    def is_off_grid(self) -> bool:
        """Whether the label says so. "other" leaves it to the lines' own trajectories."""
        return self.trajectory not in ("cartesian", "other") and not self.is_echo_planar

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
    table_position: tuple[float, ...] = (0.0, 0.0, 0.0)  #: `relativeTablePosition`, in mm
    inversion_times: tuple[float, ...] = ()  #: in ms
    #: A user counter that numbers diffusion weightings, and the scan's count of sets. Each weighting becomes a set.
    weighting_counter: tuple[int, int] | None = None
    findings: tuple[Finding, ...] = ()  #: about the header, or the file that holds it; every image has them
    shots_per_frame: int | None = None  #: where a continuous scan is cut into frames, which are its repetitions
    b_values: tuple[float, ...] = ()  #: in s/mm², by the counter that "diffusionDimension" names

    def encoding_space(self, index: int = 0) -> EncodingSpace:
        """The encoding space that lines refer to; the first if the header has no such space."""
        return (
            self.encoding_spaces[index if index < len(self.encoding_spaces) else 0]
            if self.encoding_spaces
            else EncodingSpace()
        )

    def echo_time(self, contrast: int) -> float | None:
        """In ms, or None if the header lists none for this contrast. Several inversion times may share one."""
        if len(self.echo_times) == 1 and len(self.inversion_times) > 1:
            return self.echo_times[0]
        return self.echo_times[contrast] if contrast < len(self.echo_times) else None

    def inversion_time(self, contrast: int, set_: int) -> float | None:
        """In ms: the only one, or that of the counter which has as many values as the header lists."""
        times, space = self.inversion_times, self.encoding_space()
        if len(set(times)) == 1:
            return times[0] if times[0] and self._shows_inversion(times[0]) else None
        for name, value in (("contrast", contrast), ("set", set_)):
            if value < space.count(name) == len(times):
                return times[value] or None
        return None

    def _shows_inversion(self, time: float) -> bool:
        """A Siemens protocol holds a TI even when it has no inversion, and the converter does not say which it is."""
        kind = self.sequence.get("sequence_type", "")
        names = (kind, *(self.measurement.get(name, "") for name in ("protocolName", "sequenceName")))
        if "siemens" not in self.system.get("systemVendor", "").lower() or "IR" in kind:
            return True
        is_plausible = time != _IDLE_TI_MS and time < positive_number(self.sequence.get("TR"))
        return is_plausible or any(map(_INVERSION.search, names))

    @property
    def warnings(self) -> tuple[str, ...]:
        """The text of the `findings`."""
        return tuple(finding.text for finding in self.findings)

    def noting(self, *findings: Finding) -> ScanHeader:
        return replace(self, findings=tuple(dict.fromkeys((*self.findings, *findings))))

    def cut_into_frames(self, shots: int | None) -> ScanHeader:
        """The header of the same scan in frames of this many shots, whose number it cannot know."""
        if shots is None or shots == self.shots_per_frame:
            return self
        if self.encoding_space().trajectory == "cartesian" or self.encoding_space().is_echo_planar:
            return self.noting(
                Finding.of("option-ignored", "The scan is Cartesian, so the option 'shots-per-frame' was ignored.")
            )
        limits = {"kspace_encoding_step_1": Range(0, shots - 1, None)}
        limits |= dict.fromkeys(("repetition", "average", "segment"), Range(0, 0, None))
        spaces = tuple(replace(space, limits=space.limits | limits) for space in self.encoding_spaces)
        return replace(self, encoding_spaces=spaces, shots_per_frame=shots)

    @property
    def coils(self) -> int:
        """The stated number of receiver channels, or 0. Gadgets upstream may have made it stale."""
        return int(positive_number(self.system.get("receiverChannels")))

    @property
    def bands(self) -> int:
        """How many slices the header says were excited together. Converters may put it among the user parameters."""
        stated = (positive_number(value) for name, value in self.user_parameters.items() if _MULTIBAND.fullmatch(name))
        return max(self.encoding_space().multiband_factor, *(int(factor) for factor in stated if factor < 20), 1)

    @property
    def noise_bandwidth(self) -> float:
        """The receiver's relative noise bandwidth, with Gadgetron's default."""
        return positive_number(self.system.get("relativeReceiverNoiseBandwidth")) or 0.793

    @property
    def bits_stored(self) -> int:
        """The bit depth of a console's integer pixels."""
        bits = int(positive_number(self.user_parameters.get("BitsStored")))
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
    header = ScanHeader(
        xml=b'<?xml version="1.0" encoding="utf-8"?>\n' + text.encode(),
        encoding_spaces=tuple(
            _encoding(element, "" if index else _text(root, "sequenceParameters/sequence_type"))
            for index, element in enumerate(root.findall("encoding"))
        ),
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
        echo_times=tuple(positive_number(item.text) for item in root.iterfind("sequenceParameters/TE")),
        resonance_frequency=positive_number(_text(root, "experimentalConditions/H1resonanceFrequency_Hz")),
        coil_names=tuple(_text(label, "coilName") for label in root.iter("coilLabel")),
        conjugate="siemens" in system.get("systemVendor", "").lower(),
        table_position=tuple(
            signed_number(_text(root, f"measurementInformation/relativeTablePosition/{axis}")) for axis in "xyz"
        ),
        inversion_times=tuple(positive_number(item.text) for item in root.iterfind("sequenceParameters/TI")),
        b_values=tuple(positive_number(item.text) for item in root.iterfind("sequenceParameters/diffusion/bvalue")),
    )
    return _noting_the_table(_with_weightings_as_sets(_in_millimetres(_with_stored_findings(header))))


def _with_stored_findings(header: ScanHeader) -> ScanHeader:
    stored = ((code, header.user_parameters.get(FINDING_PREFIX + code)) for code in CHECKS)
    return header.noting(*(Finding.of(code, text) for code, text in stored if text))


def _in_millimetres(header: ScanHeader) -> ScanHeader:
    """Each space by itself, since that of a survey of the coils may come from another file."""

    def is_in_metres(space: EncodingSpace) -> bool:
        return 0 < max(space.recon.field_of_view[:2]) < _SMALLEST_VIEW_MM

    views = [size for space in filter(is_in_metres, header.encoding_spaces) for size in space.recon.field_of_view[:2]]
    if not views:
        return header

    def scaled(grid: Dimensions) -> Dimensions:  # a slice's thickness may be in millimetres all the same
        x, y, z = grid.field_of_view
        return grid._replace(field_of_view=(1000 * x, 1000 * y, 1000 * z if z < 0.5 else z))

    spaces = (
        replace(space, encoded=scaled(space.encoded), recon=scaled(space.recon)) if is_in_metres(space) else space
        for space in header.encoding_spaces
    )
    warning = (
        f"The field of view is given as {max(views):g} mm, which was taken to mean metres. Positions are as given."
    )
    return replace(header, encoding_spaces=tuple(spaces)).noting(Finding.of("view-in-metres", warning))


def _with_weightings_as_sets(header: ScanHeader) -> ScanHeader:
    counter = re.fullmatch(r"user_([0-7])", header.sequence.get("diffusionDimension", ""))
    if counter is None:
        return header
    sets, weightings = (
        header.encoding_space().limits.get(name, Range(0, 0, None)).maximum + 1 for name in ("set", counter[0])
    )
    limit = {"set": Range(0, sets * weightings - 1, None)}
    spaces = tuple(replace(space, limits=space.limits | limit) for space in header.encoding_spaces)
    return replace(header, encoding_spaces=spaces, weighting_counter=(int(counter[1]), sets))


def _noting_the_table(header: ScanHeader) -> ScanHeader:
    if not any(header.table_position):
        return header
    return header.noting(
        Finding.of(
            "table-position",
            f"The header gives a relative table position of {max(header.table_position, key=abs):g} mm. It is not "
            "applied, so positions cannot be compared with those of scans at another table position.",
        )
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


def signed_number(text: str | None) -> float:
    """A finite number; 0 for anything else."""
    try:
        value = float(text or 0)
    except ValueError:
        return 0.0
    return value if math.isfinite(value) else 0.0


def positive_number(text: str | None) -> float:
    """A finite, non-negative number; 0 for anything else."""
    return max(0.0, signed_number(text))


def _section(root: Element, name: str) -> dict[str, str]:
    leaves = reversed(root.findall(f"{name}/*"))
    return {leaf.tag: text for leaf in leaves if (text := (leaf.text or "").strip())}


def _space(encoding: Element, name: str) -> Dimensions:
    return Dimensions(
        tuple(round(positive_number(_text(encoding, f"{name}/matrixSize/{axis}"))) for axis in "xyz"),
        tuple(positive_number(_text(encoding, f"{name}/fieldOfView_mm/{axis}")) for axis in "xyz"),
    )


def _range(limit: Element) -> Range:
    minimum, maximum, centre = (int(positive_number(_text(limit, name))) for name in ("minimum", "maximum", "center"))
    return Range(minimum, max(minimum, maximum), centre or None)


def _encoding(element: Element, sequence_type: str) -> EncodingSpace:
    trajectory, name = _text(element, "trajectory").lower(), _text(element, "trajectoryDescription/identifier")
    names = (trajectory, name, sequence_type * (trajectory in ("", "cartesian", "other")))
    shift = math.prod(
        signed_number(_text(element, f"parallelImaging/multiband/{path}")) for path in ("deltaKz", "spacing/dZ")
    )
    factors = [int(positive_number(factor.text)) for factor in element.iterfind("parallelImaging/accelerationFactor/*")]
    return EncodingSpace(
        encoded=_space(element, "encodedSpace"),
        recon=_space(element, "reconSpace"),
        limits={limit.tag: _range(limit) for limit in element.iterfind("encodingLimits/*")},
        trajectory=trajectory or "cartesian",
        trajectory_name=name,
        acceleration=math.prod(max(factor, 1) for factor in factors) if factors else 0,
        calibration_mode=_text(element, "parallelImaging/calibrationMode").lower(),
        multiband_factor=int(positive_number(_text(element, "parallelImaging/multiband/multiband_factor"))) or 1,
        slice_spacing=positive_number(_text(element, ".//spacingBetweenSlices")),
        description={
            _text(item, "name"): _text(item, "value") for item in element.iterfind("trajectoryDescription/*[name]")
        },
        band_shift=shift if math.isfinite(shift) and shift else None,
        is_echo_planar=any(map(_EPI.search, names)),
    )
