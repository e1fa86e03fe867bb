"""Undersampled scans in ISMRMRD files, with the truth stored beside the data."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from gadgets.export.staging import check_targets, staged
from gadgets.mrd.fields import flag_bits
from gadgets.offline.protocol import FIELD_OF_VIEW_MM, OBJECTS, THICKNESS_MM, VENDOR, Protocol
from gadgets.offline.simulated_header import header_xml
from gadgets.offline.simulated_trains import Echo, frame_echoes, reference_echoes
from recon_core import simulation
from recon_core.errors import ReconError
from recon_core.numerics.fourier import centred, resize, to_kspace
from recon_core.simulation.coils import noise_mixing
from recon_core.simulation.kspace import complex_noise, smooth_phase

if TYPE_CHECKING:
    import ismrmrd

_DWELL_US, _NOISE_DWELL_US = 5.0, 20.0
_NOISE_SAMPLES = 2048
_BEAT_TICKS = 400  # one second
_ECHO_TICKS, _REST_TICKS = 4, 200  # between the echoes of a train, and for each of them before the next train
#: For a `head_motion` of 1: from which share of the shots on the head has which pose (y and x in mm, degrees).
_POSES = {0.0: (0.0, 0.0, 0.0), 0.55: (1.0, -0.6, 0.5), 0.75: (0.4, 0.7, -1.0)}


def write_simulation(path: Path, protocol: Protocol, overwrite: bool = False, image: np.ndarray | None = None) -> None:
    """Write the scan of `image`, or else of the protocol's `truth`. `dataset/truth` holds that magnitude."""
    from gadgets.export.hdf5 import create_dataset_group, create_hdf5
    from gadgets.offline.convert import write_acquisitions

    if path.is_dir():
        raise ReconError(f"{path} is a folder; name the file to write")
    check_targets([path], overwrite, is_replaceable=_is_simulation)
    image = truth(protocol) if image is None else image
    with staged([path], overwrite, _is_simulation) as folder, create_hdf5(folder / path.name) as file:
        group = create_dataset_group(file, header_xml(protocol))
        group.create_dataset("truth", data=image, compression="gzip")
        write_acquisitions(group, acquisitions(protocol, image))


def _is_simulation(path: Path) -> bool:
    """Whether the file holds a scan that this command wrote, and nothing else."""
    import h5py

    try:
        with h5py.File(path, "r", locking=False) as file:
            is_alone = set(file) == {"dataset"} and set(file["dataset"]) == {"xml", "truth", "data"}
            return is_alone and f"<systemVendor>{VENDOR}<".encode() in file["dataset/xml"][0]
    except OSError:
        return False


def truth(protocol: Protocol) -> np.ndarray:
    """Axes (contrast, slice, y, x), after one for the phases if there are several.

    The object is rounded along z, and bright parts fade in later contrasts. With echo times they do so by
    a T2 of 160 ms less half the object's value.
    """
    foot, head = (-1.25, 1.15) if protocol.partitions > 2 else (0.0, 0.7)  # a volume has air at both ends
    slices = []
    for size in np.sqrt(np.maximum(1 - np.linspace(foot, head, protocol.slices) ** 2, 0)):
        rows, columns = (round(size * length) for length in protocol.matrix)
        slices.append(resize(OBJECTS[protocol.object]((rows, columns)), protocol.matrix))
    first = np.stack(slices)
    if protocol.echo_times:
        still = np.stack([first * np.exp(-time / (160 - first / 2)) for time in protocol.echo_times])
    else:
        still = np.stack([first * (0.9 - first / 800) ** contrast for contrast in range(protocol.contrasts)])
    return still if protocol.phases == 1 else simulation.beating(still, protocol.phases)


def sampling_pattern(protocol: Protocol, repetition: int = 0) -> np.ndarray:
    """The readouts that are measured, axes (kz, ky). Each repetition and each phase has a pattern of its own."""
    shape, centre = (protocol.matrix[0], protocol.partitions), protocol.calibration
    if protocol.mask != "uniform":
        ratio, seed = 1 / protocol.acceleration, protocol.seed + repetition
        return simulation.sampling_mask(protocol.mask, shape, ratio, centre=centre, seed=seed).T
    if protocol.acceleration % 1:
        raise ReconError(f"--mask uniform takes a whole --acceleration, not {protocol.acceleration}")
    return simulation.regular_lines_mask(shape, int(protocol.acceleration), centre=centre, offset=repetition).T


