"""Undersampled Cartesian scans in ISMRMRD files, with the truth stored beside the data."""

from __future__ import annotations

import itertools
import math
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from gadgets.export.staging import check_targets, staged
from recon_core import simulation
from recon_core.errors import ReconError
from recon_core.numerics.fourier import centred, resize, to_kspace
from recon_core.simulation.coils import noise_mixing
from recon_core.simulation.kspace import complex_noise, smooth_phase

if TYPE_CHECKING:
    import ismrmrd

OBJECTS = {"shepp-logan": simulation.shepp_logan, "asymmetric": simulation.asymmetric_object, "brain": simulation.brain}

_VENDOR = "bayesrecon"
_FIELD_OF_VIEW_MM = 240.0  # of the longer side
_THICKNESS_MM = 5.0
_DWELL_US, _NOISE_DWELL_US = 5.0, 20.0
_NOISE_SAMPLES = 2048
_LARGEST_ARRAY = 2**28  # samples


@dataclass(frozen=True, kw_only=True)
class Protocol:
    """An axial scan. `bayesrecon simulate --help` explains the fields."""

    object: str = "shepp-logan"
    matrix: tuple[int, int] = (128, 128)
    coils: int = 8
    slices: int = 1
    volume: bool = False
    contrasts: int = 1
    repetitions: int = 1
    mask: str = "uniform"
    acceleration: float = 4.0
    calibration: int = 24
    oversampling: int = 2
    noise_std: float = 3.0
    noise_scan: bool = True
    seed: int = 0

    def __post_init__(self) -> None:
        ranges = {"coils": (1, 1024), "acceleration": (1, 1024), "calibration": (0, 4096), "oversampling": (1, 4)}
        ranges |= dict.fromkeys(("slices", "contrasts", "repetitions"), (1, 4096))
        ranges |= {"noise_std": (0, 10**6), "seed": (0, 2**32 - 1)}
        for name, (low, high) in ranges.items():
            if not low <= (value := getattr(self, name)) <= high:
                raise ReconError(f"--{name.replace('_', '-')} must be between {low} and {high}, not {value}")
        if not 8 <= min(self.matrix) <= max(self.matrix) <= 4096:
            raise ReconError(f"--matrix takes sizes between 8 and 4096, not {self.matrix[0]} {self.matrix[1]}")
        if max(self.coils * self.oversampling, self.contrasts) * self.slices * math.prod(self.matrix) > _LARGEST_ARRAY:
            raise ReconError("the scan is too large to simulate: lower --matrix, --slices, --coils or --contrasts")
        if self.object not in OBJECTS:
            raise ReconError(f"--object must be one of {', '.join(OBJECTS)}, not {self.object!r}")
        if self.mask in ("random", "radial") and self.partitions == 1:
            raise ReconError(f"--mask {self.mask} needs two phase-encoding axes: add --volume and several --slices")

    @property
    def partitions(self) -> int:
        return self.slices if self.volume else 1

    @property
    def samples(self) -> int:
        """Of one readout."""
        return self.matrix[1] * self.oversampling


def write_simulation(path: Path, protocol: Protocol, overwrite: bool = False) -> None:
    """Write the scan. `dataset/truth` holds the magnitude to be found, axes (contrast, slice, y, x)."""
    from ismrmrd.hdf5 import acquisition_dtype, acquisition_header_dtype

    from gadgets.export.hdf5 import create_dataset_group, create_hdf5

    if path.is_dir():
        raise ReconError(f"{path} is a folder; name the file to write")
    check_targets([path], overwrite, is_replaceable=_is_simulation)
    with staged([path], overwrite, _is_simulation) as folder, create_hdf5(folder / path.name) as file:
        group = create_dataset_group(file, header_xml(protocol))
        group.create_dataset("truth", data=truth(protocol), compression="gzip")
        table = group.create_dataset("data", (0,), acquisition_dtype, maxshape=(None,))
        lines = acquisitions(protocol)
        while batch := list(itertools.islice(lines, 256)):
            rows = np.zeros(len(batch), acquisition_dtype)
            for row, line in zip(rows, batch, strict=True):
                row["head"] = np.frombuffer(line.getHead(), acquisition_header_dtype)[0]
                row["traj"], row["data"] = line.traj.ravel(), line.data.view(np.float32).ravel()
            table.resize(len(table) + len(rows), axis=0)
            table[-len(rows) :] = rows


