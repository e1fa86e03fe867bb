"""The images to train on, by subject, and the stream of random patches that they give."""

from __future__ import annotations

import math
from collections import defaultdict, deque
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from recon_core.calibration.calibrate import calibrate
from recon_core.checks.inspection import inspect
from recon_core.couplings.alone import Alone
from recon_core.errors import ReconError
from recon_core.model.coupling import Study
from recon_core.model.image import to_parts
from recon_core.model.measurement import Measurement
from recon_core.settings import Settings
from recon_core.training.examples import SMALLEST, Random, from_magnitude, log_uniform, patch, phantom, tissue_mean

#: Every training image has white noise of this deviation, in units of σ. It keeps the energy's curvature bounded.
FLOOR = 0.9
_SIGNAL_RANGE = (5.0, 300.0)  # of the tissue's mean, in units of σ
_PHANTOM_SHARE = 0.08
_PATCHES_PER_EXAMPLE, _KEPT_EXAMPLES = 16, 400
_HELD_OUT_STRIDE = 7


@dataclass(frozen=True, eq=False)
class Picture:
    """One slice (y, x): a magnitude image, or the complex image of a scan."""

    values: np.ndarray
    subject: str
    collection: str  #: such as the file that it came from; each collection is drawn equally often
    noise: float = 0.0  #: σ of a complex image, in its own units

    def __post_init__(self) -> None:
        if self.values.ndim != 2 or min(self.values.shape) < SMALLEST:
            raise ReconError(f"a slice must be {SMALLEST}×{SMALLEST} or more, not {self.values.shape}")
        if self.values.dtype.kind not in "iufc" or not np.isfinite(self.values).all():
            raise ReconError("a slice holds values that are not finite numbers")

    @classmethod
    def of_scan(cls, measurement: Measurement, subject: str, collection: str) -> Picture:
        """The image of a fully sampled Cartesian slice, under the coil maps that a reconstruction would use."""
        (inspection,) = inspect(Study((measurement,), Alone(), range(1)), Settings())
        calibration = calibrate(inspection.measurement, inspection.covariance, None, 1)
        if (share := np.mean(calibration.encoding.weights > 0)) < 0.9:
            raise ReconError(f"training needs fully sampled scans, and this one holds {share:.0%}")
        noise = 1 / math.sqrt(calibration.encoding.weights.mean())
        return cls(calibration.encoding.adjoint(calibration.kspace)[0], subject, collection, noise)

    @property
    def is_empty(self) -> bool:
        """Whether it shows too little to learn from, as the end slices of a volume do."""
        values = np.abs(self.values[::2, ::2])
        return bool(np.mean(values > 0.05 * values.max()) < 0.05)


def held_out_subjects(pictures: Sequence[Picture]) -> list[str]:
    """Every seventh subject by name; of fewer than seven, the last; of one, none."""
    subjects = sorted({picture.subject for picture in pictures})
    return subjects[_HELD_OUT_STRIDE - 1 :: _HELD_OUT_STRIDE] or subjects[1:][-1:]


class Patches:
    """Draws squares of complex images in units of σ, at random signal levels."""

    def __init__(
        self, pictures: Sequence[Picture], random: Random, patches_per_example: int = _PATCHES_PER_EXAMPLE
    ) -> None:
        collections = defaultdict(list)
        for picture in pictures:
            collections[picture.collection].append(picture)
        self._collections, self._random = list(collections.values()), random
        self._examples: deque[tuple[np.ndarray, float]] = deque(maxlen=_KEPT_EXAMPLES if patches_per_example > 1 else 1)
        self._drawn, self._patches_per_example = 0, patches_per_example

    def _example(self) -> tuple[np.ndarray, float]:
        """An image, and its own noise over its tissue's mean."""
        random = self._random
        if random.random() < _PHANTOM_SHARE:
            return from_magnitude(phantom(random), random), 0.0
        collection = self._collections[random.integers(len(self._collections))]
        picture = collection[random.integers(len(collection))]
        if picture.noise:
            return picture.values, picture.noise / tissue_mean(picture.values)
        return from_magnitude(np.abs(picture.values), random), 0.0

    def draw(self, side: int) -> tuple[np.ndarray, np.ndarray]:
        """A patch in parts (1, part, x, y), and the noise in it that was added to reach FLOOR."""
        random = self._random
        if self._drawn % self._patches_per_example == 0:
            self._examples.append(self._example())
        self._drawn += 1
        example, own_noise = self._examples[random.integers(len(self._examples))]
        signal = min(log_uniform(random, *_SIGNAL_RANGE), 0.5 * FLOOR / max(own_noise, 1e-9))
        clean = to_parts(signal * patch(example, side, random)[None], 2)
        added = math.sqrt(FLOOR**2 - (signal * own_noise) ** 2)
        normals = random.standard_normal(clean.shape, np.float32)
        return clean + added * normals, normals / added
