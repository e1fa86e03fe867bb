"""Siemens files of an object that is known in the patient's coordinates, packed without the reader's record types."""

import struct
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.spatial.transform import Rotation

from gadgets.cli import main
from tests.support.online import read_images

#: Bits of a line's flags.
END, FEEDBACK, SIDE_DATA, LOW_GAIN, PHASE_CORRECTION = 1 << 0, 1 << 1, 1 << 5, 1 << 10, 1 << 21
REFERENCE, REFERENCE_AND_IMAGE, REVERSED, NOISE = 1 << 22, 1 << 23, 1 << 24, 1 << 25
COUNTERS = ("line", "average", "slice", "partition", "echo", "phase", "repetition", "set", "segment")

TURN = Rotation.from_euler("xyz", [20, -35, 70], degrees=True)
PHASE, READ, NORMAL = TURN.as_matrix().T
AXES, CENTRE = np.array([READ, PHASE, NORMAL]), np.array([10.0, -25.0, 40.0])
SIZE, VIEW, SIGMA = 32, 160.0, 0.5
#: Gaussians: place along read, phase and slice from the centre; width; height. No flip maps them onto each other.
BLOBS = [((0, 0, 0), 22, 60), ((-32, -22, -8), 6, 150), ((28, -10, 8), 6, 110), ((-8, 34, 0), 7, 80)]
_WAVES = np.array([[0, 0, 0], [1, 0, 0], [0, 1, 0], [0, -1, 0]]) / (2.5 * VIEW)


def density(points):
    """At points (..., 3) in the patient, in mm."""
    distances = (((points - CENTRE - np.array(place) @ AXES) ** 2).sum(-1) for place, _, _ in BLOBS)
    return sum(h * np.exp(-d / (2 * w**2)) for d, (_, w, h) in zip(distances, BLOBS, strict=True))


def signal(k, depth=0.0, coils=3, is_volume=False):
    """Axes (coil, sample) at k (sample, 3), in cycles per mm along read, phase and slice, with Siemens' sign."""

    def spectrum(k):
        total = 0
        for (x, y, z), width, height in BLOBS:
            across = (
                width * np.exp(2j * np.pi * k[:, 2] * z) if is_volume else np.exp(-((z - depth) ** 2) / width**2 / 2)
            )
            decay = np.exp(-2 * (np.pi * width) ** 2 * (k[:, : 2 + is_volume] ** 2).sum(1))
            total = total + height * width**2 * decay * across * np.exp(2j * np.pi * (k[:, :2] @ (x, y)))
        return total / 100

    return np.array([spectrum(k) + 0.5j * (-1) ** coil * spectrum(k + _WAVES[coil + 1]) for coil in range(coils)])


def noise(shape, seed=0, std=SIGMA):
    return np.random.default_rng(seed).normal(0, std, (*shape, 2)).view(complex)[..., 0]


@dataclass
class Line:
    samples: np.ndarray
    flags: int = 0
    counters: dict = field(default_factory=dict)
    centres: tuple = (0, 0, 0)  # column, line and partition
    depth: float = 0.0
    time: float = 0.0  # s

    def packed(self, is_vd, number):
        channels, count = self.samples.shape
        x, y, z, w = TURN.as_quat()
        geometry = struct.pack("<7f", *(CENTRE + self.depth * NORMAL), w, x, y, z)
        length = 192 + channels * (32 + 8 * count) if is_vd else channels * (128 + 8 * count)
        start = struct.pack("<IiIII", length, 7, number + 1, 10**7 + round(self.time / 0.0025), 0)
        middle = struct.pack("<QHH", self.flags, count, channels)
        middle += struct.pack("<14H", *(self.counters.get(name, 0) for name in COUNTERS), *[0] * 5)
        middle += struct.pack("<4HfIHH", 0, 0, self.centres[0], 0, 0, 0, *self.centres[1:])
        rows = [row.astype("<c8").tobytes() for row in self.samples]
        if is_vd:
            return b"".join([start, bytes(20), middle, geometry, bytes(64), *(bytes(32) + row for row in rows)])
        return b"".join(start + middle + bytes(16) + geometry + bytes(4) + row for row in rows)


SETTINGS = {
    "sKSpace.lBaseResolution": SIZE,
    "sKSpace.lPhaseEncodingLines": SIZE,
    "sSliceArray.asSlice[0].dReadoutFOV": VIEW,
    "sSliceArray.asSlice[0].dPhaseFOV": VIEW,
    "sSliceArray.asSlice[0].dThickness": 4.0,
    "sRXSPEC.alDwellTime[0]": 10000,
    "alTR[0]": 20000,
    "alTE[0]": 3000,
    "alTE[1]": 7500,
    "alTE[2]": 12000,
    "alTI[0]": 300000,
    "sPrepPulses.ucInversion": "0x4",
}
PARAMETERS = {
    "tPatientName": "Müller^Test",
    "PatientID": "007",
    "PatientBirthDay": "19810203",
    "lPatientSex": 1,
    "tPatientPosition": "FFS",
    "Manufacturer": "SIEMENS",
    "ProtocolName": "gre",
    "SoftwareVersions": "syngo MR E11",
    "lFrequency": 123000000,
    "flReadoutOSFactor": 2.0,
}


