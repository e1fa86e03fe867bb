"""Measured brains and their coils, scanned again by the simulator as EPI and multiband."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np
from scipy import ndimage

from benchmarks.bart import run_bart
from benchmarks.common import Report, available, inside, measured_scan, rms
from benchmarks.epi.measured import Scan, slices_of
from benchmarks.scoring import whitened
from gadgets.mrd.header import parse_header
from gadgets.offline.simulate import Protocol, acquisitions, header_xml, truth
from gadgets.offline.simulated_trains import caipi
from recon_core.calibration.compression import mix_coils, principal_coils
from recon_core.numerics.fourier import centred, resize, to_image, to_kspace
from recon_core.simulation.coils import noise_mixing
from recon_core.simulation.kspace import complex_noise

BRAINS = ("brain_cimax_16ch", "brain_chiew_16ch", "brain_espirit_8ch")
TWO_SLICES = Path("sms/head_2slices_32ch.npz")
_SNR, _COILS, _REFERENCE_LINES = 25, 16, 24
_PENALTIES = [f"{kind}:3:0:{weight}" for kind in "WT" for weight in (0.002, 0.004, 0.008, 0.016)]
_CHANGE, _PATCH = 0.2, 8


@dataclass(frozen=True)
class Rescan:
    """Noise-free slices that are excited together, at an SNR of 25 in the simulator's noise of 1."""

    heads: np.ndarray  #: complex, axes (slice, y, x)
    maps: np.ndarray  #: axes (slice, coil, y, x)
    acceleration: int = 1

    @classmethod
    def of(cls, path: Path) -> Rescan:
        kspace = np.load(path)["kspace"]
        kspace = kspace.reshape(-1, *kspace.shape[-3:])
        kspace = resize(kspace, (kspace.shape[2] // 8 * 8, kspace.shape[3]))
        flat = kspace.swapaxes(0, 1).reshape(kspace.shape[1], -1)
        whitening = np.linalg.lstsq(kspace[0].reshape(len(flat), -1).T, whitened(kspace[0]).reshape(len(flat), -1).T)[
            0
        ].T
        mixing = principal_coils(whitening @ flat, _COILS)[:_COILS] @ whitening
        kspace = [mix_coils(mixing, one) for one in kspace]
        maps = np.array([run_bart("ecalib -m1 -c0", one)[0] for one in kspace])
        heads = (maps.conj() * to_image(np.array(kspace))).sum(1)
        heads *= [
            ndimage.gaussian_filter(ndimage.binary_dilation(inside(abs(one)), iterations=3) * 1.0, 1) for one in heads
        ]
        return cls(heads * (_SNR / np.median(np.abs(heads[0])[inside(np.abs(heads[0]))])), maps)

    @cached_property
    def protocol(self) -> Protocol:
        count, coils, *shape = self.maps.shape
        fields = {"multiband": count, "slices": count, "coils": coils, "acceleration": self.acceleration}
        return Protocol(trajectory="epi", matrix=tuple(shape), noise_std=1, calibration=_REFERENCE_LINES, **fields)

    def scan(self, heads: np.ndarray | None = None) -> Scan:
        """The coils are mixed as the simulator's noise is, so that whitening gives back the measured ones."""
        maps = np.einsum("vc,scyx->vsyx", noise_mixing(self.protocol.coils), self.maps)
        lines = acquisitions(self.protocol, (self.heads if heads is None else heads)[None], maps)
        return parse_header(header_xml(self.protocol)), list(lines)

    @cached_property
    def _shading(self) -> np.ndarray:
        return np.linalg.norm(np.einsum("vc,scyx->svyx", noise_mixing(self.protocol.coils), self.maps), axis=1)

    def images(self, scan: Scan) -> np.ndarray:
        """Means and deviations (2, slice, y, x), without the shading that the mixing of the coils gives."""
        pixels = [[image.data[0, 0] for image in one.images] for one in slices_of(*scan)]
        return np.swapaxes(pixels, 0, 1) / self._shading

    def on_a_grid(self) -> tuple[np.ndarray, np.ndarray]:
        """For BART: the same lines without ghosts, and each slice's reference. The samples are spread evenly."""
        full, random, rows = to_kspace(self.maps * self.heads[:, None]), np.random.default_rng(1), self.heads.shape[1]
        positions, steps = self.protocol.trapezoid.positions(self.heads.shape[2]), np.arange(rows) - rows // 2
        std = np.sqrt(np.mean(np.diff(positions)) / np.diff(positions).max())
        turns = caipi(len(full), steps // self.acceleration)[:, None, :, None]
        measured = ((full * turns).sum(0) + complex_noise(full.shape[1:], std, random)) * (
            steps % self.acceleration == 0
        )[:, None]
        references = np.zeros_like(full)
        references[:, :, centred(_REFERENCE_LINES, rows)] = (full + complex_noise(full.shape, std, random))[
            :, :, centred(_REFERENCE_LINES, rows)
        ]
        return measured, references

    def shifts(self) -> np.ndarray:
        """Of the slices, in rows."""
        return -np.arange(len(self.heads)) * self.heads.shape[1] // (len(self.heads) * self.acceleration)

    def bart_maps(self, references: np.ndarray, threads: int = 1) -> np.ndarray:
        each = (run_bart("ecalib -m1 -c0.6", one, threads=threads)[0] for one in references)
        return np.array([np.roll(maps, shift, 1) for maps, shift in zip(each, self.shifts(), strict=True)])

    def bart_images(
        self, measured: np.ndarray, maps: np.ndarray, penalty: str, steps: int, threads: int = 1
    ) -> np.ndarray:
        scale = np.percentile(np.abs(self.heads[0]), 99)
        found = run_bart(
            f"pics -w{scale} -i{steps} -R {penalty}{' -u0.05' * (penalty[0] == 'T')}", measured, maps, threads=threads
        )
        return np.array(
            [np.roll(one, -shift, 0) for one, shift in zip(np.abs(found[:, 0]), self.shifts(), strict=True)]
        )

    def figures(self, means: np.ndarray, stds: np.ndarray) -> np.ndarray:
        """NRMSE at the best scale, and the coverage of the 90% intervals, inside the object; the mean of the slices."""
        each = []
        for images in zip(np.abs(self.heads), means, stds, strict=True):
            head, mean, std = (image[inside(images[0])] for image in images)
            scale = mean @ head / (mean @ mean)
            error = np.abs(scale * mean - head)
            each.append([rms(error) / rms(head), np.mean(error < 1.645 * scale * std)])
        return np.mean(each, axis=0)

    def best_bart_nrmse(self) -> float:
        measured, references = self.on_a_grid()
        maps = self.bart_maps(references)
        images = (self.bart_images(measured, maps, penalty, 200) for penalty in _PENALTIES)
        return min(self.figures(one, one)[0] for one in images)


def rescans(data: Path) -> list[tuple[str, Rescan]]:
    """Each brain at accelerations 1 and 2, and two bands at 2."""
    paths = {name: measured_scan(data, name) for name in BRAINS} | {"head_2slices_32ch, 2 bands": data / TWO_SLICES}
    found = {name: Rescan.of(path) for name, path in paths.items() if available(path, name)}
    return [
        (name, replace(one, acceleration=gap)) for name, one in found.items() for gap in (1, 2)[len(one.heads) - 1 :]
    ]


def errors(report: Report, data: Path) -> None:
    rows = []
    for name, rescan in rescans(data):
        error, coverage = rescan.figures(*rescan.images(rescan.scan()))
        rows.append([name, rescan.acceleration, f"{error:.3f}", error / rescan.best_bart_nrmse(), coverage])
    report.table("Brains scanned again as EPI", ["Scan", "Acceleration", "NRMSE", "÷ BART's", "Coverage"], rows)


def _leaked(scan: Scan, changed: Scan, image: np.ndarray, patch: tuple[slice, slice]) -> tuple[float, float]:
    """The share of a change in slice 0 that stays there, and the largest that any patch of another slice shows."""
    before, after = (np.array([one.images[0].data[0, 0] for one in slices_of(*own)]) for own in (scan, changed))
    change = _CHANGE * image[patch].mean()
    others = ndimage.uniform_filter((after - before)[1:], (1, _PATCH, _PATCH), mode="wrap")[
        ..., (patch[1].start + patch[1].stop) // 2
    ]
    return (after - before)[0][patch].mean() / change, np.abs(others).max() / change


def leakage(report: Report, data: Path) -> None:
    """A patch of one slice gets brighter after the reference scan. The noise is the same in both scans."""
    cases: list[tuple[str, Protocol, np.ndarray, np.ndarray | None]] = []
    if available(data / TWO_SLICES, "the leakage of the measured head"):
        for gap in (1, 2):
            rescan = replace(Rescan.of(data / TWO_SLICES), acceleration=gap)
            cases.append(("head_2slices_32ch", rescan.protocol, rescan.heads[None], rescan.maps.swapaxes(0, 1)))
    for bands in (3, 4):
        protocol = Protocol(
            object="brain", matrix=(96, 96), coils=16, trajectory="epi", multiband=bands, slices=bands, acceleration=1
        )
        cases.append(("simulated brain", protocol, truth(protocol), None))
    rows = []
    for name, protocol, image, maps in cases:
        header, lines = parse_header(header_xml(protocol)), list(acquisitions(protocol, image, maps))
        first, found = len(lines) - protocol.matrix[0] // int(protocol.acceleration), []
        middle = np.rint(ndimage.center_of_mass(np.abs(image[0, 0]))).astype(int)
        for offset in (-2 * _PATCH, -_PATCH // 2, _PATCH):
            top, left, changed = middle[0] + offset, middle[1] - _PATCH // 2, image.copy()
            patch = np.s_[top : top + _PATCH, left : left + _PATCH]
            changed[0, 0][patch] *= 1 + _CHANGE
            later = list(acquisitions(protocol, changed, maps))[first:]
            found.append(_leaked((header, lines), (header, lines[:first] + later), np.abs(image[0, 0]), patch))
        kept, leaked = np.transpose(found)
        rows.append([name, protocol.multiband, int(protocol.acceleration), f"{kept.min():.0%}", f"{leaked.max():.1%}"])
    report.table("Leakage between bands", ["Scan", "Bands", "Acceleration", "Kept, least", "Leaked, most"], rows)
