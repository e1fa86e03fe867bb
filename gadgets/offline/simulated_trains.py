"""The readouts of a simulated echo-planar or multiband scan, laid out as Siemens' converter writes them."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gadgets.offline.protocol import Protocol
from recon_core.numerics.fourier import centred
from recon_core.simulation.echo_planar import echo_planar_lines, odd_even_phase
from recon_core.simulation.kspace import smooth_phase

NAVIGATORS = 3
_SHOT_PHASE = 0.5  # radians


class Echo(NamedTuple):
    step: int
    signal: np.ndarray  #: axes (coil, sample), in the order of time
    shot: int = 0
    is_reversed: bool = False
    is_navigator: bool = False


def reference_echoes(protocol: Protocol, coil_images: np.ndarray) -> list[Echo]:
    """The central lines of one slice (coil, y, x), in one train."""
    rows = np.arange(protocol.matrix[0])[centred(min(protocol.calibration, protocol.matrix[0]), protocol.matrix[0])]
    return list(_train(protocol, coil_images[None], rows, np.ones((1, len(rows))), 0, 0.0))


def caipi(bands: int, steps: np.ndarray) -> np.ndarray:
    """The factors (band, step) that shift the bands evenly over the field of view."""
    return np.exp(2j * np.pi * np.outer(np.arange(bands), steps) / bands)


def frame_echoes(protocol: Protocol, coil_images: np.ndarray, generator: np.random.Generator) -> list[Echo]:
    """Of slices (band, coil, y, x) that are excited together."""
    size, gap, bands = protocol.matrix[0], int(protocol.acceleration), len(coil_images)
    rows = np.arange(size // 2 % gap, size, gap)
    rows = rows[rows >= size - round(size * protocol.partial_fourier)]
    turns = caipi(bands, (rows - size // 2) // gap)
    echoes, shots = list[Echo](), protocol.shots or 1
    for shot in range(shots):
        phase = smooth_phase(protocol.matrix, _SHOT_PHASE, generator) + generator.normal(0, _SHOT_PHASE)
        own = protocol.ghost * phase * (shots > 1)
        echoes += _train(protocol, coil_images, rows[shot::shots], turns[:, shot::shots], shot, own)
    return echoes


def _train(
    protocol: Protocol, images: np.ndarray, rows: np.ndarray, turns: np.ndarray, shot: int, phase: np.ndarray | float
) -> Iterator[Echo]:
    columns = protocol.matrix[1]
    if protocol.trajectory != "epi":
        positions = (np.arange(protocol.samples) - protocol.samples // 2) / protocol.oversampling
        lines = np.einsum("bcrs,br->rcs", echo_planar_lines(images, rows, phase, positions), turns)
        yield from (Echo(int(row), line) for row, line in zip(rows, lines, strict=True))
        return
    count = NAVIGATORS * protocol.navigators
    rows = np.r_[[protocol.matrix[0] // 2] * count, rows].astype(int)
    turns = np.pad(turns, ((0, 0), (count, 0)), constant_values=1)
    half, positions = protocol.ghost * odd_even_phase(protocol.matrix) / 2, protocol.trapezoid.positions(columns)
    both = [echo_planar_lines(images, rows, phase + sign * half, sign * positions) for sign in (1, -1)]
    for index, row in enumerate(rows.tolist()):
        is_reversed = (index - count) % 2
        signal = np.tensordot(turns[:, index], both[is_reversed][:, :, index], 1)
        yield Echo(row, signal, shot, bool(is_reversed), index < count)
