"""Which readouts of a sequence make images, along which axes, and under which counters."""

from __future__ import annotations

from dataclasses import dataclass, fields

import ismrmrd
import numpy as np

from gadgets.formats.pulseq import frames
from gadgets.formats.pulseq.places import order_of_axes, places_of, seen_along
from gadgets.formats.pulseq.ranks import dense, rank_within
from gadgets.formats.pulseq.sequence import Sequence
from gadgets.mrd.fields import LARGEST_COUNT
from gadgets.mrd.limits import LimitError, Limits
from recon_core.errors import ReconError

SAME_PLACE = 1e-5  #: m, between two slices
_USUAL_VIEW = np.array([0.256, 0.256, 0.005])  # m, where neither the sequence nor the scan gives one


@dataclass(frozen=True)
class Labels:
    """What the scan says of each readout. The counters are zero if it has no labels."""

    line: np.ndarray
    partition: np.ndarray
    slice: np.ndarray
    contrast: np.ndarray
    set: np.ndarray
    phase: np.ndarray
    repetition: np.ndarray
    average: np.ndarray
    is_reversed: np.ndarray
    is_reference: np.ndarray
    is_service: np.ndarray
    position: np.ndarray  #: axes (readout, 3)

    def of(self, chosen: np.ndarray) -> Labels:
        return Labels(*(getattr(self, column.name)[chosen] for column in fields(self)))


class Plan:
    """An index counts all the scan's readouts, and a row those that are `used` for an image or its coil maps.

    `labels` may cover several runs of the sequence. `view` is the scan's field of view in m, for want of another.
    """

    def __init__(self, sequence: Sequence, labels: Labels, view: np.ndarray) -> None:
        self.sequence, self.all = sequence, _runs(sequence.readouts, len(labels.line))
        stated, view = sequence.length("FOV", 3), np.where(view > 0, view, _USUAL_VIEW)
        view = view if stated is None else np.where(stated > 0, stated, view)
        self.flags = np.zeros(len(self.all), int)  #: by index: the one that leaves a readout out
        self.flags[frames.is_navigator(self.all, view)] = ismrmrd.ACQ_IS_NAVIGATION_DATA
        self.flags[frames.is_noise(self.all)] = ismrmrd.ACQ_IS_NOISE_MEASUREMENT
        used = np.flatnonzero((self.flags == 0) & ~labels.is_service)
        if not len(used):
            raise ReconError("it has no readout under a gradient after an excitation, so it makes no image")

        self.order = order_of_axes(self.all[used], view)
        self.view = view[self.order]
        signs = _signs_of(labels.of(used), self.all[used], self.order)
        self.follows_labels, self.signs = signs is not None, np.ones(3) if signs is None else signs
        self.readouts = seen_along(self.all[used], self.order, self.signs)
        self.places = places_of(self.readouts, self.view)
        if (corrects := frames.is_phase_correction(self.readouts, self.places)).any():
            self.flags[used[corrects]] = ismrmrd.ACQ_IS_PHASECORR_DATA
            used, self.readouts = used[~corrects], self.readouts[~corrects]
            self.places = places_of(self.readouts, self.view)
        Limits().check_matrix([axis.size for axis in self.places.axes])
        self.used, self.labels = used, labels.of(used)
        self._number()
        if self.places.kind == "epi":  # those that every train repeats have passed for navigators of motion
            is_echo = self.all["span"][:, self.order[0]] > 0.5 * self.readouts["span"][:, 0].max()
            self.flags[is_echo & (self.flags == ismrmrd.ACQ_IS_NAVIGATION_DATA)] = ismrmrd.ACQ_IS_PHASECORR_DATA

    def _number(self) -> None:
        labels, readouts, places = self.labels, self.readouts, self.places
        slices = dense(labels.slice, np.rint(readouts["offset"] / SAME_PLACE)[:, ::-1])
        others = labels.contrast, labels.set, labels.phase, labels.repetition, labels.average, labels.is_reference
        self.groups = dense(slices, *others)
        self.frames = frames.frames_of(readouts, places, self.groups, self.view)
        counters = {
            "slice": slices,
            "contrast": dense(labels.contrast, self.frames.contrast),
            "set": labels.set,
            "phase": labels.phase,
            "repetition": dense(labels.repetition, self.frames.repetition),
        }
        self.images = dense(*counters.values())
        repeats = rank_within(dense(self.images, self.frames.place, labels.is_reference, labels.average))
        shots = rank_within(dense(self.images, places.axes[2].steps, labels.is_reference))
        self.counters = counters | {
            "average": dense(labels.average, repeats) * places.has_rows,
            "segment": rank_within(dense(readouts["excitation"], self.images)) * places.has_rows,
            "kspace_encode_step_1": places.axes[1].steps if places.has_rows else shots,
            "kspace_encode_step_2": places.axes[2].steps,
        }
        for name, values in self.counters.items():
            if values.max() > LARGEST_COUNT:
                raise LimitError(f"its counter {name} exceeds the limit of {LARGEST_COUNT}")

    @property
    def is_remapped(self) -> bool:
        """Whether the sequence asks the interpreter for another mapping of its axes than the default."""
        return "OrientationMapping" in self.sequence.definitions

    def points(self, row: int) -> np.ndarray:
        """Axes (sample, 3), in cycles per field of view."""
        return self.points_at(self.used[row])

    def points_at(self, index: int) -> np.ndarray:
        """The same of any readout."""
        return self.sequence.points(index % len(self.sequence.readouts))[:, self.order] * self.view * self.signs

    def slice_at(self, index: int) -> int:
        """The slice that lies nearest to what was excited for any readout."""
        distances = np.linalg.norm(self.readouts["offset"] - self.all["offset"][index][self.order], axis=1)
        later = self.used >= index
        return int(self.counters["slice"][np.lexsort((~later, distances.round(5)))[0]])

    def kept(self, row: int, samples: np.ndarray) -> np.ndarray:
        """Of a readout's samples (coil, sample)."""
        start, stop, _ = self.places.windows[row]
        return np.ascontiguousarray(samples[:, start:stop])


def _runs(readouts: np.ndarray, count: int) -> np.ndarray:
    """Of the sequence, one after another."""
    runs, run = np.tile(readouts, count // len(readouts)), np.arange(count) // len(readouts)
    runs["excitation"] += run * (readouts["excitation"].max() + 1) * (runs["excitation"] >= 0)
    for name in ("start", "excited"):
        runs[name] += run * readouts["start"].max()
    return runs


def _signs_of(labels: Labels, readouts: np.ndarray, order: list[int]) -> np.ndarray | None:
    """The signs of k under which the labels number it, or None if they number no grid."""
    chosen = ~labels.is_reference | labels.is_reference.all()
    first, last = (readouts[end][chosen][:, order] for end in ("first", "last"))
    signs = [1 if (last[0, 0] < first[0, 0]) == labels.is_reversed[chosen][0] else -1]
    for counter, k in ((labels.line[chosen], first[:, 1]), (labels.partition[chosen], first[:, 2])):
        signs.append(np.corrcoef(counter, k)[0, 1] if np.ptp(counter) and np.ptp(k) else 0)
    is_straight = np.ptp(last[:, 1] - first[:, 1]) < 0.1 * np.ptp(first[:, 1])
    return np.where(np.array(signs) > 0, 1.0, -1.0) if is_straight and abs(signs[1]) > 0.999 else None
