"""Sampling masks: bool, axes (ky, kx), centred on index n // 2."""

from collections.abc import Callable

import numpy as np

from recon_core.errors import ReconError
from recon_core.numerics.fourier import centred

Shape = tuple[int, int]

#: Random masks sample with a probability of (1 - distance from the origin) ** power, shifted to give the ratio.
_DENSITY_POWER = 8.0


def sampling_mask(kind: str, shape: Shape, ratio: float, *, centre: int = 0, seed: int = 0) -> np.ndarray:
    """A mask that holds the fraction `ratio` of k-space, to the nearest sample or whole line.

    `kind` is one of `MASK_KINDS`:

    - "random": single samples at random, denser towards the origin (the paper's 2-D random);
    - "cartesian": whole lines at random, denser towards the origin;
    - "radial": the grid points on evenly turned spokes (pseudo-radial), with the first spoke's angle drawn;
    - "uniform": whole lines, as evenly spread as the ratio allows.

    `centre` is the width of a fully sampled block at the origin: whole lines in the line masks, a square in the
    others. It counts towards the ratio. The origin itself is always sampled.
    """
    if kind not in _BUILDERS:
        raise ReconError(f"the mask must be one of {', '.join(_BUILDERS)}, not {kind!r}")
    if not 0 < ratio <= 1:
        raise ReconError(f"the sampled fraction of k-space must be above 0 and at most 1, not {ratio:g}")
    mask = _BUILDERS[kind](shape, ratio, centre, np.random.default_rng(seed))
    return np.broadcast_to(mask, shape).copy()


def regular_lines_mask(shape: Shape, acceleration: int, *, centre: int = 24, offset: int = 0) -> np.ndarray:
    """A mask of one line in `acceleration`, counted from the origin plus `offset`, and of `centre` central lines."""
    if acceleration < 1:
        raise ReconError(f"the acceleration must be at least 1, not {acceleration}")
    lines = (np.arange(shape[0]) - shape[0] // 2 - offset) % acceleration == 0
    lines[centred(min(centre, shape[0]), shape[0])] = True
    return np.broadcast_to(lines[:, None], shape).copy()


def kept_lines(count: int, acceleration: int, centre: int, at_random: bool = False, seed: int = 0) -> np.ndarray:
    """Which of `count` lines retrospective undersampling keeps: a scanner's pattern, or as many lines at random."""
    mask = regular_lines_mask((count, 1), acceleration, centre=centre)
    if at_random:
        mask = sampling_mask("cartesian", (count, 1), float(mask.mean()), centre=min(centre, count), seed=seed)
    return mask[:, 0]


def _block_and_count(shape: Shape, ratio: float, centre: int) -> tuple[np.ndarray, int]:
    """The block that must be sampled, and how many points the whole mask holds. Lines are a shape of (ky, 1)."""
    block = np.zeros(shape, bool)
    block[tuple(centred(min(max(centre, 1), size), size) for size in shape)] = True
    count = max(round(ratio * block.size), 1)
    if block.sum() > count:
        raise ReconError(
            f"a fully sampled centre of {centre} takes {block.mean():.1%} of k-space, more than the {ratio:.1%} asked"
        )
    return block, count


def _offsets(shape: Shape) -> tuple[np.ndarray, np.ndarray]:
    """(ky, kx) from the origin, with the edges of k-space at ±1."""
    ky, kx = ((np.arange(size) - size // 2) / (size / 2) for size in shape)
    return ky[:, None], kx[None, :]


def _first(priority: np.ndarray, count: int) -> np.ndarray:
    """True at the `count` lowest values."""
    mask = np.zeros(priority.size, bool)
    mask[np.argsort(priority, axis=None, kind="stable")[:count]] = True
    return mask.reshape(priority.shape)


def _random_points(shape: Shape, ratio: float, centre: int, generator: np.random.Generator) -> np.ndarray:
    """Polynomial variable density after Lustig, Donoho and Pauly (2007), with an exact count."""
    block, count = _block_and_count(shape, ratio, centre)
    distance = np.hypot(*_offsets(shape))
    closeness = 1 - distance / (distance.max() + 1e-9)
    power = _DENSITY_POWER
    while power < 1e3 and np.sum(closeness**power) > 0.9 * count:  # leave a tenth or more for a uniform floor
        power *= 1.05
    return _first(np.where(block, -np.inf, generator.random(shape) - closeness**power), count)


def _random_lines(shape: Shape, ratio: float, centre: int, generator: np.random.Generator) -> np.ndarray:
    return _random_points((shape[0], 1), ratio, centre, generator)


def _uniform_lines(shape: Shape, ratio: float, centre: int, generator: np.random.Generator) -> np.ndarray:
    mask, count = _block_and_count((shape[0], 1), ratio, centre)
    free = np.flatnonzero(~mask)
    missing = count - int(mask.sum())
    mask[free[((np.arange(missing) + generator.random()) * len(free) / max(missing, 1)).astype(int)]] = True
    return mask


def _spokes(shape: Shape, spokes: int, turn: float) -> np.ndarray:
    """One grid point per row or column on each of `spokes` lines through the origin, out to the edges."""
    angles = np.pi * (np.arange(spokes) + turn) / spokes
    direction = np.stack([np.sin(angles) * shape[0], np.cos(angles) * shape[1]])
    steps = np.arange(-max(shape), max(shape) + 1)
    rows, columns = np.rint((direction / np.abs(direction).max(0))[..., None] * steps).astype(int)
    rows, columns = rows + shape[0] // 2, columns + shape[1] // 2
    inside = (rows >= 0) & (rows < shape[0]) & (columns >= 0) & (columns < shape[1])
    mask = np.zeros(shape, bool)
    mask[rows[inside], columns[inside]] = True
    return mask


def _radial(shape: Shape, ratio: float, centre: int, generator: np.random.Generator) -> np.ndarray:
    """The fewest spokes that reach the count, less their outermost points."""
    block, count = _block_and_count(shape, ratio, centre)
    turn = generator.random()
    for spokes in range(max((count - int(block.sum())) // max(shape), 1), 4 * max(shape) + 1):
        on_spoke = _spokes(shape, spokes, turn)
        if np.sum(on_spoke | block) >= count:
            break
    return _first(np.where(block, -np.inf, np.hypot(*_offsets(shape)) + 2 * ~on_spoke), count)


_BUILDERS: dict[str, Callable[[Shape, float, int, np.random.Generator], np.ndarray]] = {
    "random": _random_points,
    "cartesian": _random_lines,
    "radial": _radial,
    "uniform": _uniform_lines,
}
MASK_KINDS = tuple(_BUILDERS)