def _is_simulation(path: Path) -> bool:
    """Whether the file holds a scan that this command wrote, and nothing else."""
    import h5py

    try:
        with h5py.File(path, "r", locking=False) as file:
            is_alone = set(file) == {"dataset"} and set(file["dataset"]) == {"xml", "truth", "data"}
            return is_alone and f"<systemVendor>{_VENDOR}<".encode() in file["dataset/xml"][0]
    except OSError:
        return False


def truth(protocol: Protocol) -> np.ndarray:
    """Axes (contrast, slice, y, x). The object is rounded along z, and bright parts fade in later contrasts."""
    foot, head = (-1.25, 1.15) if protocol.partitions > 2 else (0.0, 0.7)  # a volume has air at both ends
    slices = []
    for size in np.sqrt(np.maximum(1 - np.linspace(foot, head, protocol.slices) ** 2, 0)):
        rows, columns = (round(size * length) for length in protocol.matrix)
        slices.append(resize(OBJECTS[protocol.object]((rows, columns)), protocol.matrix))
    first = np.stack(slices)
    return np.stack([first * (0.9 - first / 800) ** contrast for contrast in range(protocol.contrasts)])


def sampling_pattern(protocol: Protocol, repetition: int = 0) -> np.ndarray:
    """The readouts that are measured, axes (kz, ky). Each repetition has a pattern of its own."""
    shape, centre = (protocol.matrix[0], protocol.partitions), protocol.calibration
    if protocol.mask != "uniform":
        ratio, seed = 1 / protocol.acceleration, protocol.seed + repetition
        return simulation.sampling_mask(protocol.mask, shape, ratio, centre=centre, seed=seed).T
    if protocol.acceleration % 1:
        raise ReconError(f"--mask uniform takes a whole --acceleration, not {protocol.acceleration}")
    return simulation.regular_lines_mask(shape, int(protocol.acceleration), centre=centre, offset=repetition).T


