"""Makes the ISMRMRD header of a file that has another kind, or none."""

from __future__ import annotations

from collections.abc import Sequence

from ismrmrd import xsd

from gadgets.mrd.header import FINDING_PREFIX, ScanHeader, parse_header
from recon_core.calibration.ramps import Trapezoid
from recon_core.findings import Finding


def space(matrix: Sequence[int], field_of_view: Sequence[float]) -> xsd.encodingSpaceType:
    """Both are (x, y, z), and the second is in mm."""
    return xsd.encodingSpaceType(
        matrixSize=xsd.matrixSizeType(**dict(zip("xyz", map(int, matrix), strict=True))),
        fieldOfView_mm=xsd.fieldOfViewMm(**dict(zip("xyz", map(float, field_of_view), strict=True))),
    )


def limit(maximum: int, centre: int = 0) -> xsd.limitType:
    return xsd.limitType(minimum=0, maximum=int(maximum), center=int(centre))


def ramp_description(trapezoid: Trapezoid, **more: int) -> xsd.trajectoryDescriptionType:
    """An echo-planar readout, under the names that Gadgetron reads."""
    names = "rampUpTime", "flatTopTime", "rampDownTime", "acqDelayTime"
    values = dict(zip(names, map(round, trapezoid), strict=False)) | {"numSamples": trapezoid.samples} | more
    return xsd.trajectoryDescriptionType(
        identifier="ConventionalEPI",
        userParameterLong=[xsd.userParameterLongType(name=name, value=value) for name, value in values.items()],
        userParameterDouble=[xsd.userParameterDoubleType(name="dwellTime", value=trapezoid.dwell)],
    )


def finished(header: xsd.ismrmrdHeader, findings: Sequence[Finding] = ()) -> ScanHeader:
    """The reader's findings go into the XML, so that they are still there after `convert` or `send`."""
    if findings:
        header.userParameters = header.userParameters or xsd.userParametersType()
        header.userParameters.userParameterString += [
            xsd.userParameterStringType(name=FINDING_PREFIX + finding.code, value=finding.text) for finding in findings
        ]
    return parse_header(xsd.ToXML(header, "utf-8"))
