"""The three data sets: the noisy phantom, single-coil brains, and measured multi-coil k-space."""

from __future__ import annotations

import math
from pathlib import Path

import numpy as np

from benchmarks.common import load_kspace
from benchmarks.paper.methods import Outcome, compare
from benchmarks.scoring import full_likelihood
from recon_core.numerics.fourier import to_image, to_kspace
from recon_core.simulation import noisy_shepp_logan, sampling_mask, shepp_logan
from recon_core.simulation.kspace import complex_noise

RATIOS = {"random": (5, 10, 20, 30, 40), "cartesian": (10, 20, 30, 40, 50), "radial": (10, 20, 30, 40, 50)}
BRAINS = Path("t1", "studyforrest_50.npz")  #: in the data folder
MULTI_COIL = ("brain_cimax_16ch", "brain_espirit_8ch", "brain_chiew_16ch")
_SHAPE = (256, 256)
_ONE_COIL = np.ones((1, *_SHAPE), np.complex64)
BRAIN_NOISE = 2.0  # the paper states none; a sampler needs some


def phantom(kind: str, percent: int, steps: int) -> dict[str, Outcome]:
    kspace, mask = to_kspace(noisy_shepp_logan(_SHAPE))[None], sampling_mask(kind, _SHAPE, percent / 100)
    return compare(shepp_logan(_SHAPE), kspace, mask, _ONE_COIL, math.sqrt(20), steps, ("adaptive", "piecewise"))


def scored_brains(count: int) -> list[int]:
    """Evenly spread over the 50."""
    return [50 * (2 * index + 1) // (2 * count) for index in range(count)]


def brain_scan(kind: str, percent: int, path: Path, index: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The truth, its noisy k-space, and the mask."""
    truth = np.load(path)["images"][index].astype(np.float32)
    kspace = to_kspace(truth) + complex_noise(_ONE_COIL.shape, BRAIN_NOISE, np.random.default_rng(index))
    return truth, kspace, sampling_mask(kind, _SHAPE, percent / 100, seed=index)


def brain(kind: str, percent: int, steps: int, path: Path, index: int) -> dict[str, Outcome]:
    return compare(*brain_scan(kind, percent, path, index), _ONE_COIL, BRAIN_NOISE, steps, ("adaptive",))


def multi_coil(path: Path, steps: int) -> dict[str, Outcome]:
    """Every method gets the same whitened data and maps, which come from the 24×24 centre that the mask keeps."""
    likelihood = full_likelihood(load_kspace(path))
    maps, kspace = likelihood.encoding.maps[0], likelihood.samples
    truth, shape = np.abs((maps.conj() * to_image(kspace)).sum(0)), kspace.shape[1:]
    mask = sampling_mask("random", shape, 0.2, centre=24)
    return compare(truth, kspace, mask, maps, None, steps, ("adaptive",))