def acquisitions(protocol: Protocol) -> Iterator[ismrmrd.Acquisition]:
    """The noise scan, then one slice after another. The noise is correlated between coils."""
    import ismrmrd

    generator = np.random.default_rng(protocol.seed)
    objects = truth(protocol) * np.exp(1j * smooth_phase(protocol.matrix, 2.0, generator)).astype(np.complex64)
    maps, mixing, counter = _sensitivities(protocol), noise_mixing(protocol.coils), itertools.count(1)

    def readout(signal: np.ndarray | float, dwell: float) -> ismrmrd.Acquisition:
        std = protocol.noise_std * math.sqrt(_DWELL_US / dwell)
        data = signal + mixing @ complex_noise((protocol.coils, protocol.samples), std, generator)
        return ismrmrd.Acquisition.from_array(
            data.astype(np.complex64), scan_counter=next(counter), sample_time_us=dwell,
            center_sample=protocol.samples // 2, read_dir=(1, 0, 0), phase_dir=(0, 1, 0), slice_dir=(0, 0, 1),
        )  # fmt: skip

    if protocol.noise_scan and protocol.noise_std:
        for _ in range(math.ceil(_NOISE_SAMPLES / protocol.samples)):
            line = readout(0.0, _NOISE_DWELL_US)
            line.set_flag(ismrmrd.ACQ_IS_NOISE_MEASUREMENT)
            yield line

    depth, slabs = protocol.partitions, protocol.slices // protocol.partitions
    block = np.zeros((depth, protocol.matrix[0]), bool)
    block[tuple(centred(min(protocol.calibration, size), size) for size in block.shape)] = True
    for repetition, contrast, slab in np.ndindex(protocol.repetitions, protocol.contrasts, slabs):
        coil_images = maps * objects[contrast, slab * depth : (slab + 1) * depth]
        kspace = to_kspace(resize(coil_images, (protocol.samples,)), axes=(1, 2, 3))
        measured = np.argwhere(sampling_pattern(protocol, repetition))
        for place, (kz, ky) in enumerate(measured):
            line = readout(kspace[:, kz, ky], _DWELL_US)
            line.idx.kspace_encode_step_1, line.idx.kspace_encode_step_2 = ky, kz
            line.idx.repetition, line.idx.contrast, line.idx.slice = repetition, contrast, slab
            line.position[2] = (slab - (slabs - 1) / 2) * _THICKNESS_MM
            last = place == len(measured) - 1
            last_in_repetition = last and (contrast, slab) == (protocol.contrasts - 1, slabs - 1)
            flags = {
                ismrmrd.ACQ_IS_PARALLEL_CALIBRATION_AND_IMAGING: block[kz, ky],
                ismrmrd.ACQ_FIRST_IN_SLICE: place == 0,
                ismrmrd.ACQ_LAST_IN_SLICE: last,
                ismrmrd.ACQ_LAST_IN_REPETITION: last_in_repetition,
                ismrmrd.ACQ_LAST_IN_MEASUREMENT: last_in_repetition and repetition == protocol.repetitions - 1,
            }
            for flag in filter(flags.get, flags):
                line.set_flag(flag)
            yield line


def _sensitivities(protocol: Protocol) -> np.ndarray:
    """Axes (coil, z, y, x). In a volume the coils lie by turns towards the head and the feet."""
    z = (np.arange(protocol.partitions) - protocol.partitions // 2) / protocol.partitions
    along_z = np.exp((1.5 + 1j) * np.outer((-1) ** np.arange(protocol.coils), z)).astype(np.complex64)
    maps = simulation.coil_sensitivities(protocol.matrix, protocol.coils)[:, None] * along_z[:, :, None, None]
    return maps / np.linalg.norm(maps, axis=0)


def header_xml(protocol: Protocol) -> str:
    """The ISMRMRD header, valid under its schema."""
    from ismrmrd import xsd

    (rows, columns), depth = protocol.matrix, protocol.partitions
    pixel = _FIELD_OF_VIEW_MM / max(protocol.matrix)

    def space(samples: int) -> xsd.encodingSpaceType:
        return xsd.encodingSpaceType(
            matrixSize=xsd.matrixSizeType(x=samples, y=rows, z=depth),
            fieldOfView_mm=xsd.fieldOfViewMm(x=samples * pixel, y=rows * pixel, z=depth * _THICKNESS_MM),
        )

    def limit(count: int, centre: int = 0) -> xsd.limitType:
        return xsd.limitType(minimum=0, maximum=count - 1, center=centre)

    factor = int(protocol.acceleration) if protocol.mask == "uniform" else 1
    encoding = xsd.encodingType(
        encodedSpace=space(protocol.samples),
        reconSpace=space(columns),
        encodingLimits=xsd.encodingLimitsType(
            kspace_encoding_step_1=limit(rows, rows // 2),
            kspace_encoding_step_2=limit(depth, depth // 2),
            slice=limit(protocol.slices // depth),
            contrast=limit(protocol.contrasts),
            repetition=limit(protocol.repetitions),
        ),
        trajectory=xsd.trajectoryType.CARTESIAN,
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
            systemVendor=_VENDOR,
            systemFieldStrength_T=3.0,
            relativeReceiverNoiseBandwidth=1.0,
            receiverChannels=protocol.coils,
        ),
        experimentalConditions=xsd.experimentalConditionsType(H1resonanceFrequency_Hz=127_732_000),
        encoding=[encoding],
    )
    return xsd.ToXML(header)
