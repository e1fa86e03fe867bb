"""Small scans of a known T2, T1, ADC, field or velocity."""

from typing import NamedTuple

import numpy as np

from recon_core.numerics.fourier import to_kspace
from recon_core.simulation.kspace import simulate_kspace
from tests.support import layouts
from tests.support.layouts import COMPLETE, lines_of, noise

SHAPE = layouts.ROWS, layouts.COLUMNS


class Study(NamedTuple):
    truth: np.ndarray
    factors: np.ndarray  #: axes (frame, y, x): what multiplies the object
    option: dict  #: the steps, as an option
    counter: str
    xml: str  #: the steps, for the header


def _elements(name, values):
    return f"<sequenceParameters>{''.join(f'<{name}>{value}</{name}>' for value in values)}</sequenceParameters>"


def study(fit, shape=SHAPE):
    """The quantity has a ramp along each axis, and one block that differs."""
    y, x = np.indices(shape) / np.array(shape)[:, None, None]
    level = 0.7 + 0.4 * x + 0.2 * y + 0.3 * ((abs(x - 0.6) < 0.1) & (abs(y - 0.5) < 0.12))
    if fit == "t1":
        times = np.array([100, 400, 900, 2500])
        factors = 1 - 1.9 * np.exp(-times[:, None, None] / (800 * level))
        return Study(800 * level, factors, {"inversion_times": times}, "contrast", _elements("TI", times))
    if fit == "adc":
        direction = "<gradientDirection><rl>1</rl><ap>0</ap><fh>0</fh></gradientDirection>"
        xml = _elements("diffusion", [f"{direction}<bvalue>{b}</bvalue>" for b in (0, 500, 1000)])
        xml = xml.replace("<diffusion>", "<diffusionDimension>repetition</diffusionDimension><diffusion>", 1)
        factors = np.exp(np.array([0, -0.5, -1])[:, None, None] * level + 1j * np.arange(3)[:, None, None] * x)
        return Study(level, factors, {"b_values": [0, 500, 1000]}, "repetition", xml)
    if fit == "velocity":
        truth, venc = 90 * (level - 1), "<userParameterLong><name>VENC_0</name><value>100</value></userParameterLong>"
        factors = np.exp([0 * truth, 1j * np.pi * truth / 100])
        return Study(truth, factors, {"venc": 100}, "set", f"<userParameters>{venc}</userParameters>")
    times = np.array({"t2": [10, 40, 70, 100], "t2star": [3, 9, 15, 21], "fieldmap": [4, 6.5]}[fit])
    truth = {"t2": 70 * level, "t2star": 20 * level, "fieldmap": 150 * (level - 1)}[fit]
    rates = 2e-3j * np.pi * truth if fit == "fieldmap" else -1 / truth + 0.2j * (x - y) * (fit == "t2star")
    return Study(truth, np.exp(rates * times[:, None, None]), {"echo_times": times}, "contrast", _elements("TE", times))


def measured(factors, image=None, std=1.0, seed=0, coils=layouts.COILS):
    """Full k-space (frame, coil, ky, kx)."""
    scan = simulate_kspace(layouts.truth() if image is None else image, coils)
    clean = to_kspace(scan.sensitivities * (scan.image * factors)[:, None])
    return (clean + noise(clean.shape, std, seed)).astype(np.complex64)


def with_beat(factors):
    """Fat and water, which are in phase and opposed by turns."""
    return factors * (1 - 0.5 * (np.arange(len(factors)) % 2))[:, None, None]


def scan(fit, change=np.asarray, without=(), protocol=None, slices=1, **options):
    """The header, the lines frame by frame, and the options."""
    own = study(fit)
    kspace = [measured(change(own.factors), seed=index) for index in range(slices)]
    named = f"<measurementInformation><protocolName>{protocol}</protocolName></measurementInformation>"
    counts = (own.counter, len(own.factors)), ("slice", slices)
    header = COMPLETE.but(counts=counts, extra=COMPLETE.extra + own.xml + named * bool(protocol))
    lines = [
        line
        for frame, index in np.ndindex(len(own.factors), slices)
        if frame not in without
        for line in lines_of(
            kspace[index][frame], last=True, slice=index, position=(0, 0, 5 * index), **{own.counter: frame}
        )
    ]
    return header, lines, {"fit": fit} | options


def inside(shape=SHAPE):
    return layouts.truth(shape) > 25


def scores(mean, std, truth, where=None):
    """The RMS error over the truth's RMS, and the share that the 90% intervals hold. NaN spoils the first."""
    where = inside() if where is None else where
    error = np.abs(mean - truth)[where]
    return np.linalg.norm(error) / np.linalg.norm(truth[where]), np.mean(error < 1.645 * std[where])
