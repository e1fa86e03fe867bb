"""From a sequence and a scan's labels to the header, and to the counters, flags and geometry of each acquisition."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import ismrmrd
import numpy as np
from ismrmrd import xsd

from gadgets.formats.headers import limit, space
from gadgets.formats.pulseq import fit, frames
from gadgets.formats.pulseq.places import order_of_axes, places_of, seen_along
from gadgets.formats.pulseq.ranks import dense, distinct_within, rank_within
from gadgets.formats.pulseq.sequence import Sequence
from gadgets.formats.pulseq.signal import Signal
from gadgets.mrd.limits import Limits
from recon_core.errors import ReconError
from recon_core.findings import Finding

_SAME_PLACE = 1e-5  # m
_USUAL_VIEW = np.array([0.256, 0.256, 0.005])  # m, where neither the sequence nor the scan gives one
_AXES = ("readout", "phase", "slice")


class Labels(NamedTuple):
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
    has_positions: bool  #: its slices have positions of their own

    def of(self, chosen: np.ndarray) -> Labels:
        return Labels(*(column[chosen] for column in self[:-1]), self.has_positions)  # type: ignore[call-arg]


class Plan:
    """`labels` may cover several runs of the sequence. `view` is the scan's field of view in m, for want of another."""

    def __init__(self, sequence: Sequence, labels: Labels, view: np.ndarray) -> None:
        self._sequence, self._all = sequence, _runs(sequence.readouts, len(labels.line))
        stated = sequence.length("FOV", 3)
        view = np.where(view > 0, view, _USUAL_VIEW)
        view = view if stated is None else np.where(stated > 0, stated, view)
        self._flags = np.zeros(len(self._all), int)  # the one that leaves a readout out
        self._flags[frames.is_navigator(self._all, view)] = ismrmrd.ACQ_IS_NAVIGATION_DATA
        self._flags[frames.is_noise(self._all)] = ismrmrd.ACQ_IS_NOISE_MEASUREMENT
        used = np.flatnonzero((self._flags == 0) & ~labels.is_service)
        if not len(used):
            raise ReconError("it has no readout under a gradient after an excitation, so it makes no image")

        self._order = order_of_axes(self._all[used], view)
        self.view = view[self._order]
        self._signs = _signs_of(labels.of(used), self._all[used], self._order)
        self._readouts = seen_along(self._all[used], self._order, np.ones(3) if self._signs is None else self._signs)
        self._places = places_of(self._readouts, self.view)
        if (corrects := frames.is_phase_correction(self._readouts, self._places)).any():
            self._flags[used[corrects]] = ismrmrd.ACQ_IS_PHASECORR_DATA
            used, self._readouts = used[~corrects], self._readouts[~corrects]
            self._places = places_of(self._readouts, self.view)
        Limits().check_matrix([axis.size for axis in self._places.axes])
        self._used, self._labels = used, labels.of(used)
        self._rows = np.full(len(self._all), -1)
        self._rows[used] = np.arange(len(used))
        self._number()

    def _number(self) -> None:
        labels, readouts, places = self._labels, self._readouts, self._places
        slices = dense(labels.slice, np.rint(readouts["offset"] / _SAME_PLACE)[:, ::-1])
        self._groups = dense(slices, *labels[3:8], labels.is_reference)
        self._frames = frames.frames_of(readouts, places, self._groups, self.view)
        counters = {
            "slice": slices,
            "contrast": dense(labels.contrast, self._frames.contrast),
            "set": labels.set,
            "phase": labels.phase,
            "repetition": dense(labels.repetition, self._frames.repetition),
        }
        self._images = dense(*counters.values())
        repeats = rank_within(dense(self._images, self._frames.place, labels.is_reference, labels.average))
        shots = rank_within(dense(self._images, places.axes[2].steps, labels.is_reference))
        is_on_grid = places.has_rows
        self._counters = counters | {
            "average": dense(labels.average, repeats) * is_on_grid,
            "segment": rank_within(dense(readouts["excitation"], self._images)) * is_on_grid,
            "kspace_encode_step_1": places.axes[1].steps if is_on_grid else shots,
            "kspace_encode_step_2": places.axes[2].steps,
        }
        if (name := max(self._counters, key=lambda name: self._counters[name].max())) and self._counters[
            name
        ].max() >= 2**16:
            raise ReconError(f"its counter {name} exceeds the limit of {2**16 - 1}")
        self._is_last = rank_within(self._images[::-1])[::-1] == 0

    def _points(self, row: int) -> np.ndarray:
        """In cycles per field of view."""
        points = self._sequence.points(self._used[row] % len(self._sequence.readouts))[:, self._order]
        return points * self.view * (1 if self._signs is None else self._signs)

    def check(self, samples: Callable[[int], np.ndarray], thoroughly: bool) -> None:
        """Raises `Misfit`. `samples` gives those of a readout, with axes (coil, sample)."""
        signal = Signal.of(map(samples, self._used.tolist()))
        reach = np.maximum(self._readouts["reach"].max(0) * self.view, 1)
        distances = (self._readouts["closest"] * self.view / reach).max(1)
        fit.check_encoding(signal, distances, self._images)
        if not thoroughly:
            return

        def forward(row: int) -> np.ndarray:
            kept = self.cut(self._used[row], samples(self._used[row]))[0]
            return kept[:, ::-1] if self._places.is_reversed[row] else kept

        fit.check_centre(signal, lambda row, sample: self._points(row)[sample], reach)
        fit.check_spread(signal, distances, self._images)
        fit.check_polarities(signal, self._places, self._frames, self._groups, forward)

    def by_slice(self) -> np.ndarray:
        """The readouts in an order that finishes one slice before the next."""
        return np.argsort(np.where(self._rows < 0, -1, self._counters["slice"][self._rows]), kind="stable")

    def cut(self, index: int, samples: np.ndarray) -> tuple[np.ndarray, np.ndarray | None]:
        """The samples of a readout that are kept, and their trajectory if they need one."""
        if (row := self._rows[index]) < 0:
            return samples, None
        start, stop, _ = self._places.windows[row]
        points = self._points(row)[:, : self._places.columns].astype(np.float32) if self._places.columns else None
        return np.ascontiguousarray(samples[:, start:stop]), points

    def fill(self, index: int, acquisition: ismrmrd.Acquisition) -> None:
        acquisition.sample_time_us = 1e6 * self._all["dwell"][index]
        acquisition.discard_pre = acquisition.discard_post = 0
        if self._flags[index]:
            acquisition.set_flag(int(self._flags[index]))
        if (row := self._rows[index]) < 0:
            return
        counters = acquisition.idx
        for name, values in self._counters.items():
            setattr(counters, name, values[row])
        acquisition.center_sample = self._places.windows[row, 2]
        for flag, is_set in (
            (ismrmrd.ACQ_IS_REVERSE, self._places.is_reversed),
            (ismrmrd.ACQ_LAST_IN_SLICE, self._is_last),
        ):
            if is_set[row]:
                acquisition.set_flag(flag)
        self._orient(acquisition, self._readouts["offset"][row])

    def _orient(self, acquisition: ismrmrd.Acquisition, offset: np.ndarray) -> None:
        """Pulseq's interpreter plays x, y and z against the read, phase and slice directions, unless told otherwise."""
        stated = np.array([acquisition.read_dir, acquisition.phase_dir, acquisition.slice_dir])
        is_mapped = self._signs is not None or "OrientationMapping" in self._sequence.definitions
        gradients = -(stated if is_mapped else stated[self._order])
        if not self._labels.has_positions and (self._signs is None or self._counters["slice"].max()):
            acquisition.position[:] = np.array(acquisition.position) + 1000 * offset @ gradients
        if self._signs is None:
            acquisition.read_dir[:], acquisition.phase_dir[:], acquisition.slice_dir[:] = gradients + 0.0

    def encoding(self) -> xsd.encodingType:
        axes, wanted = list(self._places.axes), self.view
        if self._sequence.length("FOV", 3) is None:  # the console's need not be the sequence's, so nothing is cut by it
            x, y, z = (axis.view for axis in axes)
            wanted = np.array([y if abs(x / y - 2) < 0.02 else x, y, z])
        if axes[2].size == 1:
            axes[2] = axes[2]._replace(view=self._thickness())
        sizes, views = zip(*(axis.cropped_to(view) for axis, view in zip(axes, wanted, strict=True)), strict=True)
        views = (*views[:2], views[2] if axes[2].size > 1 else axes[2].view)
        centres = {"kspace_encode_step_1": axes[1].centre, "kspace_encode_step_2": axes[2].centre}
        limits = {
            name.replace("encode", "encoding"): limit(values.max(), centres.get(name, 0))
            for name, values in self._counters.items()
        }
        return xsd.encodingType(
            encodedSpace=space([axis.size for axis in axes], [round(1000 * axis.view, 2) for axis in axes]),
            reconSpace=space(sizes, [round(1000 * view, 2) for view in views]),
            encodingLimits=xsd.encodingLimitsType(**limits),
            trajectory=xsd.trajectoryType(self._places.kind),
        )

    def _thickness(self) -> float:
        """A sequence of several slices may give the depth of them all as its field of view."""
        stated = self._sequence.length("SliceThickness", 1)
        if stated is not None and stated[0]:
            return float(stated[0])
        gaps = np.diff(np.unique(self._readouts["offset"][:, 2]))
        return float(min(self.view[2], *gaps[gaps > _SAME_PLACE], np.inf))

    def contrast(self) -> xsd.sequenceParametersType:
        """The echo time of each contrast is that of its readout nearest to the centre of k-space."""
        readouts, contrasts = self._readouts, self._counters["contrast"]
        distances = np.linalg.norm((readouts["first"] + readouts["last"])[:, 1:] * self.view[1:], axis=1)
        order = np.lexsort((distances * self._places.has_rows, contrasts))
        central = readouts[order[np.unique(contrasts[order], return_index=True)[1]]]
        intervals = np.diff(np.unique(readouts["excited"][self._counters["slice"] == 0]))
        return xsd.sequenceParametersType(
            TR=[round(1000 * float(np.median(intervals)), 3)] if len(intervals) else [],
            TE=[round(1000 * float(time), 3) for time in frames.echo_times(central)],
            flipAngle_deg=[round(float(central["flip_angle"][0]), 1)],
            sequence_type="SpinEcho" if central["is_refocused"][0] else "GradientEcho",
        )

    def findings(self) -> list[Finding]:
        found, readouts = [], self._readouts
        axes = [] if self._signs is None else [name for name, sign in zip(_AXES, self._signs, strict=True) if sign > 0]
        axes = [name for name in axes if name != "slice" or self._places.axes[2].size > 1]
        if axes and "OrientationMapping" not in self._sequence.definitions:
            text = (
                "The scan's labels were followed, as the console does. Under the default orientation mapping of "
                f"Pulseq's interpreter, its gradients mirror the image along the {' and '.join(axes)} direction."
            )
            found.append(Finding.of("labels-followed", text))
        echoes = distinct_within(dense(readouts["excitation"], self._images), self._frames.place)
        if (
            self._places.kind in ("cartesian", "radial")
            and np.median(echoes) > 1
            and not readouts["is_refocused"].any()
        ):
            text = (
                f"The {echoes.max()} gradient echoes of each excitation fill one k-space. Their differences in phase, "
                "by off-resonance or by their direction, are not modelled. They can leave ringing or ghosts that the "
                "uncertainty map does not show."
            )
            found.append(Finding.of("echoes-merged", text))
        return found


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
