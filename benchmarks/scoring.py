"""An experiment on a fully sampled scan: undersample it, and score images against the one from all its data."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache, cached_property
from itertools import product
from pathlib import Path

import numpy as np
from scipy import ndimage

from benchmarks.bart import run_bart
from benchmarks.common import inside, load_kspace, rms, squares_held
from recon_core import Reconstruction
from recon_core.baselines import zero_filled
from recon_core.couplings.alone import Alone
from recon_core.inference.problem import build_problem
from recon_core.inputs import measured_grid
from recon_core.model.coupling import Study
from recon_core.model.likelihood import Likelihood
from recon_core.numerics.fourier import centred, to_image, to_kspace
from recon_core.settings import Settings
from recon_core.simulation import fold_over
from recon_core.simulation.kspace import complex_noise

_CENTRAL_LINES = 24
_CORNER = 12  # pixels along each side of an image's corner, which is taken to hold only noise
_BART_PENALTIES = [f"{kind}:3:0:{0.001 * 2**power:g}" for kind, power in product("WT", range(5))]


def full_likelihood(kspace: np.ndarray) -> Likelihood:
    """A full scan's white samples, with the one set of coil maps that a reconstruction would find."""
    return build_problem(Study((measured_grid(kspace),), Alone(), range(1)), Settings(map_sets=1)).members[0].likelihood


def whitened(kspace: np.ndarray) -> np.ndarray:
    """The scan with unit noise in each real part, judged by the corners of its coil images."""
    corners = np.roll(to_image(kspace), (_CORNER, _CORNER), (1, 2))[:, : 2 * _CORNER, : 2 * _CORNER]
    samples = corners.reshape(len(kspace), -1).astype(complex)
    root = np.linalg.cholesky(samples @ samples.conj().T / samples.shape[1] / 2)
    return np.linalg.solve(root, kspace.reshape(len(kspace), -1)).reshape(kspace.shape).astype(np.complex64)


def in_band(image: np.ndarray) -> np.ndarray:
    """Without the corners of k-space, which a turn would bring into the band or out of it."""
    radius = np.hypot(*np.meshgrid(*(np.fft.fftshift(np.fft.fftfreq(size)) for size in image.shape), indexing="ij"))
    return to_image(to_kspace(image) * np.interp(radius, (0.42, 0.48), (1, 0)))


@cache
def head_and_coils(path: Path) -> tuple[np.ndarray, np.ndarray]:
    """The head alone, in units of the scan's noise, and BART's maps without their crop."""
    kspace = whitened(load_kspace(path))
    (maps,) = run_bart("ecalib -m1 -c0", kspace)
    image = np.vecdot(maps, to_image(kspace), axis=0)
    window = ndimage.uniform_filter(ndimage.maximum_filter(1.0 * inside(np.abs(image)), 7), 3)
    return in_band(image * window), maps


def folded(kspace: np.ndarray, share: float) -> np.ndarray:
    """A white scan in this share of its field of view. Rows of fewer layers get noise added, so that it stays even."""
    rows = 2 * round(share * kspace.shape[1] / 2)
    images, layers = fold_over(to_image(kspace), rows), fold_over(np.ones((kspace.shape[1], 1)), rows)
    return to_kspace(images + np.sqrt(layers.max() - layers) * complex_noise(images.shape, 1, np.random.default_rng(0)))


def kept_lines(count: int, acceleration: int, at_random: bool = False) -> np.ndarray:
    """One line in `acceleration` and the central ones; or as many lines, drawn more densely towards the centre."""
    centre = np.zeros(count, bool)
    centre[centred(_CENTRAL_LINES, count)] = True
    regular = centre | (np.arange(count) % acceleration == 0)
    if not at_random:
        return regular
    rate = (1.05 - np.abs(np.linspace(-1, 1, count))) ** 1.5
    waiting_time = np.where(centre, 0, -np.log(np.random.default_rng(0).random(count)) / rate)
    return np.argsort(np.argsort(waiting_time, kind="stable")) < regular.sum()


@dataclass(frozen=True)
class Experiment:
    """The reference is BART's ESPIRiT combination of all the data. Figures are taken inside the object."""

    kspace: np.ndarray  #: white and fully sampled, axes (coil, ky, kx)
    lines: np.ndarray  #: those that are kept
    sets: int = 1  #: of maps, for the reference and for BART

    @cached_property
    def reference(self) -> np.ndarray:
        maps = run_bart(f"ecalib -m{self.sets}", self.kspace)
        return np.linalg.norm(np.einsum("scyx,cyx->syx", maps.conj(), to_image(self.kspace)), axis=0)

    @cached_property
    def _object(self) -> np.ndarray:
        return inside(self.reference)

    def _scale(self, image: np.ndarray) -> float:
        """The factor that fits the image best to the reference, since BART has units of its own."""
        return float(np.linalg.lstsq(image[self._object][:, None], self.reference[self._object])[0][0])

    def nrmse(self, image: np.ndarray) -> float:
        return rms((self._scale(image) * image - self.reference)[self._object]) / rms(self.reference[self._object])

    def figures(self, result: Reconstruction) -> dict[str, float]:
        scale, where = self._scale(result.mean), self._object
        error, std = np.abs(scale * result.mean - self.reference), scale * result.std
        departure = np.abs(self.reference - ndimage.median_filter(self.reference, 5))
        detail, held = where & (departure > np.quantile(departure[where], 0.95)), error < 1.645 * std
        regions = {
            f"{size}×{size}": float(squares_held(result, self.reference / scale, where, size).mean())
            for size in (() if result.samples is None else (3, 7, 15))
        }
        return regions | {
            "nrmse": self.nrmse(result.mean),
            "coverage": float(held[where].mean()),
            "detail": float(held[detail].mean()),
            "correlation, object": float(np.corrcoef(error[where], std[where])[0, 1]),
            "correlation, image": float(np.corrcoef(error.ravel(), std.ravel())[0, 1]),
        }

    def zero_filled_nrmse(self) -> float:
        return self.nrmse(np.abs(zero_filled(self.kspace, self.lines)))

    def best_bart_nrmse(self) -> float:
        """The least error of `bart pics` over wavelet and TV penalties of five weights each."""
        measured = self.kspace * self.lines[:, None]
        maps = run_bart(f"ecalib -m{self.sets}", measured)
        images = (run_bart(f"pics -S -i100 -R {penalty}", measured, maps)[:, 0] for penalty in _BART_PENALTIES)
        return min(self.nrmse(np.linalg.norm(image, axis=0)) for image in images)
