"""What a reconstruction returns."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from dataclasses import asdict, dataclass, field, fields, replace
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from recon_core.archive import read_archive, write_archive
from recon_core.errors import ReconError
from recon_core.findings import Finding, Verdict, findings_in, verdict_of
from recon_core.plotting import PANELS, draw
from recon_core.version import library_versions

if TYPE_CHECKING:
    from matplotlib.figure import Figure

#: Is called with the steps that are done and the most that there may be.
Progress = Callable[[int, int], None]

#: How many complex samples give the deviation of a phase or of a parameter map.
FIT_SAMPLES = 16
#: The deviations of a lesion's mean by which `Diagnostics.faintest_lesion` stands out.
FAINTEST_DEVIATIONS = 2.0

_TRACE = "trace: "  # before the name of each in a saved file


class Pose(NamedTuple):
    """The object's position during one shot, relative to its position in the image: a turn, and then a shift."""

    shot: int  #: counted from 0 in the order of time; the first, if several have one pose
    time: float | None  #: in seconds from the slice's first readout, if the scan says
    y: float  #: the shift towards later rows, in mm; in pixels if their size is not known
    x: float  #: the shift towards later columns
    angle: float  #: the turn in degrees about the middle of the image, from y towards x
    weight: float  #: the weight of the shot's samples; below 1 if no pose explains them

    def as_record(self) -> dict[str, Any]:
        """The fields by name, rounded for a file. `Pose(**record)` reads it."""
        return {name: value and round(value, 4) for name, value in self._asdict().items()}


@dataclass(frozen=True)
class Diagnostics:
    """How far one slice's chains, and its model, can be trusted. Pixel statistics are taken inside the object."""

    sampler: str  #: the sampler's name
    prior: str  #: the prior's name
    converged: bool  #: the uncertainty map is as precise as asked, and the chains agree
    stopped_by: str  #: what ended the sampling: "precision", "steps" or "time"
    steps: int  #: the steps of each chain, burn-in included
    burn_in: int  #: how many of those were discarded
    effective_sample_size: float  #: median over pixels, all chains together
    r_hat: float  #: split R-hat, 95th percentile over pixels
    monte_carlo_error: float  #: relative RMS error of the standard-deviation map
    noise_std: float  #: σ that the posterior uses, in the units of the data
    thermal_noise_std: float  #: σ without model misfit
    noise_source: str  #: where the noise level came from: "noise scan", "data" or "option"
    prior_weight: float  #: τ of the prior, for an image in units of σ
    residual: float  #: RMS of data minus model, over the thermal noise; near 1 when the model fits
    model_fits: bool  #: false if the residual shows a fault
    virtual_coils: int  #: the coils that compression kept
    seconds: float  #: the time that the reconstruction took
    warnings: tuple[str, ...] = ()  #: the text of each of the `findings`
    #: Scalar summaries along the chains by name, axes (chain, point), at the steps in `trace_steps`.
    traces: dict[str, np.ndarray] = field(default_factory=dict, repr=False, compare=False)
    #: The step at which each point of the `traces` was taken.
    trace_steps: np.ndarray = field(default_factory=lambda: np.zeros(0, int), repr=False, compare=False)
    prior_width: float = 0.0  #: ε of the prior, in units of σ; 0 if it has none
    map_sets: int = 1  #: the number of sets of coil maps
    widening: float = 1.0  #: the median ratio of the uncertainty map to the posterior's own standard deviation
    prior_digest: str | None = None  #: SHA-256 of a learned prior's file
    median_contrast_recovery: float | None = None  #: the median of the contrast recovery, if that was asked for
    #: With contrast recovery: the median contrast, in the units of the image, at which a lesion of `lesion_size`
    #: would stand out by two standard deviations of its mean.
    faintest_lesion: float | None = None
    faulty_rows: tuple[int, ...] = ()  #: the rows of k-space that the findings name
    faulty_columns: tuple[int, ...] = ()  #: the columns that they name, where those are a phase encoding too
    joint_frames: int | None = None  #: how many frames share the posterior, if several do
    frame_weight: float | None = None  #: the weight of the prior across those frames
    findings: tuple[Finding, ...] = field(default=(), repr=False)  #: what the checks found
    #: The parameters that corrections of the encoding ended with, such as "delay_x" of a radial scan.
    corrections: dict[str, float] = field(default_factory=dict, hash=False)
    poses: tuple[Pose, ...] = field(default=(), repr=False)  #: the pose of each shot, if motion was corrected
    intensity_source: str | None = None  #: what the gain of intensity correction came from: "body coil" or "image"
    least_gain: float | None = None  #: the least value of that gain over the image
    largest_gain: float | None = None  #: its largest value
    #: The versions of Python and of the libraries that made it.
    libraries: dict[str, str] = field(default_factory=library_versions, repr=False, compare=False)
    bands: int | None = None  #: how many slices were excited together, and share a posterior
    reused_calibration: bool = False  #: the coil maps and the noise covariance are those of an earlier repetition

    def __post_init__(self) -> None:
        """Either of `findings` and `warnings` may be given, and the other follows."""
        texts = tuple(finding.text for finding in self.findings)
        if not self.warnings:
            object.__setattr__(self, "warnings", texts)
        elif texts != tuple(self.warnings):
            typed = {finding.text: finding for finding in self.findings}
            findings = tuple(typed.get(finding.text, finding) for finding in findings_in(self.warnings))
            object.__setattr__(self, "findings", findings)

    @property
    def verdict(self) -> Verdict:
        """The gravest severity among the findings: "sound", "mended" or "doubtful"."""
        return verdict_of(self.findings)

    def with_findings(self, findings: Iterable[Finding]) -> Diagnostics:
        """The diagnostics with these findings in place of their own, and with their texts as the warnings."""
        findings = tuple(findings)
        return replace(self, findings=findings, warnings=tuple(finding.text for finding in findings))

    def figures(self) -> dict[str, str | float | int | bool]:
        """The single values by name: everything but the findings, the traces and what does not apply."""
        single = {name: value for name, value in vars(self).items() if isinstance(value, str | float | int)}
        return {"verdict": self.verdict, **single, **self.corrections}


