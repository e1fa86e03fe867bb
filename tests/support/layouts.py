"""One small scan, of an asymmetric object on a non-square matrix, that can be written in any layout of raw data."""

from dataclasses import dataclass, replace

import ismrmrd
import numpy as np

from gadgets.frames.buffer import FrameBuffer
from gadgets.frames.noise_scan import NoiseScan
from gadgets.frames.sorter import LineSorter
from gadgets.images.slices import SliceImages
from gadgets.layouts.assembly import assemble
from gadgets.mrd.header import parse_header
from gadgets.mrd.limits import Limits
from gadgets.mrd.stream import CLOSE, MessageId, data_message, text_message
from gadgets.pipeline import Notice, reconstruct_scan
from recon_core.numerics.fourier import resize, to_image, to_kspace
from recon_core.settings import Settings
from recon_core.simulation.kspace import fold_over, simulate_kspace
from recon_core.simulation.phantoms import asymmetric_object
from tests.support.raw_files import write_raw

ROWS, COLUMNS, COILS = 40, 48, 4
NOISE_STD = 1.0
CENTRE = range(14, 26)
KEPT = sorted({*range(0, ROWS, 2), *CENTRE})
QUICK = Settings(max_steps=60, threads=1)


def truth(shape=(ROWS, COLUMNS)):
    image = asymmetric_object(shape)
    return 100 * image / image.max()


def full_kspace(seed=0, noise_std=NOISE_STD, image=None, coils=COILS):
    """Axes (coil, ky, kx)."""
    return simulate_kspace(truth() if image is None else image, coils, noise_std, seed=seed).kspace


def folded_kspace():
    """An object of nearly twice the field of view along phase encoding."""
    images = fold_over(to_image(full_kspace(noise_std=0, image=truth((76, COLUMNS)))), ROWS)
    return to_kspace(images) + noise(images.shape)


def oversample(kspace, factor=2):
    """The same image in a wider, empty field of view."""
    return to_kspace(resize(to_image(kspace, [-1]), [round(kspace.shape[-1] * factor)]), [-1]).astype(np.complex64)


def noise(shape, std=NOISE_STD, seed=1):
    return (std * np.random.default_rng(seed).normal(size=(*shape, 2)) @ [1, 1j]).astype(np.complex64)