def acquisitions(
    protocol: Protocol, image: np.ndarray | None = None, sensitivities: np.ndarray | None = None
) -> Iterator[ismrmrd.Acquisition]:
    """The noise scan, then one slice after another. The noise is correlated between coils.

    `sensitivities` have axes (coil, z, y, x), and take the place of the simulated coils.
    """
    import ismrmrd

    generator = np.random.default_rng(protocol.seed)
    image = truth(protocol) if image is None else image
    objects = image * np.exp(1j * smooth_phase(protocol.matrix, 2.0, generator)).astype(np.complex64)
    maps = _sensitivities(protocol) if sensitivities is None else sensitivities
    mixing, counter = noise_mixing(protocol.coils), itertools.count(1)

    def readout(signal: np.ndarray, dwell: float, points: np.ndarray | None = None) -> ismrmrd.Acquisition:
        std = protocol.noise_std * math.sqrt(_DWELL_US / dwell)
        data = signal + mixing @ complex_noise(signal.shape, std, generator)
        centre = protocol.samples // 2 if points is None else np.linalg.norm(points, axis=1).argmin()
        return ismrmrd.Acquisition.from_array(
            data.astype(np.complex64), points, scan_counter=next(counter), sample_time_us=dwell,
            center_sample=centre, read_dir=(1, 0, 0), phase_dir=(0, 1, 0), slice_dir=(0, 0, 1),
        )  # fmt: skip

    if protocol.noise_scan and protocol.noise_std:
        for _ in range(math.ceil(_NOISE_SAMPLES / protocol.samples)):
            line = readout(np.zeros((protocol.coils, protocol.samples)), _NOISE_DWELL_US)
            line.set_flag(ismrmrd.ACQ_IS_NOISE_MEASUREMENT)
            yield line

    depth, slabs = protocol.partitions, protocol.slices // protocol.partitions
    objects = objects.reshape(protocol.phases, *objects.shape[-4:])
    if protocol.has_trains:
        yield from _trains(protocol, objects, maps, readout, generator)
        return
    frames = protocol.repetitions, protocol.phases, protocol.contrasts, slabs
    make, clock = _cartesian_readouts if protocol.trajectory == "cartesian" else _shots, 0
    for repetition, phase, contrast, slab in np.ndindex(frames):
        seen, frame = objects[phase, contrast, slab * depth : (slab + 1) * depth], repetition * protocol.phases + phase
        if protocol.is_timed:
            measured = _timed_readouts(protocol, maps, seen[0], frame)
        else:
            measured = make(protocol, maps * seen, frame)
        for place, (kz, ky, signal, points, is_central, wait) in enumerate(measured):
            line = readout(signal, _DWELL_US, points)
            line.acquisition_time_stamp = (clock := clock + wait) % 2**32
            line.idx.kspace_encode_step_1, line.idx.kspace_encode_step_2 = ky, kz
            line.idx.repetition, line.idx.phase, line.idx.contrast, line.idx.slice = repetition, phase, contrast, slab
            line.position[2] = (slab - (slabs - 1) / 2) * THICKNESS_MM
            line.physiology_time_stamp[0] = round(_BEAT_TICKS * phase / protocol.phases)
            last = place == len(measured) - 1
            last_in_repetition = last and (phase + 1, contrast + 1, slab + 1) == frames[1:]
            flags = {
                ismrmrd.ACQ_IS_PARALLEL_CALIBRATION_AND_IMAGING: is_central,
                ismrmrd.ACQ_FIRST_IN_SLICE: place == 0,
                ismrmrd.ACQ_LAST_IN_SLICE: last,
                ismrmrd.ACQ_LAST_IN_REPETITION: last_in_repetition,
                ismrmrd.ACQ_LAST_IN_MEASUREMENT: last_in_repetition and repetition == protocol.repetitions - 1,
            }
            for flag in filter(flags.get, flags):
                line.set_flag(flag)
            yield line


