"""Gives the lines of a Pulseq scan the counters, flags, trajectory and geometry of its plan."""

from __future__ import annotations

import ismrmrd
import numpy as np

from gadgets.formats.pulseq.plan import Plan
from gadgets.formats.pulseq.ranks import rank_within
from gadgets.mrd.fields import flag_bits

_REPLACED = flag_bits(ismrmrd.ACQ_IS_REVERSE, ismrmrd.ACQ_FIRST_IN_SLICE, ismrmrd.ACQ_LAST_IN_SLICE)


class Placer:
    def __init__(self, plan: Plan) -> None:
        self._plan = plan
        self._rows = np.full(len(plan.all), -1)  # by index
        self._rows[plan.used] = np.arange(len(plan.used))
        self._is_last = rank_within(plan.images[::-1])[::-1] == 0
        is_lone_labelled_slice = plan.follows_labels and not plan.counters["slice"].any()
        self._has_positions = is_lone_labelled_slice or np.ptp(plan.labels.position, axis=0).any()

    def by_slice(self) -> np.ndarray:
        """The readouts in an order that finishes one slice before the next. EPI keeps its own, for its navigators."""
        if self._plan.places.kind == "epi":
            return np.arange(len(self._rows))
        return np.argsort(np.where(self._rows < 0, -1, self._plan.counters["slice"][self._rows]), kind="stable")

    def placed(self, index: int, line: ismrmrd.Acquisition) -> ismrmrd.Acquisition:
        """From the readout as the scanner recorded it."""
        plan, places, row = self._plan, self._plan.places, self._rows[index]
        line.sample_time_us, line.discard_pre, line.discard_post = 1e6 * plan.all["dwell"][index], 0, 0
        line.flags &= ~_REPLACED
        if plan.flags[index]:
            line.set_flag(int(plan.flags[index]))
        if row < 0:
            is_navigator = places.kind == "epi" and line.is_flag_set(ismrmrd.ACQ_IS_PHASECORR_DATA)
            return self._navigator(index, line) if is_navigator else line
        head, samples = line.getHead(), plan.kept(row, line.data)
        head.number_of_samples, head.trajectory_dimensions = samples.shape[1], places.columns
        head.center_sample = places.windows[row, 2]
        for name, values in plan.counters.items():
            setattr(head.idx, name, values[row])
        head.flags |= int(places.is_reversed[row]) << ismrmrd.ACQ_IS_REVERSE - 1
        head.flags |= int(self._is_last[row]) << ismrmrd.ACQ_LAST_IN_SLICE - 1
        self._orient(head, plan.readouts["offset"][row])
        points = plan.points(row)[:, : places.columns].astype(np.float32) if places.columns else None
        return ismrmrd.Acquisition(head, samples, points)

    def _navigator(self, index: int, line: ismrmrd.Acquisition) -> ismrmrd.Acquisition:
        """With the direction, the trajectory and the slice of the train that it serves."""
        head, points = line.getHead(), self._plan.points_at(index)[:, :2].astype(np.float32)
        head.trajectory_dimensions, head.idx.slice = 2, self._plan.slice_at(index)
        head.flags |= int(points[-1, 0] < points[0, 0]) << ismrmrd.ACQ_IS_REVERSE - 1
        return ismrmrd.Acquisition(head, line.data, points)

    def _orient(self, head: ismrmrd.AcquisitionHeader, offset: np.ndarray) -> None:
        """Pulseq's interpreter plays x, y and z against the read, phase and slice directions, unless told otherwise."""
        plan, stated = self._plan, np.array([head.read_dir, head.phase_dir, head.slice_dir])
        gradients = 0.0 - (stated if plan.follows_labels or plan.is_remapped else stated[plan.order])
        if not self._has_positions:
            head.position[:] = np.array(head.position) + 1000 * offset @ gradients
        if not plan.follows_labels:
            head.read_dir[:], head.phase_dir[:], head.slice_dir[:] = gradients