@dataclass
class Measurement:
    lines: list
    settings: dict = field(default_factory=dict)
    parameters: dict = field(default_factory=dict)
    text: str = ""

    def named(self, *elements):
        path = "sCoilSelectMeas.aRxCoilSelectData[0].asList"
        names = {f"{path}[{n}].sCoilElementID.tElement": f'"{name}"' for n, name in enumerate(elements[::-1])}
        channels = {f"{path}[{n}].lADCChannelConnected": len(elements) - n for n in range(len(elements))}
        return replace(self, settings=self.settings | names | channels)

    def packed(self, is_vd):
        kinds = {str: "String", int: "Long", float: "Double"}
        values = (PARAMETERS | self.parameters).items()
        meas = "".join(f'<Param{kinds[type(v)]}."{name}">\n{{\n  {_quoted(v)}\n}}\n' for name, v in values)
        yaps = "".join(f"{name} = {value}\n" for name, value in (SETTINGS | self.settings).items())
        buffers = {
            "Meas": f"<XProtocol>\n{{\n{meas}{self.text}}}\n",
            "MeasYaps": f"### ASCCONV BEGIN ###\n{yaps}### ASCCONV END ###",
        }
        text = b"".join(
            name.encode() + b"\0" + struct.pack("<I", len(body)) + body.encode("latin-1")
            for name, body in buffers.items()
        )
        length = max(len(text) + 8 + -(len(text) + 8) % 32, 10240)
        lines = [*self.lines, Line(np.zeros((1, 16)), END)]
        body = b"".join(line.packed(is_vd, number) for number, line in enumerate(lines))
        return (struct.pack("<II", length, len(buffers)) + text).ljust(length, b"\0") + body


def _quoted(value):
    return f'"{value}"' if isinstance(value, str) else value


def write_dat(path, *measurements, is_vd=True, states_length=True):
    bodies = [measurement.packed(is_vd) for measurement in measurements]
    if is_vd:
        bodies = [body + bytes(-len(body) % 512) for body in bodies]
        starts = np.cumsum([10240, *map(len, bodies)]).tolist()
        entries = (
            struct.pack("<IIQQ128x", 7, 1, s, len(b) * states_length) for s, b in zip(starts, bodies, strict=False)
        )
        bodies.insert(0, (struct.pack("<II", 0, len(bodies)) + b"".join(entries)).ljust(10240, b"\0"))
    path.write_bytes(b"".join(bodies))
    return path


def product_lines(rows=range(SIZE), depth=0.0, centre=SIZE // 2, view=VIEW, kz=None, flags=0, seed=0, **counters):
    """Twofold oversampled. `kz` is (partition, central partition, depth of the encoded slab)."""
    lines, columns = [], np.arange(-SIZE, SIZE) / (2 * VIEW)
    for row in rows:
        across = (kz[0] - kz[1]) / kz[2] if kz else 0
        k = np.stack(np.broadcast_arrays(columns, (row - centre) / view, across), 1)
        samples = signal(k, depth, is_volume=bool(kz))
        samples = samples + noise(samples.shape, [seed, row, *counters.values(), kz[0] if kz else 0])
        own = counters | {"line": row, "partition": kz[0] if kz else 0}
        lines.append(
            Line(samples[:, :: -1 if flags & REVERSED else 1], flags, own, (SIZE, centre, kz[1] if kz else 0), depth)
        )
    return lines


def reconstructed(path, *flags, series=1):
    output = path.with_name(f"{path.stem}_result.h5")
    assert main(["recon", str(path), "-o", str(output), "--overwrite", "--max-steps", "60", *map(str, flags)]) == 0
    return [image for image in read_images(output) if image.image_series_index == series]


def likeness(images):
    """The least correlation of an image with the object at the places in the patient that it claims to show."""

    def one(image):
        rows, columns = image.data.shape[-2:]
        y, x = np.indices((rows, columns))[..., None]
        steps = np.array(image.field_of_view[:2]) / (columns, rows)
        across, down = (x - columns // 2) * steps[0], (y - rows // 2) * steps[1]
        truth = density(np.array(image.position) + across * np.array(image.read_dir) + down * np.array(image.phase_dir))
        return np.corrcoef(truth.ravel(), image.data.ravel())[0, 1]

    return min(map(one, images))
