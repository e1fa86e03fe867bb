"""The patient, study, equipment and sequence of an ISMRMRD header, as valid DICOM values.

Header text is free; DICOM's is not. A value is shortened or cleaned to fit its field, or left empty if it cannot be.
"""

from __future__ import annotations

import contextlib
import datetime
import math
import re
import uuid
from collections.abc import Sequence
from typing import Any

from pydicom.datadict import dictionary_VR
from pydicom.dataset import Dataset
from pydicom.uid import UID, generate_uid

from gadgets.mrd.header import ScanHeader

#: DICOM keyword: section of `ScanHeader`, ISMRMRD element, and whether the attribute must be there even if empty.
_FIELDS = {
    "PatientName": ("patient", "patientName", True),
    "PatientID": ("patient", "patientID", True),
    "PatientBirthDate": ("patient", "patientBirthdate", True),
    "PatientSex": ("patient", "patientGender", True),
    "PatientWeight": ("patient", "patientWeight_kg", False),
    "PatientSize": ("patient", "patientHeight_m", False),
    "StudyInstanceUID": ("study", "studyInstanceUID", True),
    "StudyDate": ("study", "studyDate", True),
    "StudyTime": ("study", "studyTime", True),
    "StudyID": ("study", "studyID", True),
    "AccessionNumber": ("study", "accessionNumber", True),
    "ReferringPhysicianName": ("study", "referringPhysicianName", True),
    "StudyDescription": ("study", "studyDescription", False),
    "BodyPartExamined": ("study", "bodyPartExamined", False),
    "FrameOfReferenceUID": ("measurement", "frameOfReferenceUID", True),
    "SeriesDate": ("measurement", "seriesDate", False),
    "SeriesTime": ("measurement", "seriesTime", False),
    "PatientPosition": ("measurement", "patientPosition", True),
    "ProtocolName": ("measurement", "protocolName", False),
    "SequenceName": ("measurement", "sequenceName", False),
    "Manufacturer": ("system", "systemVendor", True),
    "ManufacturerModelName": ("system", "systemModel", False),
    "MagneticFieldStrength": ("system", "systemFieldStrength_T", False),
    "InstitutionName": ("system", "institutionName", False),
    "StationName": ("system", "stationName", False),
    "DeviceSerialNumber": ("system", "deviceSerialNumber", False),
    "RepetitionTime": ("sequence", "TR", True),
    "FlipAngle": ("sequence", "flipAngle_deg", False),
}
_ALLOWED = {
    "PatientSex": ("M", "F", "O"),
    "PatientPosition": ("HFP", "HFS", "HFDR", "HFDL", "FFP", "FFS", "FFDR", "FFDL"),
}
MOST_BYTES = {"SH": 16, "CS": 16, "LO": 64, "PN": 64, "ST": 1024, "LT": 10240}


def scan_attributes(header: ScanHeader, inputs: Sequence[str] = ()) -> Dataset:
    """What all the images of a result share. `inputs` holds the fingerprints of the files that it was made from."""
    dataset = Dataset()
    dataset.SpecificCharacterSet = "ISO_IR 192"  # UTF-8
    for keyword, (section, element, required) in _FIELDS.items():
        value = fitted(keyword, getattr(header, section).get(element, ""))
        if value or required:
            setattr(dataset, keyword, value)
    dataset.StudyInstanceUID = dataset.StudyInstanceUID or derived_uid("study", *_study_marks(header, inputs))
    if any(header.table_position) or not dataset.FrameOfReferenceUID:  # the table's shift is not in the positions
        known = dataset.FrameOfReferenceUID or derived_uid(header.xml, *inputs[:1])
        dataset.FrameOfReferenceUID = derived_uid("frame of reference", known, header.table_position)
    if header.resonance_frequency:
        dataset.ImagingFrequency = decimal(header.resonance_frequency / 1e6)
    return dataset


def _study_marks(header: ScanHeader, inputs: Sequence[str]) -> tuple[object, ...]:
    """What tells the study: its patient with its own ID and date or, failing that, this very scan."""
    study = [header.study.get(name) for name in ("studyInstanceUID", "studyID", "studyDate")]
    if header.patient.get("patientID") and (study[0] or all(study[1:])):
        return header.patient["patientID"], header.system.get("deviceSerialNumber"), *study
    return header.xml, *inputs[:1]


def derived_uid(*marks: object) -> str:
    """The same for the same marks, from a name-based UUID."""
    return f"2.25.{uuid.uuid5(uuid.NAMESPACE_OID, repr(marks)).int}"


def new_uid() -> UID:
    """From a random UUID, which needs no registered root."""
    return generate_uid(prefix=None)


def coded(value: str, scheme: str, meaning: str) -> Dataset:
    """An item of a code sequence."""
    item = Dataset()
    item.CodeValue, item.CodingSchemeDesignator, item.CodeMeaning = value, scheme, meaning
    return item


def decimal(value: float) -> str:
    """At most the 16 characters of a decimal string."""
    return f"{value + 0.0:.9g}"


def fitted(keyword: str, text: str) -> Any:
    """`text` as one valid value of this attribute."""
    kind = dictionary_VR(keyword)
    if keyword in _ALLOWED:
        return text.upper() if text.upper() in _ALLOWED[keyword] else ""
    if kind == "UI":
        return text if len(text) <= 64 and re.fullmatch(r"[12](\.(0|[1-9][0-9]*))+", text) else ""
    if kind in MOST_BYTES:
        return _text(kind, text)
    with contextlib.suppress(ValueError):
        if kind == "DA":
            date = datetime.date.fromisoformat(re.sub(r"(T.*|Z|[+-]\d\d:\d\d)$", "", text))
            return f"{date:%Y%m%d}" if 1000 <= date.year < 3000 else ""
        if kind == "TM":
            return f"{datetime.time.fromisoformat(text):%H%M%S.%f}".removesuffix(".000000")
        if kind == "DS" and 0 < float(text) < math.inf:
            return decimal(float(text))
    return ""


def _text(kind: str, text: str) -> str:
    text = re.sub(r"[\x00-\x1f\x7f-\x9f]", " ", text)
    if kind == "CS":
        text = re.sub(r"[^A-Z0-9_ ]", "_", text.upper())
    elif kind in ("SH", "LO", "PN"):
        text = text.replace("\\", "/")  # a backslash would split the value in two
    if kind == "PN":  # up to three spellings, each of up to five parts
        text = "=".join(_merge_beyond(5, "^", spelling) for spelling in _merge_beyond(3, "=", text).split("="))
    return text.encode()[: MOST_BYTES[kind]].decode(errors="ignore").strip()


def _merge_beyond(count: int, separator: str, text: str) -> str:
    return separator.join(part.replace(separator, " ") for part in text.split(separator, count - 1))
