"""The ISMRMRD header of a simulated scan."""

from __future__ import annotations

import zlib
from typing import Any

from gadgets.offline.protocol import FIELD_OF_VIEW_MM, THICKNESS_MM, VENDOR, Protocol
from gadgets.offline.simulated_trains import NAVIGATORS


def header_xml(protocol: Protocol) -> str:
    """The ISMRMRD header, valid under its schema."""
    from ismrmrd import xsd

    (rows, columns), depth = protocol.matrix, protocol.partitions
    pixel = FIELD_OF_VIEW_MM / max(protocol.matrix)

    def space(samples: int) -> xsd.encodingSpaceType:
        return xsd.encodingSpaceType(
            matrixSize=xsd.matrixSizeType(x=samples, y=rows, z=depth),
            fieldOfView_mm=xsd.fieldOfViewMm(x=samples * pixel, y=rows * pixel, z=depth * THICKNESS_MM),
        )

    def limit(count: int, centre: int = 0) -> xsd.limitType:
        return xsd.limitType(minimum=0, maximum=count - 1, center=centre)

    is_cartesian = protocol.trajectory in ("cartesian", "epi")
    factor = int(protocol.acceleration) if is_cartesian and protocol.mask == "uniform" else 1
    encoding = xsd.encodingType(
        encodedSpace=space(columns if protocol.trajectory in ("spiral", "epi") else protocol.samples),
        reconSpace=space(columns),
        encodingLimits=xsd.encodingLimitsType(
            kspace_encoding_step_1=limit(protocol.lines, rows // 2 * is_cartesian),
            kspace_encoding_step_2=limit(depth, depth // 2),
            slice=limit(protocol.slices // depth),
            contrast=limit(protocol.contrasts),
            phase=limit(protocol.phases) if protocol.phases > 1 else None,
            repetition=limit(protocol.repetitions),
        ),
        trajectory=xsd.trajectoryType(protocol.trajectory.replace("-", "")),
        parallelImaging=xsd.parallelImagingType(
            accelerationFactor=xsd.accelerationFactorType(kspace_encoding_step_1=factor, kspace_encoding_step_2=1),
            calibrationMode=xsd.calibrationModeType("separate" if protocol.has_trains else "embedded"),
            multiband=_multiband(protocol) if protocol.multiband > 1 else None,
        ),
        trajectoryDescription=_ramps(protocol) if protocol.trajectory == "epi" else None,
    )
    header = xsd.ismrmrdHeader(
        subjectInformation=xsd.subjectInformationType(patientName="TEST^PHANTOM", patientID="SIMULATED"),
        studyInformation=xsd.studyInformationType(studyID="1"),
        measurementInformation=xsd.measurementInformationType(
            measurementID=f"simulated-{_checksum(protocol)}",
            patientPosition=xsd.patientPositionType.HFS,
            protocolName=f"simulated {protocol.object}",
        ),
        acquisitionSystemInformation=xsd.acquisitionSystemInformationType(
            systemVendor=VENDOR,
            systemFieldStrength_T=3.0,
            relativeReceiverNoiseBandwidth=1.0,
            receiverChannels=protocol.coils,
        ),
        experimentalConditions=xsd.experimentalConditionsType(H1resonanceFrequency_Hz=127_732_000),
        encoding=[encoding],
        sequenceParameters=xsd.sequenceParametersType(TE=list(protocol.echo_times)) if protocol.echo_times else None,
    )
    return xsd.ToXML(header)


def _checksum(protocol: Protocol) -> int:
    """Echo times, trains and motion count only in a scan that has them."""
    extras = protocol.echo_times, protocol.echo_train_length, protocol.head_motion
    return zlib.crc32((repr(protocol) + repr(extras) * bool(protocol.echo_times or protocol.is_timed)).encode())


def _multiband(protocol: Protocol) -> Any:
    from ismrmrd import xsd

    gap = THICKNESS_MM * protocol.slices / protocol.multiband
    return xsd.multibandType(
        spacing=[xsd.multibandSpacingType(dZ=[gap])],
        deltaKz=1 / (protocol.multiband * gap),
        multiband_factor=protocol.multiband,
        calibration=xsd.multibandCalibrationType("separable2D"),
        calibration_encoding=0,
    )


def _ramps(protocol: Protocol) -> Any:
    from gadgets.formats.headers import ramp_description

    length = int(protocol.matrix[0] * protocol.partial_fourier / protocol.acceleration / (protocol.shots or 1))
    return ramp_description(protocol.trapezoid, etl=length, numberOfNavigators=NAVIGATORS * protocol.navigators)
