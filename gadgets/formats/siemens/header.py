"""The parts of the ISMRMRD header that every Siemens scan has: patient, study, measurement and system."""

from __future__ import annotations

import contextlib
import datetime
import re
from typing import Any

from ismrmrd import xsd
from xsdata.models.datatype import XmlDate, XmlTime

from gadgets.formats.siemens.protocol import Protocol
from gadgets.formats.siemens.tally import Tally
from gadgets.mrd.fields import TICK_MS

_TICK = datetime.timedelta(milliseconds=TICK_MS)
_MOST_FLOW_ENCODINGS = 16


def header_of(protocol: Protocol, tally: Tally) -> xsd.ismrmrdHeader:
    """Without an encoding."""
    frequency = protocol.number("lFrequency", "sTXSPEC.asNucleusInfo.0.lFrequency")
    stated = _given(MultiBandFactor=protocol.bands * (protocol.bands > 1), **_flow_encodings(protocol))
    parameters = [xsd.userParameterLongType(name=name, value=value) for name, value in stated.items()]
    return xsd.ismrmrdHeader(
        subjectInformation=_patient(protocol),
        studyInformation=_study(protocol),
        measurementInformation=_measurement(protocol, tally),
        acquisitionSystemInformation=_system(protocol, tally.coils),
        experimentalConditions=xsd.experimentalConditionsType(H1resonanceFrequency_Hz=round(frequency)),
        userParameters=xsd.userParametersType(userParameterLong=parameters) if parameters else None,
    )


def _flow_encodings(protocol: Protocol) -> dict[str, int]:
    """Each direction's VENC in cm/s. The stock converter gives the first the same name."""
    directions = range(min(round(protocol.number("sAngio.sFlowArray.lSize")), _MOST_FLOW_ENCODINGS))
    return {f"VENC_{one}": round(protocol.number(f"sAngio.sFlowArray.asElm.{one}.nVelocity")) for one in directions}


def _given(**values: Any) -> dict[str, Any]:
    return {name: value for name, value in values.items() if value}


def _moment(text: str, layout: str) -> datetime.datetime | None:
    with contextlib.suppress(ValueError):
        return datetime.datetime.strptime(text, layout)
    return None


def _patient(protocol: Protocol) -> xsd.subjectInformationType:
    born = _moment(protocol.text("PatientBirthDay"), "%Y%m%d")
    return xsd.subjectInformationType(
        **_given(
            patientName=protocol.text("tPatientName", "PatientName"),
            patientID=protocol.text("PatientID"),
            patientBirthdate=born and XmlDate.from_date(born.date()),
            patientGender={1: "F", 2: "M", 3: "O"}.get(round(protocol.number("lPatientSex", "PatientSex"))),
            patientWeight_kg=protocol.number("flUsedPatientWeight"),
            patientHeight_m=protocol.number("flPatientHeight") / 1000,
        )
    )


def _frame_of_reference(protocol: Protocol) -> str:
    return protocol.text("tFrameOfReference", "FrameOfReference")


def _study(protocol: Protocol) -> xsd.studyInformationType:
    """Its date and time are those in the UID of the frame of reference, which is made when the patient is placed."""
    digits = re.search(r"\.(\d{14})\d*\.", _frame_of_reference(protocol))
    began = digits and _moment(digits[1], "%Y%m%d%H%M%S")
    return xsd.studyInformationType(
        **_given(
            studyDate=began and XmlDate.from_date(began.date()),
            studyTime=began and XmlTime.from_time(began.time()),
            studyID=protocol.text("StudyLOID"),
            studyDescription=protocol.text("tStudyDescription"),
            bodyPartExamined=protocol.text("tBodyPartExamined"),
        )
    )


def _measurement(protocol: Protocol, tally: Tally) -> xsd.measurementInformationType:
    positions = {position.value: position for position in xsd.patientPositionType}
    table = [protocol.number(f"lGlobalTablePos{axis}") for axis in ("Sag", "Cor", "Tra")]
    began = tally.first and datetime.datetime.min + int(tally.first.head["TimeStamp"]) * _TICK
    return xsd.measurementInformationType(
        measurementID="_".join(protocol.text(name) for name in ("DeviceSerialNumber", "StudyLOID", "MeasUID")),
        patientPosition=positions.get(protocol.text("tPatientPosition", "PatientPosition", "sPatPosition")),
        **_given(
            seriesTime=began and XmlTime(began.hour, began.minute, began.second),
            relativeTablePosition=any(table) and xsd.threeDimensionalFloat(x=table[0], y=table[1], z=table[2]),
            protocolName=protocol.name,
            sequenceName=protocol.text("tSequenceString", "SequenceString"),
            frameOfReferenceUID=_frame_of_reference(protocol),
        ),
    )


def _system(protocol: Protocol, coils: int) -> xsd.acquisitionSystemInformationType:
    vendor = protocol.text("Manufacturer")
    return xsd.acquisitionSystemInformationType(
        systemVendor=vendor if "siemens" in vendor.lower() else "SIEMENS",  # the pipeline knows the Fourier sign by it
        relativeReceiverNoiseBandwidth=0.793,
        coilLabel=[
            xsd.coilLabelType(coilNumber=number, coilName=name)
            for number, name in enumerate(protocol.coil_names(coils))
        ],
        **_given(
            systemModel=protocol.text("ManufacturersModelName"),
            systemFieldStrength_T=protocol.number("flMagneticFieldStrength"),
            receiverChannels=coils,
            institutionName=protocol.text("InstitutionName"),
            deviceSerialNumber=protocol.text("DeviceSerialNumber"),
        ),
    )
