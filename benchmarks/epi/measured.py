"""The ghost in the coils' own images of measured EPI, where neither coil maps nor a prior can hide it."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import ismrmrd
import numpy as np
from scipy import ndimage, optimize

from benchmarks.common import inside, rms
from gadgets.formats.headers import ramp_description
from gadgets.formats.sources import open_source
from gadgets.frames.buffer import FrameBuffer
from gadgets.frames.noise_scan import NoiseScan
from gadgets.frames.sorter import LineSorter
from gadgets.images.slices import SliceImages
from gadgets.layouts import layout_of
from gadgets.layouts.base import ScanContext
from gadgets.mrd.header import ScanHeader, parse_header
from gadgets.mrd.limits import Limits
from gadgets.offline.simulate import Protocol, header_xml
from gadgets.pipeline import reconstruct_scan
from recon_core.calibration.ghosts.centre import WholeCentre, taper
from recon_core.calibration.ghosts.linear import without_lines
from recon_core.calibration.ramps import Trapezoid
from recon_core.corrections.preparation import prepared
from recon_core.couplings.alone import Alone
from recon_core.inference.driver import run_chains
from recon_core.inference.problem import build_problem
from recon_core.model.coupling import Study
from recon_core.numerics.fourier import resize, to_image, to_kspace
from recon_core.settings import Settings

PATHS = {"ve11_epi_2ch": "siemens/ve11_epi_2ch.dat", "fil_phantom_32ch": "epi/fil_phantom_32ch.npz"}
_REFERENCES = {"ve11_epi_2ch": "siemens/ve11_gre_2ch.dat"}
_BLOCKS = 4  # along each axis, in each of which the ghost inside the object has one complex strength

Scan = tuple[ScanHeader, list[ismrmrd.Acquisition]]


def _line(samples: np.ndarray, step: int, is_reversed: bool, segment: int = 0, *flags: int) -> ismrmrd.Acquisition:
    """The arrays hold their reversed lines turned round, and a raw file holds them in the order of time."""
    line = ismrmrd.Acquisition.from_array(samples[:, :: -1 if is_reversed else 1].copy())
    line.idx.kspace_encode_step_1, line.idx.segment, line.center_sample = step, segment, samples.shape[1] // 2
    for flag in (*flags, *[ismrmrd.ACQ_IS_REVERSE] * bool(is_reversed)):
        line.set_flag(flag)
    return line


def _header(protocol: Protocol, trapezoid: Trapezoid | None = None) -> ScanHeader:
    header = ismrmrd.xsd.CreateFromDocument(header_xml(protocol))
    header.encoding[0].trajectoryDescription = trapezoid and ramp_description(trapezoid)
    header.encoding[0].parallelImaging = None
    return parse_header(ismrmrd.xsd.ToXML(header))


def fil_scan(data: Path) -> Scan:
    given = np.load(data / PATHS["fil_phantom_32ch"])
    kspace, ramp = given["kspace"], float(given["ramp_up_us"])
    coils, rows, samples = kspace.shape
    times = ramp, float(given["flat_top_us"]), ramp, float(given["delay_us"]), float(given["adc_us"]) / samples
    header = _header(Protocol(matrix=(rows, samples // 2), coils=coils, trajectory="epi"), Trapezoid(*times, samples))
    navigators = zip(given["navigators"].swapaxes(0, 1), given["navigator_polarity"], strict=True)
    lines = [_line(one, rows // 2, sign, 0, ismrmrd.ACQ_IS_PHASECORR_DATA) for one, sign in navigators]
    return header, lines + [_line(kspace[:, row], row, sign) for row, sign in enumerate(given["polarity"])]


def ge_scan(data: Path, index: int) -> Scan:
    """Scan 0 is Cartesian, and the others are EPI in 1, 2 and 4 shots."""
    given = np.load(data / "epi" / "ge_multishot_8ch.npz")
    kspace, signs, shots = (given[name][index] for name in ("kspace", "reversed", "shot"))
    kind = "epi" if index else "cartesian"
    header = _header(Protocol(matrix=kspace.shape[1:], coils=len(kspace), oversampling=1, trajectory=kind))
    return header, [_line(kspace[:, row], row, signs[row], shots[row]) for row in np.argsort(shots, kind="stable")]


def _read(path: Path) -> Scan:
    with open_source(path) as source:
        return source.header, list(source.acquisitions())


def slices_of(header: ScanHeader, lines: Sequence[ismrmrd.Acquisition]) -> list[SliceImages]:
    results = [one for one in reconstruct_scan(header, lines, Settings()) if isinstance(one, SliceImages)]
    return sorted(results, key=lambda one: one.counters)


def images_of(path: Path) -> list[SliceImages]:
    return slices_of(*_read(path))


class Levels(NamedTuple):
    """As shares of the object's amplitude."""

    linear: float  #: with the best linear phase
    ours: float
    floor: float  #: the same measure where there is no ghost


