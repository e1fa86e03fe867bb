"""Small radial and spiral scans whose trajectory, position or matrix is not what their header says."""

import numpy as np

from gadgets.frames.buffer import FrameBuffer
from gadgets.frames.noise_scan import NoiseScan
from gadgets.frames.sorter import LineSorter
from gadgets.layouts import layout_of
from gadgets.layouts.base import ScanContext
from gadgets.mrd.header import parse_header
from gadgets.mrd.limits import Limits
from recon_core import Settings
from recon_core.simulation import asymmetric_object, radial_trajectory, sample_along, simulate_kspace
from tests.support.layouts import COILS, COMPLETE, acquisition, noise, noise_lines

SIZE, PIXEL = 40, 2.0
SPOKES = radial_trajectory(SIZE, 40, golden=True)
AXIAL = ((1, 0, 0), (0, 1, 0), (0, 0, 1))


def head(size=SIZE, shift=(0, 0)):
    """An oval with soft edges and an asymmetric object in it, `shift` (x, y) pixels off the middle."""
    y, x = (np.mgrid[:size, :size] - size // 2 - np.array(shift)[::-1, None, None]) / (size / 2)
    oval = 0.5 - 0.5 * np.tanh((np.hypot(x / 0.7, y / 0.8) - 1) * size / 3)
    inner = np.roll(asymmetric_object((size, size)), shift[::-1], (0, 1))
    return oval * (80 + 30 * x + 20 * inner / inner.max())


def _points(places):
    return np.stack([places.real, places.imag], axis=-1)


def spiral(lag=0.0, arms=5):
    """Arms that start from rest, `lag` samples late."""
    time = np.maximum(np.arange(400) - lag, 0) / 399
    radius = SIZE / 2 * 1.03 * time**2 / (time + 0.03)
    return _points(radius * np.exp(2j * np.pi * (1.15 * radius + np.arange(arms)[:, None]) / arms))


def half_spokes(lag=0.0):
    """From the centre outwards, and sampled on the ramp."""
    time = np.maximum(np.arange(46) - lag, 0)
    return _points(np.where(time < 10, time**2 / 40, time / 2 - 2.5) * np.exp(2j * np.pi * np.arange(90) / 90)[:, None])


def ramp(points, offset):
    """The phase of an object that lies `offset` (x, y) pixels off centre."""
    return np.exp(-2j * np.pi * points @ np.array(offset, float) / SIZE)


def measured(points, image=None, coils=COILS, seed=1):
    scan = simulate_kspace(head() if image is None else image, coils)
    samples = sample_along(scan.sensitivities * scan.image, points)
    return samples + noise(samples.shape, seed=seed)


def scores(mean, std, image=None):
    """The relative error and the coverage of the 90% intervals, in the object."""
    image = head() if image is None else image
    error, inside = mean - image, image > 15
    return np.linalg.norm(error[inside]) / np.linalg.norm(image[inside]), np.mean((abs(error) < 1.645 * std)[inside])


def header(encoded=(SIZE, SIZE, 1), recon=(SIZE, SIZE, 1), shots=7, **fields):
    """Both matrices span the same field of view."""
    view = (SIZE * PIXEL, SIZE * PIXEL, 5 * encoded[2])
    fields = {"trajectory": "radial", "encoded_view": view, "recon_view": view, "lines": (0, shots - 1, 0)} | fields
    return COMPLETE.but(encoded=encoded, recon=recon, **fields)


def shots(samples, points, unit=1 / SIZE, **fields):
    stored = (points * unit).astype(np.float32)
    return [acquisition(samples[:, shot], shot, trajectory=stored[shot], **fields) for shot in range(len(points))]


def scan(samples, points, unit=1 / SIZE, **fields):
    """A noise scan, and the shots."""
    return noise_lines(noise((12, len(samples), 64), seed=77)) + shots(samples, points, unit, **fields)


def placed(offset, directions=AXIAL):
    """The fields of the lines of a slice that is `offset` (x, y) pixels off the isocentre, and 30 mm along itself."""
    position = np.array([PIXEL * offset[0], PIXEL * offset[1], 30]) @ directions
    names = ("position", "read_dir", "phase_dir", "slice_dir")
    return dict(zip(names, map(tuple, (position, *directions)), strict=True))


def planned(header, lines, options=()):
    """The plan of a scan's only frame, with no sampling."""
    scan = ScanContext(parse_header(header.xml), Settings().updated(dict(options)), Limits())
    buffer = FrameBuffer(scan.header)
    for line in LineSorter(scan.header, scan.limits, NoiseScan()).lines(lines):
        buffer.add(line)
    buffer.close()
    (release,) = iter(buffer.release, None)
    return layout_of(release, scan.header).plan(release, scan)


def codes(holder):
    return [finding.code for finding in holder.findings]


# Each of these provokes one finding, and returns a header, lines and options.


def lag_among_other_faults():
    samples = measured(spiral(3))
    samples[..., :60] += noise(samples[..., :60].shape, 3.5, seed=5)
    return header(), scan(samples, spiral()), {}


def slice_not_demodulated(offset=(8, -5)):
    return header(), scan(measured(SPOKES) * ramp(SPOKES, offset), SPOKES, **placed(offset)), {}


def slice_perhaps_not_demodulated():
    return slice_not_demodulated((2, 0))


def three_spokes_of_one_coil():
    return header(coils=1), scan(measured(SPOKES[:3], coils=1), SPOKES[:3]), {"max_steps": 40}


def point_that_is_not_a_number():
    points = SPOKES.copy()
    points[3, 41, 0] = np.nan
    return header(), scan(measured(SPOKES), points), {}
