"""A scan as its protocol and its lines' counters describe it: every product sequence, and Pulseq with labels."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

import ismrmrd
import numpy as np
from ismrmrd import xsd

from gadgets.formats.headers import limit, ramp_description, space
from gadgets.formats.siemens.lines import COUNTERS, acquisition_of
from gadgets.formats.siemens.measurements import NOISE, Measurement
from gadgets.formats.siemens.protocol import Protocol
from gadgets.formats.siemens.scan import Scan
from gadgets.formats.siemens.tally import Tally
from recon_core.calibration.ramps import Trapezoid
from recon_core.errors import ReconError

_TRAJECTORIES = {1: "cartesian", 2: "radial", 4: "spiral"}
_SEQUENCE_TYPES = {1: "Flash", 2: "SSFP", 4: "EPI", 8: "TurboSpinEcho", 16: "ChemicalShiftImaging", 32: "FID"}
_SPECTROSCOPY = (16, 32)
_CALIBRATION = {2: "embedded", 4: "separate", 8: "separate", 16: "interleaved", 32: "interleaved", 64: "interleaved"}
_INVERSIONS = (1, 2)  # selective and not; 4 is none
_NOT_REGRIDDED, _SINUSOIDAL = 1, 4  # values of alRegridMode; 2 is trapezoidal
_ECHO_PLANAR = 4  # of the sequence's type
_SAME_LENGTH = 0.02


def stated_scan(measurement: Measurement, tally: Tally) -> Scan:
    protocol = measurement.protocol
    if protocol.number("ucSequenceType") in _SPECTROSCOPY and tally.lines:
        raise ReconError("it holds spectroscopy, and no image")
    if protocol.is_pulseq:
        remark = "a Pulseq scan, by its labels"
        return Scan(
            encoding_of(protocol, tally), partial(_lines, measurement, tally), None, remark, knows_dwell_time=False
        )
    return Scan(encoding_of(protocol, tally), partial(_lines, measurement, tally), _contrast(protocol, tally))


def _lines(measurement: Measurement, tally: Tally, by_slice: bool) -> Iterator[ismrmrd.Acquisition]:
    """Slices are mostly measured in turns, line by line. In that order, none could be freed before the end.

    EPI finishes an image at a time, and multiband needs the references of all slices first, so those keep their order.
    """
    protocol, is_pulseq, offsets = measurement.protocol, measurement.protocol.is_pulseq, np.array(tally.offsets)
    dwell_times: dict[int, float] = {}
    by_slice &= protocol.number("ucSequenceType") != _ECHO_PLANAR and protocol.bands == 1
    with measurement.reader() as reader:
        for record in map(reader.record, offsets[np.argsort(tally.slices, kind="stable")] if by_slice else offsets):
            line = acquisition_of(record, reader.samples(record), 0.0)
            if is_pulseq:  # only its sequence has the dwell time
                pass
            elif record.flags & NOISE:
                line.sample_time_us = protocol.noise_dwell_time(max(record.samples, 1), measurement.is_vd)
            else:
                echo = line.idx.contrast
                line.sample_time_us = dwell_times.get(echo) or dwell_times.setdefault(echo, protocol.dwell_time(echo))
            yield line


def encoding_of(protocol: Protocol, tally: Tally) -> xsd.encodingType:
    """The matrices are the console's. The limits are those of the lines that are there."""
    (x, y, z), (encoded, encoded_view) = _image_matrix(protocol, tally), _encoded_space(protocol, tally)
    centres = dict(zip(("Lin", "Par"), tally.centre, strict=True))
    limits = {
        name.replace("encode", "encoding"): limit(tally.highest[counter], centres.get(counter, 0))
        for counter, name in COUNTERS.items()
    }
    factors = (max(round(protocol.number(f"sPat.lAccelFact{axis}")), 1) for axis in ("PE", "3D"))
    if ramps := _ramps(protocol):  # Gadgetron's EPI gadgets take the encoded readout for the image's
        encoded[0], encoded_view[0] = _plain_matrix(protocol, tally)[0], protocol.field_of_view[0]
    kind = _TRAJECTORIES.get(round(protocol.number("sKSpace.ucTrajectory", default=1)), "other")
    return xsd.encodingType(
        encodedSpace=space(encoded, encoded_view),
        reconSpace=space((x, y, z), protocol.field_of_view),
        encodingLimits=xsd.encodingLimitsType(**limits),
        trajectory=xsd.trajectoryType("epi" if ramps else kind),
        trajectoryDescription=ramps,
        parallelImaging=xsd.parallelImagingType(
            accelerationFactor=xsd.accelerationFactorType(
                kspace_encoding_step_1=next(factors), kspace_encoding_step_2=next(factors)
            ),
            calibrationMode=xsd.calibrationModeType(
                _CALIBRATION.get(round(protocol.number("sPat.ucRefScanMode")), "other")
            ),
        ),
    )