class Ghosts(NamedTuple):
    in_air: Levels
    inside: Levels
    verdict: str


def _study(header: ScanHeader, lines: list[ismrmrd.Acquisition]) -> Study:
    buffer = FrameBuffer(header)
    for line in LineSorter(header, Limits(), NoiseScan()).lines(lines):
        buffer.add(line)
    buffer.close()
    release = buffer.release()
    plan = layout_of(release, header).plan(release, ScanContext(header, Settings(), Limits()))
    return Study(tuple(plan.measurements), Alone(), range(1))


def _outline(images: np.ndarray, where: np.ndarray, offset: int = 0) -> float:
    """How strongly the object's edges show again half a field of view away. With an `offset`, only chance is left."""
    detail = ndimage.laplace(to_image(to_kspace(images) * np.outer(*map(taper, where.shape))), axes=(1, 2))
    source = np.roll(detail, len(where) // 2 + offset, 1)
    weights = where / ndimage.uniform_filter(np.square(np.abs(detail)).sum(0), 5)
    rows, columns = (np.arange(size) * _BLOCKS // size for size in where.shape)
    blocks, products = np.add.outer(rows * _BLOCKS, columns).ravel(), np.vecdot(source, detail, axis=0)
    real, imaginary, energies = (
        np.bincount(blocks, (values * weights).ravel())
        for values in (products.real, products.imag, np.square(np.abs(source)).sum(0))
    )
    return float(np.sqrt(np.sum((real**2 + imaginary**2) / (energies + 1e-30)) / energies.sum()))


def _across_maps(images: np.ndarray, reference: np.ndarray) -> np.ndarray:
    """The part of two coils' images that no object explains, under the uncropped maps of another scan's k-space."""
    coils = to_image(resize(reference, images.shape[1:]))
    products = ndimage.gaussian_filter(np.einsum("ayx,byx->yxab", coils, coils.conj()), (2, 2, 0, 0))
    return np.abs(np.einsum("yxc,cyx->yx", np.linalg.eigh(products)[1][..., 0].conj(), images))


def ghosts_of(data: Path, name: str) -> Ghosts:
    """With the phases that burn-in ends with, and with the linear phase that leaves least in the air."""
    scan = _read(data / PATHS[name]) if PATHS[name].endswith(".dat") else fil_scan(data)
    raw = _study(*scan)
    ready, given = prepared(raw, Settings()), raw.members[0]
    phases = (
        run_chains(build_problem(ready, Settings()), Settings()).problem.members[0].likelihood.encoding.bands[0].phases
    )
    whole = WholeCentre.of(ready.members[0].kspace, slice(None), phases.design, given.kspace.shape[2], is_tapered=False)
    images = whole.images(phases).T.astype(complex)
    magnitude = np.linalg.norm(images, axis=0)
    is_bright = magnitude > 0.3 * np.percentile(magnitude, 90)
    is_object = inside(magnitude * is_bright)
    is_air, casts = ~ndimage.binary_dilation(is_object, iterations=2), np.roll(is_object, len(is_object) // 2, 0)

    def in_air(images: np.ndarray, where: np.ndarray = is_air & casts) -> float:
        return rms(np.linalg.norm(images, axis=0)[where]) / rms(magnitude[is_object])

    def linear(line: np.ndarray) -> np.ndarray:
        return to_image(
            without_lines(given.kspace, given.sampling.navigated + np.outer(phases.design[:, 0], line))
        ).astype(complex)

    start = {"initial_simplex": [[0, 0], [0.1, 0], [0, 0.1]]}
    best = linear(optimize.minimize(lambda line: in_air(linear(line)), [0, 0], method="Nelder-Mead", options=start).x)
    core, is_clear = ndimage.binary_erosion(is_bright, iterations=2), is_air & ~ndimage.binary_dilation(casts, None, 2)
    if name in _REFERENCES:
        reference = _study(*_read(data / _REFERENCES[name])).members[0].kspace
        parts = (best, core), (images, core), (images, is_clear)
        within = [rms(_across_maps(one, reference)[where]) / rms(magnitude[core]) for one, where in parts]
    else:
        within = [_outline(best, core), _outline(images, core), _outline(images, core, 5)]
    outside = Levels(in_air(best), in_air(images), in_air(images, is_clear))
    return Ghosts(outside, Levels(*within), slices_of(*scan)[0].diagnostics.verdict)
