"""The ISMRMRD header of an array."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from ismrmrd import xsd

from gadgets.formats import headers
from gadgets.formats.arrays.named import FRAME, NamedArray
from gadgets.formats.arrays.points import Points
from gadgets.formats.arrays.survey import Survey
from gadgets.mrd.header import Dimensions, ScanHeader
from recon_core.findings import CHECKS, Finding

_STRAIGHT = 0.99  # the distance between a spoke's ends over its length


def array_header(
    kspace: NamedArray,
    points: Points | None,
    spaces: tuple[Dimensions, Dimensions],
    survey: Survey,
    has_reference: bool,
    findings: Sequence[Finding],
) -> ScanHeader:
    limits = {name: headers.limit(kspace.size(name) - 1) for name in (*FRAME, "average")}
    if points is None:
        rows, partitions = (_measured(survey, name, kspace.size(name)) for name in ("ky", "kz"))
    else:
        depth = spaces[0].matrix[2]
        rows = headers.limit(max(kspace.size("ky") * kspace.size("kz") // depth, 1) - 1)
        partitions = headers.limit(depth - 1, depth // 2)
    separate = xsd.parallelImagingType(
        accelerationFactor=xsd.accelerationFactorType(kspace_encoding_step_1=1, kspace_encoding_step_2=1),
        calibrationMode=xsd.calibrationModeType.SEPARATE,
    )
    encoding = xsd.encodingType(
        encodedSpace=headers.space(*spaces[0]),
        reconSpace=headers.space(*spaces[1]),
        encodingLimits=xsd.encodingLimitsType(kspace_encoding_step_1=rows, kspace_encoding_step_2=partitions, **limits),
        trajectory=xsd.trajectoryType("cartesian" if points is None else _kind(points.shots[0])),
        parallelImaging=separate if has_reference else None,
    )
    header = xsd.ismrmrdHeader(
        acquisitionSystemInformation=xsd.acquisitionSystemInformationType(receiverChannels=kspace.size("coil")),
        experimentalConditions=xsd.experimentalConditionsType(H1resonanceFrequency_Hz=0),
        encoding=[encoding],
    )
    return headers.finished(header, findings)


def recorded_findings(record: Mapping[str, Any]) -> list[Finding]:
    """Those of the scan that the array was converted from."""
    texts = record.get("findings")
    return [Finding.of(code, str(texts[code])) for code in CHECKS if code in texts] if isinstance(texts, dict) else []


def _measured(survey: Survey, name: str, size: int) -> xsd.limitType:
    """A live server starts on a frame once its lines reach these limits."""
    first, last = survey.measured(name)
    return xsd.limitType(minimum=first, maximum=last, center=size // 2)


def _kind(shot: np.ndarray) -> str:
    shot = shot[np.isfinite(shot).all(1)]
    steps = np.diff(shot, axis=0)
    return "radial" if np.linalg.norm(steps.sum(0)) >= _STRAIGHT * np.linalg.norm(steps, axis=1).sum() else "spiral"