@dataclass(frozen=True)
class Header:
    """Sizes are (x, y, z); pixels are 2 mm unless a field of view says otherwise."""

    encoded: tuple = (COLUMNS, ROWS, 1)
    recon: tuple = (COLUMNS, ROWS, 1)
    encoded_view: tuple = ()
    recon_view: tuple = ()
    lines: tuple = (0, ROWS - 1, ROWS // 2)
    counts: tuple = ()  # pairs such as ("slice", 3)
    mode: str = ""
    acceleration: int = 0
    trajectory: str = "cartesian"
    vendor: str = "TEST"
    coil_names: tuple = ()
    coils: int = COILS
    parallel_extra: str = ""
    extra: str = ""

    def but(self, **changes):
        return replace(self, **changes)

    @property
    def encoding(self):
        def space(name, matrix, view):
            view = view or (2 * matrix[0], 2 * matrix[1], 5 * matrix[2])
            triple = "<x>{}</x><y>{}</y><z>{}</z>".format
            return f"<{name}><matrixSize>{triple(*matrix)}</matrixSize><fieldOfView_mm>{triple(*view)}</fieldOfView_mm></{name}>"  # noqa: E501

        def limit(name, first, last, centre):
            return f"<{name}><minimum>{first}</minimum><maximum>{last}</maximum><center>{centre}</center></{name}>"

        limits = limit("kspace_encoding_step_1", *self.lines) if self.lines else ""
        limits += "".join(limit(name, 0, count - 1, 0) for name, count in self.counts)
        parallel = f"<calibrationMode>{self.mode}</calibrationMode>" if self.mode else ""
        if self.acceleration:
            factor = f"<kspace_encoding_step_1>{self.acceleration}</kspace_encoding_step_1>"
            parallel += f"<accelerationFactor>{factor}</accelerationFactor>"
        return (
            f"<encoding>{space('encodedSpace', self.encoded, self.encoded_view)}"
            f"{space('reconSpace', self.recon, self.recon_view)}<encodingLimits>{limits}</encodingLimits>"
            f"<trajectory>{self.trajectory}</trajectory>"
            f"<parallelImaging>{parallel}{self.parallel_extra}</parallelImaging></encoding>"
        )

    @property
    def xml(self):
        labels = "".join(f"<coilLabel><coilName>{name}</coilName></coilLabel>" for name in self.coil_names)
        return (
            '<?xml version="1.0"?><ismrmrdHeader xmlns="http://www.ismrm.org/ISMRMRD"><acquisitionSystemInformation>'
            f"<systemVendor>{self.vendor}</systemVendor><receiverChannels>{self.coils}</receiverChannels>{labels}"
            f"</acquisitionSystemInformation>{self.encoding}{self.extra}</ismrmrdHeader>"
        )


HEADER = Header()
OVERSAMPLED = HEADER.but(encoded=(2 * COLUMNS, ROWS, 1))
_FACTORS = "<kspace_encoding_step_1>2</kspace_encoding_step_1><kspace_encoding_step_2>1</kspace_encoding_step_2>"
#: For the gadget, since the `gadgetron` package parses the header strictly before the gadget starts.
COMPLETE = HEADER.but(
    extra="<experimentalConditions><H1resonanceFrequency_Hz>1</H1resonanceFrequency_Hz></experimentalConditions>",
    parallel_extra=f"<accelerationFactor>{_FACTORS}</accelerationFactor>",
)


def acquisition(samples, step=0, flags=(), trajectory=None, **fields):
    """`fields` are those of the acquisition's header, or its counters."""
    line = ismrmrd.Acquisition.from_array(np.asarray(samples, np.complex64), trajectory)
    line.idx.kspace_encode_step_1 = step
    line.center_sample, line.sample_time_us = samples.shape[1] // 2, 5.0
    line.read_dir[0] = line.phase_dir[1] = line.slice_dir[2] = 1.0
    for name, value in fields.items():
        setattr(line.idx if hasattr(line.idx, name) else line, name, value)
    for flag in flags:
        line.set_flag(flag)
    return line


def lines_of(kspace, rows=KEPT, first=0, last=False, **fields):
    """The acquisitions of these rows, numbered from row `first`; with `last`, the final one is flagged."""
    lines = [acquisition(kspace[:, row], row - first, **fields) for row in rows]
    if last:
        lines[-1].set_flag(ismrmrd.ACQ_LAST_IN_SLICE)
    return lines


def noise_lines(samples, **fields):
    """From an array with axes (line, coil, sample)."""
    return [acquisition(line, flags=[ismrmrd.ACQ_IS_NOISE_MEASUREMENT], **fields) for line in samples]


def shuffled(lines, seed=0):
    return [lines[index] for index in np.random.default_rng(seed).permutation(len(lines))]


def assembled(header, lines):
    """Every frame's k-space by its counters, as the pipeline would hand it to the sampler."""
    header = parse_header(header.xml) if isinstance(header, Header) else header
    buffer, sorter = FrameBuffer(header), LineSorter(header, Limits(), NoiseScan())
    for line in sorter.lines(lines):
        buffer.add(line)
    buffer.close()
    releases = iter(buffer.release, None)
    return {item.frame.counters: assemble(item.lines, item.reference, header, Limits()) for item in releases}


def one_frame(header, lines):
    (kspace,) = assembled(header, lines).values()
    return kspace


def run_pipeline(header, lines, settings=QUICK, **keywords):
    """The slices, in the order of a series, and the notices."""
    results = list(reconstruct_scan(parse_header(header.xml), lines, settings, **keywords))
    slices = sorted((item for item in results if isinstance(item, SliceImages)), key=lambda item: item.counters)
    return slices, [item for item in results if isinstance(item, Notice)]


def pixels(finished, series=1):
    return next(image.data[0, 0] for image in finished.images if image.image_series_index == series)


def relative_error(image, reference):
    return np.linalg.norm(image - reference) / np.linalg.norm(reference)


def write_hdf5(path, header, lines, group="dataset"):
    return write_raw(path, header.xml, lines, group)


def stream_bytes(header, lines):
    return b"".join(map(bytes, [text_message(MessageId.HEADER, header.xml), *map(data_message, lines), CLOSE]))
