"""An echo-planar slice is one measurement, and slices that were excited together are one each."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from gadgets.frames.buffer import Release
from gadgets.frames.reference import Reference
from gadgets.layouts.assembly import assemble, of_first_space
from gadgets.layouts.base import BandPlace, Layout, Plan, ScanContext
from gadgets.layouts.cartesian import Division, facts_of, times
from gadgets.layouts.echo_planar import readouts
from gadgets.layouts.echo_planar.references import reference_measurement
from gadgets.layouts.echo_planar.spacing import readout_figures
from gadgets.layouts.echo_planar.trains import Trains, are_echo_planar
from gadgets.layouts.grid import extent
from gadgets.layouts.noise import after_noise_adjust, from_noise_scan
from gadgets.layouts.offset import remove_offset
from gadgets.layouts.receiver import mended_reference
from gadgets.layouts.slice import SliceLayout, grid_of
from gadgets.mrd.header import Dimensions, ScanHeader
from recon_core.calibration.bands import Excitation
from recon_core.calibration.noise import estimate_noise_covariance
from recon_core.corrections.excitation import bands_of, excitation_of
from recon_core.errors import ReconError
from recon_core.findings import Finding
from recon_core.inputs import measurement_of
from recon_core.model.measurement import Measurement
from recon_core.numerics.blas import single_threaded_blas
from recon_core.samplings.phased import Phased


class PhasedLayout(Layout):
    """The lines of several slices need not be echo-planar."""

    def accepts(self, release: Release, header: ScanHeader) -> bool:
        return release.candidates is not None or are_echo_planar(release.lines, header)

    def plan(self, release: Release, scan: ScanContext) -> Plan:
        if release.partitions > 1 or release.frame.is_off_grid:
            kind = "echo-planar (EPI)" if release.candidates is None else "simultaneous multi-slice (multiband)"
            raise ReconError(f"the scan is {kind} in 3-D or off a grid, and only 2-D slices on a grid are modelled so")
        with single_threaded_blas():
            frame = _Frame(release, scan)
            excitation = None if release.candidates is None else frame.excitation()
            is_alone = excitation is None or len(excitation.slices) == 1
            if is_alone and frame.trains is None:
                return SliceLayout().plan(release, scan)
            if scan.undersampling:
                raise ReconError("--undersample does not suit EPI or multiband, whose lines depend on their order")
            return frame.alone() if excitation is None or is_alone else frame.together(excitation)


class _Frame:
    """A frame's lines on their grid."""

    def __init__(self, release: Release, scan: ScanContext) -> None:
        self._release, self._scan, self.trains = release, scan, None
        lines, header, findings = release.lines, scan.header, list[Finding]()
        if are_echo_planar(lines, header):
            own = of_first_space(lines, [])
            columns = readouts.columns_of(own, header.encoding_space(own[0].space))
            scan.limits.check_grid(own[0].coils, (1, len(own), columns))
            self.trains = Trains.of(lines, header, columns, findings)
            lines, header = self.trains.lines, _as_cartesian(header, own[0].space, columns)
        self._header, self._kspace = header, assemble(lines, None, header, scan.limits)
        kspace = self._kspace
        kspace.findings += findings
        covariance, self._noise_scan = from_noise_scan(
            len(kspace.lines), kspace.head.sample_time_us, scan, kspace.findings
        )
        remove_offset(kspace, self._noise_scan is not None and self._noise_scan.has_offset)
        grid, first, samples = grid_of(kspace), kspace.first_steps[1], kspace.samples[:, 0]
        if self.trains is None:
            sampling = Phased.of(grid, has_trains=False)
        else:
            sampling = self.trains.sampling(grid, lambda line: _row(line.position[1] - first, grid.counts))
        if covariance is None:
            quiet = partial(sampling.quiet_samples, samples, sampling.counts)
            covariance = after_noise_adjust(lambda: estimate_noise_covariance(quiet()), scan)
        self._measurement = measurement_of(
            samples,
            sampling,
            noise_covariance=covariance,
            output_shape=[axis.interpolated for axis in kspace.axes[1:]],
            stream=tuple(release.frame.counters),
        )

    def _reference(self, reference: Reference) -> Measurement:
        return reference_measurement(reference, self._kspace, self._measurement, self.trains, self._header, self._scan)

    def _of_slice(self, number: int) -> Reference:
        assert self._release.candidates is not None
        reference, findings = mended_reference(self._release.candidates.references[number], False, self._scan)
        self._kspace.findings += [one for one in findings if one not in self._kspace.findings]
        return reference

    def excitation(self) -> Excitation:
        """The first frame of a slice that shows it decides for those that follow."""
        candidates, own, header = self._release.candidates, self._release.frame.counters.slice, self._scan.header
        assert candidates is not None
        groups = candidates.groups(own, header.bands)
        known = candidates.references[own].assembled
        if "excitation" not in known:
            references = {number: self._reference(self._of_slice(number)) for number in sorted({*sum(groups, ())})}
            known["excitation"] = excitation_of(
                self._measurement, references, own, groups, header.encoding_space().band_shift
            )
        return known["excitation"]

    def alone(self) -> Plan:
        reference = self._reference(self._release.reference) if self._release.reference else None
        return self._plan([replace(self._measurement, reference=reference)])

    def together(self, excitation: Excitation) -> Plan:
        sources = {number: self._of_slice(number) for number in excitation.slices}
        references = {number: self._reference(source) for number, source in sources.items()}
        places = tuple(
            BandPlace.of(number, self._kspace.head, one.lines[0].acquisition) for number, one in sources.items()
        )
        plan = self._plan(bands_of(self._measurement, references, excitation))
        shift = f"each shifted by {abs(excitation.shift):.3g} of the accelerated field of view against the last"
        fact = "Multiband", f"{len(places)} slices, {shift if excitation.shift else 'without a shift'}"
        facts = [
            (label, "from a reference scan of each slice" if label == "Coil maps" else text)
            for label, text in plan.facts
        ]
        return replace(
            plan, bands=places, facts=[*facts, fact], figures=plan.figures | {"band_shift": excitation.shift}
        )

    def _plan(self, measurements: list[Measurement]) -> Plan:
        kspace, (_, y, x) = self._kspace, self._kspace.axes
        division = Division(measurements, kspace.counts[0], f"{times([y.solved, x.solved])} (phase, readout)")
        facts = dict(facts_of(kspace, division, self._release, self._noise_scan))
        return Plan(
            measurements=measurements,
            settings=self._scan.settings,
            shape=tuple(axis.kept for axis in kspace.axes),
            spacing=tuple(axis.spacing for axis in kspace.axes),
            head=kspace.head,
            mask=measurements[0].sampling.counts > 0,
            has_noise_scan=measurements[0].noise_covariance is not None,
            facts=list((facts | dict(self._facts())).items()),
            findings=kspace.findings,
            mended_rows=kspace.mended_lines,
            figures={} if self.trains is None else readout_figures(self.trains, y, self._scan.header),
        )

    def _facts(self) -> Iterator[tuple[str, str]]:
        if (trains := self.trains) is None:
            return
        sampling, shots = self._measurement.sampling, len(np.unique(trains.shots))
        assert isinstance(sampling, Phased)
        spacing = "sampled on the ramps too" if trains.counts[0].max() > 1.05 else "evenly sampled"
        yield "Readout", f"echo-planar, in {shots} shot{'s' * (shots > 1)}; {spacing}"
        source = "the data" if sampling.navigated is None else "the navigators"
        yield "Ghost", "starts from " + ("Gadgetron's correction" if trains.is_corrected else source)


def _row(index: int, counts: np.ndarray) -> int | None:
    """Lines that span no more than the matrix wrap around, and others that lie outside it were dropped."""
    return index % len(counts) if counts[index % len(counts)].any() else None


def _as_cartesian(header: ScanHeader, index: int, columns: int) -> ScanHeader:
    """The header of the lines once they are on the grid's columns."""
    space = header.encoding_space(index)
    stated, (matrix, views) = extent(space, 0, columns), space.encoded
    encoded = Dimensions((columns, *matrix[1:]), (stated.recon_view, *views[1:]))
    recon = Dimensions((stated.recon, *space.recon.matrix[1:]), (stated.recon_view, *space.recon.field_of_view[1:]))
    gridded = replace(space, encoded=encoded, recon=recon, trajectory="cartesian")
    return replace(
        header, encoding_spaces=tuple(gridded if one is space else one for one in header.encoding_spaces or [space])
    )
