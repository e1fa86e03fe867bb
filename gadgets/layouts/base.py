"""What the pipeline needs to know of a kind of scan."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar, NamedTuple

import ismrmrd
import numpy as np

from gadgets.frames.buffer import Release
from gadgets.frames.noise_scan import NoiseScan
from gadgets.layouts.undersampling import Comparison, Undersampling
from gadgets.mrd.header import ScanHeader
from gadgets.mrd.limits import Limits
from recon_core.couplings.bands import Bands
from recon_core.couplings.volume import coupling_of_planes
from recon_core.findings import Finding
from recon_core.model.coupling import Coupling
from recon_core.model.measurement import Measurement
from recon_core.result import Reconstruction
from recon_core.settings import Settings
from recon_core.summary.joining import joined_planes


@dataclass(frozen=True)
class ScanContext:
    """What a frame's reconstruction depends on beside its lines."""

    header: ScanHeader
    settings: Settings
    limits: Limits
    noise_scans: Sequence[NoiseScan] = ()  #: the first that fits the frame's coils is used
    undersampling: Undersampling | None = None
    noise_adjust: bool = False  #: the lines have passed Gadgetron's NoiseAdjust


@dataclass(frozen=True)
class OnDemand(Sequence[Measurement]):
    """Measurements that are made when they are asked for, so that only those at work take memory."""

    make: Callable[[int], Measurement]
    length: int

    def __len__(self) -> int:
        return self.length

    def __getitem__(self, index: Any) -> Any:
        return self.make(range(self.length)[index])


class BandPlace(NamedTuple):
    """Where one of the slices that a frame holds belongs."""

    slice: int
    head: ismrmrd.AcquisitionHeader

    @classmethod
    def of(cls, number: int, measured: ismrmrd.AcquisitionHeader, reference: ismrmrd.Acquisition) -> BandPlace:
        """It has the time of the frame's line, and the geometry of a line of its reference scan."""
        head = ismrmrd.AcquisitionHeader.from_buffer_copy(measured)
        for name in ("position", "read_dir", "phase_dir", "slice_dir"):
            getattr(head, name)[:] = getattr(reference, name)[:]
        return cls(number, head)


@dataclass(frozen=True)
class Plan:
    """A frame as work for the core, and what its images need beside their pixels."""

    measurements: Sequence[Measurement]  #: several are the planes of a volume, or its `bands`
    settings: Settings  #: to solve them with
    shape: tuple[int, ...]  #: of the frame's images, (z, y, x)
    spacing: tuple[float, ...]  #: between their pixels, in mm
    head: ismrmrd.AcquisitionHeader  #: of the central line, for geometry and time
    mask: np.ndarray  #: what was measured, for the record
    has_noise_scan: bool
    facts: list[tuple[str, str]] = field(default_factory=list)  #: labelled lines for `bayesrecon info`
    findings: list[Finding] = field(default_factory=list)  #: about the raw data
    comparison: Comparison | None = None  #: with the full scan, after retrospective undersampling
    mended_rows: tuple[int, ...] = ()  #: of the mask, from which spikes were subtracted
    mended_columns: tuple[int, ...] = ()
    strongest: int = 0  #: the measurement with most signal
    bands: tuple[BandPlace, ...] = ()  #: of the measurements, if they are slices that were excited together
    figures: dict[str, float] = field(default_factory=dict)  #: of the acquisition, for the images' meta

    @property
    def coupling(self) -> Coupling:
        """Of the measurements, where they are several."""
        return Bands() if self.bands else coupling_of_planes(self.settings, self.strongest)

    def lesion_figures(self, axis: int) -> dict[str, float]:
        """The columns, rows and slices that contrast recovery's lesion covers. `axis` is the layout's."""
        interpolation = np.insert(self.measurements[self.strongest].interpolation, 3 + axis, 1)
        slices, rows, columns = np.minimum(self.settings.lesion_size * interpolation, self.shape).tolist()
        return {"lesion_columns": columns, "lesion_rows": rows, "lesion_slices": slices}


class Layout(ABC):
    """Turns a frame into measurements, and their results into the frame's pixels. It holds no state."""

    axis: ClassVar[int] = -3  #: of (z, y, x), counted from the end: the one that the measurements lie across

    @abstractmethod
    def accepts(self, release: Release, header: ScanHeader) -> bool:
        """Whether the frame is of this kind."""

    @abstractmethod
    def plan(self, release: Release, scan: ScanContext) -> Plan:
        """Raises ReconError for a frame that cannot be reconstructed."""

    def planner(self, releases: Sequence[Release], scan: ScanContext) -> Callable[[Release], Plan]:
        """`plan` for the frames of a series that are sampled together, and may have to agree on their grid."""
        return lambda release: self.plan(release, scan)

    def join(self, plan: Plan, results: Sequence[Reconstruction]) -> Reconstruction:
        """The results of the plan's measurements as one, whose pixels have axes (..., z, y, x) of `plan.shape`."""
        return joined_planes(results, plan.coupling, plan.settings, self.axis, plan.shape, plan.has_noise_scan)
