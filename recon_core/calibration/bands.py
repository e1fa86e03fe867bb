"""Which slices were excited together, and how far they were shifted against each other (CAIPI), from the data."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from recon_core.calibration.ghosts.aliasing import Aliasing
from recon_core.errors import ReconError
from recon_core.model.line_phases import phasors
from recon_core.numerics.fourier import transform_matrix

SHAPE = (48, 12)
_SHIFTS, _RARE_SHIFTS = (0.0, 1 / 2, 1 / 3, 1 / 4), (1 / 5, 2 / 5, 1 / 6)  # and one over the number of bands
#: In the −log likelihood of a pixel: by how much the best account must beat the next, and a usual one be beaten.
_CLEARLY = 0.5
_UNUSUAL = 2.0  # the handicap of a group that is not evenly spaced, since neighbouring slices pass for each other
_PARALLEL, _MOST_PARALLEL = 0.98, 0.5  # the squared cosine of two pixels' coil values; and their share of the signal
_UNSURE = "the scan seems to be simultaneous multi-slice (multiband), but"


class Excitation(NamedTuple):
    """Slices that were excited together."""

    slices: tuple[int, ...]  #: in the order of their positions
    shift: float = 0.0  #: of each against the one before, as a share of the accelerated field of view
    unshifted: int = 0  #: the index of the one that stays in its place

    def turns(self, is_measured: np.ndarray) -> np.ndarray:
        """In radians, axes (slice, row). Each measured row turns a slice further, from 0 at the centre of k-space."""
        rows = np.flatnonzero(is_measured)
        central = rows[np.argmin(np.abs(rows - len(is_measured) // 2 + 0.25))]
        steps = np.rint((np.arange(len(is_measured)) - central) / usual_gap(is_measured))
        cycles = np.outer(self.shift * (np.arange(len(self.slices)) - self.unshifted), steps)
        return 2 * np.pi * (cycles - np.rint(cycles))


def usual_gap(is_measured: np.ndarray) -> int:
    gaps = np.diff(np.flatnonzero(is_measured))
    return int(np.bincount(gaps).argmax()) if len(gaps) else 1


class BandSearch:
    """`parts` numbers the rows of the scan that share their phase, and is −1 where a row is unmeasured."""

    def __init__(self, samples: np.ndarray, parts: np.ndarray, references: Mapping[int, np.ndarray]) -> None:
        """The k-spaces are white, centred and of one field of view."""
        self._model, self._numbers = Aliasing.of(samples, list(references.values()), SHAPE), list(references)
        self._is_measured = parts >= 0
        masks = (self._model.central(parts == part) for part in np.unique(parts[self._is_measured]))
        self._parts = [rows for rows in masks if rows.any()]
        self._known: dict[tuple[tuple[int, ...], bytes], tuple[float, Excitation]] = {}
        self._unusual: set[tuple[int, ...]] = set()

    def best(self, own: int, groups: Mapping[tuple[int, ...], bool], stated: float | None = None) -> Excitation:
        """The likeliest. Raises ReconError if another is nearly as likely, or if its slices cannot be separated.

        `own` is the slice under which the lines came. `groups` are the candidates that hold it, the likeliest first,
        and whether scanners form such a group. A `stated` shift wins where the data cannot tell.
        """
        self._unusual = {group for group, is_usual in groups.items() if not is_usual}
        for group in groups:
            for shift in _shifts(len(group), stated):
                self._surprise(Excitation(group, shift, group.index(own)))
        leader = min(self._known.values())[1]
        for shift in _shifts(len(leader.slices), stated, _RARE_SHIFTS * (stated is None)):
            self._surprise(leader._replace(shift=shift))
        for shift in _shifts(len(leader.slices), stated, _SHIFTS * (stated is None)):
            for unshifted in range(len(leader.slices)):
                self._surprise(Excitation(leader.slices, shift, unshifted))
        least, best = min(self._known.values())
        near = [one for surprise, one in self._known.values() if surprise < least + _CLEARLY]
        group = next(group for group in groups if any(one.slices == group for one in near))
        if group != next(iter(groups)) and any(one.slices != group for one in near):
            raise ReconError(f"{_UNSURE} the data do not show which slices were excited together")
        near = [one for one in near if one.slices == group]
        is_stated = [stated is not None and abs(_wrapped(one.shift - stated)) < 1e-6 for one in near]
        best = near[is_stated.index(True)] if any(is_stated) else near[0]
        self._check_separable(best)
        if len(near) > 1 and not any(is_stated):
            raise ReconError(f"{_UNSURE} the data do not show how far its slices are shifted against each other")
        return best

    def _surprise(self, excitation: Excitation) -> None:
        """Accounts that differ only by a phase of each part are the same, since those phases are estimated later."""
        turns = self._model.central(excitation.turns(self._is_measured))
        marks = np.concatenate([phasors(turns[:, rows] - turns[:, rows][:, :1]) for rows in self._parts], axis=1)
        key = excitation.slices, (marks.round(3) + 0).tobytes()
        if key not in self._known:
            indices = [self._numbers.index(number) for number in excitation.slices]
            each = [self._model.surprise(rows, indices, turns, usual_gap(rows)) for rows in self._parts]
            self._known[key] = float(np.mean(each)) + _UNUSUAL * (excitation.slices in self._unusual), excitation

    def _check_separable(self, excitation: Excitation) -> None:
        """The coils must see the slices differently where they lie on each other."""
        images = self._model.references[[self._numbers.index(number) for number in excitation.slices]]
        gap, waves = usual_gap(self._is_measured), transform_matrix(images.shape[1])
        steps, parallel, total = np.arange(len(waves)) - len(waves) // 2, 0.0, 1e-30
        for first, second in zip(*np.triu_indices(len(images), 1), strict=True):
            shift = (waves.conj().T * phasors(2 * np.pi * excitation.shift * (second - first) * steps / gap)) @ waves
            pair = images[first], np.tensordot(shift, images[second], 1)
            both = np.square(np.abs(pair[0])).sum(2) * np.square(np.abs(pair[1])).sum(2)
            alike = np.square(np.abs(np.vecdot(*pair))) > _PARALLEL * both
            parallel, total = parallel + np.sqrt(both[alike]).sum(), total + np.sqrt(both).sum()
        if parallel > _MOST_PARALLEL * total:
            raise ReconError(
                "the scan is simultaneous multi-slice (multiband), and its slices cannot be separated: the coils see "
                "them alike where they lie on each other"
            )


def _wrapped(shift: float) -> float:
    return shift - round(shift)


def _shifts(bands: int, stated: float | None, others: Sequence[float] = _SHIFTS) -> list[float]:
    """Each with both signs, since even a header's depends on conventions."""
    sizes = [*[_wrapped(stated or 0.0)] * (stated is not None), *others, 1 / bands] if bands > 1 else [0.0]
    return [sign * size + 0.0 for size in sizes for sign in (1, -1)]