def _plain_matrix(protocol: Protocol, tally: Tally) -> tuple[int, int, int]:
    """Of the image before interpolation. Its pixels are square, whatever the phase resolution."""
    read, phase, _ = protocol.field_of_view
    x = round(protocol.number("sKSpace.lBaseResolution")) or (tally.first.samples if tally.first else 1)
    lines = round(protocol.number("sKSpace.lPhaseEncodingLines")) or tally.highest["Lin"] + 1
    slices = round(protocol.number("sKSpace.lImagesPerSlab", "sKSpace.lPartitions")) if tally.highest["Par"] else 1
    y = _or_nearly(x * phase / read, protocol.number("NImageLins", "ImageLines")) if read and phase else lines
    return x, y, slices if slices > 1 else tally.highest["Par"] + 1


def _image_matrix(protocol: Protocol, tally: Tally) -> tuple[int, int, int]:
    x, y, z = _plain_matrix(protocol, tally)
    return (2 * x, 2 * y, z) if protocol.number("sKSpace.uc2DInterpolation") == 1 else (x, y, z)


def _or_nearly(computed: float, stated: float) -> int:
    """The console rounds lengths in its own way, so its figure counts if it is about the one expected."""
    return max(round(stated if abs(stated - computed) <= max(_SAME_LENGTH * computed, 1) else computed), 1)


def _encoded_space(protocol: Protocol, tally: Tally) -> tuple[list[int], list[float]]:
    matrix = _plain_matrix(protocol, tally)
    oversampling = (
        protocol.number("flReadoutOSFactor", default=2.0),
        1 + protocol.number("phaseOversampling", "sKSpace.dPhaseOversamplingForDialog"),
        1 + protocol.number("sKSpace.dSliceOversamplingForDialog") * (matrix[2] > 1),
    )
    stated = 0.0, protocol.number("iPEFTLength"), protocol.number("i3DFTLength") * (matrix[2] > 1)
    return (
        [_or_nearly(size * factor, own) for size, factor, own in zip(matrix, oversampling, stated, strict=True)],
        [view * factor for view, factor in zip(protocol.field_of_view, oversampling, strict=True)],
    )


def _ramps(protocol: Protocol) -> xsd.trajectoryDescriptionType | None:
    """Of an echo-planar readout that is sampled on them."""
    names = "RampupTime", "FlattopTime", "RampdownTime", "DelaySamplesTime", "DestSamples", "Mode"
    up, flat, down, delay, samples, mode = (round(protocol.number(f"alRegrid{name}.0")) for name in names)
    if not (up and down) or mode == _NOT_REGRIDDED:
        return None
    if mode == _SINUSOIDAL:
        raise ReconError("it is EPI with sinusoidal ramps, and only straight ones are modelled")
    more = {"echoSpacing": "lEchoSpacing", "etl": "sFastImaging.lEPIFactor"}
    values = {name: round(protocol.number(path)) for name, path in more.items()}
    trapezoid = Trapezoid(up, flat, down, delay, protocol.dwell_time(), samples)
    return ramp_description(trapezoid, **values, numberOfNavigators=3)


def _contrast(protocol: Protocol, tally: Tally) -> xsd.sequenceParametersType:
    """The protocol lists more echo times than were measured, and an inversion time even without an inversion."""

    def values(name: str, count: int, unit: float = 1e-3) -> list[float]:
        return [value * unit for index in range(count) if (value := protocol.number(f"{name}.{index}"))]

    inverts = protocol.number("sPrepPulses.ucInversion") in _INVERSIONS or "IR" in protocol.text("tScanningSequence")
    kind = _SEQUENCE_TYPES.get(round(protocol.number("ucSequenceType")), "Unknown")
    frames = max(tally.highest["Eco"], tally.highest["Set"]) + 1
    return xsd.sequenceParametersType(
        TR=values("alTR", 1),
        TE=values("alTE", tally.highest["Eco"] + 1),
        TI=values("alTI", frames) if inverts else [],
        flipAngle_deg=values("adFlipAngleDegree", 1, unit=1),
        sequence_type=kind + " IR" * inverts,
        echo_spacing=[spacing / 1000] if (spacing := protocol.number("lEchoSpacing")) else [],
    )