def _trains(
    protocol: Protocol,
    objects: np.ndarray,
    maps: np.ndarray,
    readout: Callable[[np.ndarray, float], ismrmrd.Acquisition],
    generator: np.random.Generator,
) -> Iterator[ismrmrd.Acquisition]:
    """A reference scan of each slice if there is any acceleration, and then the groups of slices in turn."""
    import ismrmrd

    def lines(echoes: list[Echo], slice_: int, flag: int, **counters: int) -> Iterator[ismrmrd.Acquisition]:
        """The reference's flag goes on all of them, and any other on the last."""
        for echo in echoes:
            line = readout(echo.signal, _DWELL_US)
            for name, value in (counters | {"slice": slice_, "kspace_encode_step_1": echo.step}).items():
                setattr(line.idx, name, value)
            line.idx.segment = 2 * echo.shot + echo.is_reversed
            line.position[2] = (slice_ - (protocol.slices - 1) / 2) * THICKNESS_MM
            flags = {ismrmrd.ACQ_IS_REVERSE: echo.is_reversed, ismrmrd.ACQ_IS_PHASECORR_DATA: echo.is_navigator}
            flags[flag] = flag == ismrmrd.ACQ_IS_PARALLEL_CALIBRATION or echo is echoes[-1]
            line.flags = flag_bits(*filter(flags.__getitem__, flags))
            yield line

    maps = np.broadcast_to(maps.swapaxes(0, 1), (protocol.slices, protocol.coils, *protocol.matrix))
    for number in range(
        protocol.slices * (protocol.multiband * protocol.acceleration > 1 and protocol.calibration > 0)
    ):
        echoes = reference_echoes(protocol, maps[number] * objects[0, 0, number])
        yield from lines(echoes, number, ismrmrd.ACQ_IS_PARALLEL_CALIBRATION)
    groups = protocol.slices // protocol.multiband
    for repetition, phase, contrast, first in np.ndindex(
        protocol.repetitions, protocol.phases, protocol.contrasts, groups
    ):
        echoes = frame_echoes(protocol, maps[first::groups] * objects[phase, contrast, first::groups, None], generator)
        yield from lines(
            echoes, first, ismrmrd.ACQ_LAST_IN_SLICE, repetition=repetition, phase=phase, contrast=contrast
        )


class _Readout(NamedTuple):
    partition: int
    step: int
    signal: np.ndarray
    points: np.ndarray | None = None
    is_central: bool = False
    wait: int = 0  #: ticks since the readout before


def _cartesian_readouts(protocol: Protocol, coil_images: np.ndarray, frame: int) -> list[_Readout]:
    block = np.zeros((protocol.partitions, protocol.lines), bool)
    block[tuple(centred(min(protocol.calibration, size), size) for size in block.shape)] = True
    kspace = to_kspace(resize(coil_images, (protocol.samples,)), axes=(1, 2, 3))
    measured = np.argwhere(sampling_pattern(protocol, frame))
    return [_Readout(kz, ky, kspace[:, kz, ky], None, block[kz, ky]) for kz, ky in measured]


def _timed_readouts(protocol: Protocol, maps: np.ndarray, image: np.ndarray, frame: int) -> list[_Readout]:
    """The lines of a slice (y, x), train after train. The head jerks twice, and holds its first pose for longest."""
    pixel, length = FIELD_OF_VIEW_MM / max(protocol.matrix), protocol.echo_train_length
    views = {}
    for start, pose in _POSES.items():
        moved = [protocol.head_motion * part for part in pose]
        view = simulation.in_pose(image, moved, (pixel, pixel)) if any(moved) else image
        views[start] = _cartesian_readouts(protocol, maps * view, frame)
    shots = simulation.echo_trains(np.ones(len(views[0]), bool), length)
    readouts, count = [], shots.max() + 1
    for shot in range(count):
        lines = views[max(start for start in views if start <= shot / count)]
        for echo, index in enumerate(np.flatnonzero(shots == shot)):
            readouts.append(lines[index]._replace(wait=_ECHO_TICKS if echo else _REST_TICKS * length))
    return readouts


def _shots(protocol: Protocol, coil_images: np.ndarray, frame: int) -> list[_Readout]:
    """The file holds the nominal trajectory, and the samples are taken on the delayed one."""
    points = protocol.points(frame)
    delayed = points + protocol.gradient_delay * (points[:, 1:2] - points[:, :1])
    samples = simulation.sample_along(to_kspace(coil_images, axes=(1,)), delayed)
    stored = (points * protocol.trajectory_unit).astype(np.float32)
    return [
        _Readout(kz, shot, samples[:, kz, shot], stored[shot])
        for shot, kz in np.ndindex(len(points), protocol.partitions)
    ]


def _sensitivities(protocol: Protocol) -> np.ndarray:
    """Axes (coil, z, y, x). In a volume, and for multiband, the coils lie by turns towards the head and the feet."""
    depth = protocol.slices if protocol.multiband > 1 else protocol.partitions
    z = (np.arange(depth) - depth // 2) / depth
    along_z = np.exp((1.5 + 1j) * np.outer((-1) ** np.arange(protocol.coils), z)).astype(np.complex64)
    maps = simulation.coil_sensitivities(protocol.matrix, protocol.coils)[:, None] * along_z[:, :, None, None]
    return maps / np.linalg.norm(maps, axis=0)
