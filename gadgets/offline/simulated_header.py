"""The ISMRMRD header of a simulated scan."""

from __future__ import annotations

import zlib

from gadgets.offline.protocol import FIELD_OF_VIEW_MM, THICKNESS_MM, VENDOR, Protocol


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

    is_cartesian = protocol.trajectory == "cartesian"
    factor = int(protocol.acceleration) if is_cartesian and protocol.mask == "uniform" else 1
    encoding = xsd.encodingType(
        encodedSpace=space(columns if protocol.trajectory == "spiral" else protocol.samples),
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
            calibrationMode=xsd.calibrationModeType.EMBEDDED,
        ),
    )
    header = xsd.ismrmrdHeader(
        subjectInformation=xsd.subjectInformationType(patientName="TEST^PHANTOM", patientID="SIMULATED"),
        studyInformation=xsd.studyInformationType(studyID="1"),
        measurementInformation=xsd.measurementInformationType(
            measurementID=f"simulated-{zlib.crc32(repr(protocol).encode())}",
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
    )
    return xsd.ToXML(header)
