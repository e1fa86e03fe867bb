"""The times of an echo train that other programs need to correct its distortion."""

from __future__ import annotations

import numpy as np

from gadgets.layouts.echo_planar.trains import Trains
from gadgets.layouts.grid import Axis
from gadgets.mrd.header import ScanHeader, positive_number


def readout_figures(trains: Trains, y: Axis, header: ScanHeader) -> dict[str, float]:
    """By their names in the images' meta. Times are in ms, and are left out if the header does not give them.

    The effective spacing and the readout time are those of BIDS: of a scan with the same distortion that measured
    each row of the image once, in one train.
    """
    figures = {"echo_train_length": int(np.bincount(trains.shots).max()), "echo_stride": trains.stride}
    spacing = _echo_spacing(header, trains.lines[0].space)
    if not spacing or not trains.stride:
        return figures
    effective = spacing / abs(trains.stride) * y.interpolated / y.kept
    times = {
        "echo_spacing": spacing,
        "effective_echo_spacing": effective,
        "total_readout_time": effective * (y.kept - 1),
    }
    return figures | times


def _echo_spacing(header: ScanHeader, space: int) -> float:
    """Failing a stated one, the duration of a lobe of the readout gradient, since the lobes follow without a pause."""
    stated = {name: positive_number(text) for name, text in header.encoding_space(space).description.items()}
    lobe = sum(stated.get(name, 0) for name in ("rampUpTime", "flatTopTime", "rampDownTime")) * ("rampUpTime" in stated)
    return stated.get("echoSpacing", 0) / 1000 or positive_number(header.sequence.get("echo_spacing")) or lobe / 1000