@dataclass(frozen=True, repr=False)
class Reconstruction:
    """Posterior summaries in float32, in the units of the orthonormally transformed data.

    Those of a slice have axes (y, x), and those of a volume (z, y, x).
    """

    mean: np.ndarray  #: magnitude of the posterior mean (the MMSE image)
    std: np.ndarray  #: posterior standard deviation of the magnitude
    diagnostics: Diagnostics  #: the verdict, the findings and the figures of the sampling
    lower: np.ndarray | None = None  #: the lower bound of the credible interval, if asked for
    upper: np.ndarray | None = None  #: its upper bound
    phase: np.ndarray | None = None  #: the phase of the posterior mean, in radians, if asked for
    samples: np.ndarray | None = None  #: magnitudes of posterior samples, axes (sample, y, x), if asked for
    contrast_recovery: np.ndarray | None = None  #: share of a small lesion's contrast that is kept, if asked for
    zero_filled: np.ndarray | None = None  #: magnitude of the measured samples' image under the same coil maps
    complex_mean: np.ndarray | None = None  #: the posterior mean in complex64, whose magnitude is `mean`, if asked for
    #: The coil maps in complex64, if asked for: axes (coil, y, x), and zero in air. Times `complex_mean` they give the
    #: coils' images. With two sets of maps both arrays begin with an axis of sets, over which to sum that product.
    coil_maps: np.ndarray | None = None
    intensity_gain: np.ndarray | None = None  #: what intensity correction has multiplied the images by
    phase_std: np.ndarray | None = None  #: standard deviation of the phase, in radians; it comes with `phase`
    #: For `fit_map`, if asked for. Complex, axes (sample, y, x): the mean, 16 samples, and those of `samples`.
    fit_samples: np.ndarray | None = None

    def __iter__(self) -> Iterator[Any]:
        """Allow `mean, std, diagnostics = reconstruct(...)`."""
        return iter((self.mean, self.std, self.diagnostics))

    def __repr__(self) -> str:
        size, count = "×".join(map(str, np.shape(self.mean))), len(self.diagnostics.findings)
        found = f" ({count} finding{'s' * (count > 1)})" * bool(count)
        return f"<Reconstruction {size}, {self.diagnostics.verdict}{found}: {', '.join(self.arrays())}>"

    def arrays(self) -> dict[str, np.ndarray]:
        """The arrays that are not None, by name."""
        return {name: value for name, value in vars(self).items() if isinstance(value, np.ndarray)}

    def plot(self, slice: int | None = None) -> Figure:
        """Draw the image, its standard deviation and the verdict. Of a volume: this slice, or else the middle one."""
        images, place = {name: image for name in PANELS if (image := getattr(self, name)) is not None}, ""
        if self.mean.ndim == 3:
            index = len(self.mean) // 2 if slice is None else slice
            if not -len(self.mean) <= index < len(self.mean):
                raise ReconError(f"there is no slice {index}; the volume has {len(self.mean)}")
            images, place = {name: image[index] for name, image in images.items()}, f"Slice {index}. "
        elif slice not in (None, 0):
            raise ReconError(f"there is no slice {slice}; the result is a single one")
        return draw(images, self.diagnostics.findings, place)

    def save(self, path: str | PathLike[str]) -> None:
        """Write everything to a NumPy archive. An existing file is replaced only if it is such an archive too."""
        record = asdict(self.diagnostics)
        traces = {_TRACE + name: trace for name, trace in record.pop("traces").items()}
        write_archive(Path(path), self.arrays() | traces | {"trace_steps": record.pop("trace_steps")}, record)

    @classmethod
    def load(cls, path: str | PathLike[str]) -> Reconstruction:
        """Read an archive that `save` wrote."""
        arrays, record = read_archive(Path(path))
        try:
            record = {name: tuple(value) if isinstance(value, list) else value for name, value in record.items()}
            record["findings"] = tuple(map(Finding.from_record, record["findings"]))
            record["poses"] = tuple(Pose(*pose) for pose in record.get("poses", ()))
            record.setdefault("libraries", {})
            record["traces"] = {name[len(_TRACE) :]: arrays[name] for name in arrays if name.startswith(_TRACE)}
            diagnostics = Diagnostics(**_known(Diagnostics, record | {"trace_steps": arrays["trace_steps"]}))
            return cls(**_known(cls, arrays), diagnostics=diagnostics)
        except (AttributeError, KeyError, TypeError, ValueError) as error:
            raise ReconError(f"{path} is not a whole file of `Reconstruction.save`") from error


def _known(kind: Any, values: dict[str, Any]) -> dict[str, Any]:
    """Those that are fields of this class. A later release may have added others."""
    return {item.name: values[item.name] for item in fields(kind) if item.name in values}
