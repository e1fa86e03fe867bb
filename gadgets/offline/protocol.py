"""What a simulated scan is to be."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

import numpy as np

from recon_core import simulation
from recon_core.calibration.ramps import Trapezoid
from recon_core.errors import ReconError

OBJECTS = {"shepp-logan": simulation.shepp_logan, "asymmetric": simulation.asymmetric_object, "brain": simulation.brain}

TRAJECTORIES = ("cartesian", "radial", "golden-angle", "spiral", "epi")
VENDOR = "bayesrecon"
FIELD_OF_VIEW_MM = 240.0  #: of the longer side
THICKNESS_MM = 5.0

_LARGEST_ARRAY = 2**28  # samples
_ARMS = 12
_EPI_DWELL_US = 5.0
_GOLDEN_SHARE = 0.618034


@dataclass(frozen=True, kw_only=True)
class Protocol:
    """An axial scan. `bayesrecon simulate --help` explains the fields."""

    object: str = "shepp-logan"
    matrix: tuple[int, int] = (128, 128)
    coils: int = 8
    slices: int = 1
    volume: bool = False
    contrasts: int = 1
    repetitions: int = 1
    mask: str = "uniform"
    acceleration: float = 4.0
    calibration: int = 24
    oversampling: int = 2
    noise_std: float = 3.0
    noise_scan: bool = True
    seed: int = 0
    phases: int = 1
    trajectory: str = "cartesian"
    shots: int | None = None
    trajectory_units: str = "normalised"
    gradient_delay: float = 0.0
    # The scan's ID comes from the repr, which these stay out of so that the other kinds of scan keep theirs.
    multiband: int = field(default=1, repr=False)
    partial_fourier: float = field(default=1.0, repr=False)
    ghost: float = field(default=1.0, repr=False)
    navigators: bool = field(default=True, repr=False)
    echo_times: tuple[float, ...] = field(default=(), repr=False)
    echo_train_length: int = field(default=1, repr=False)
    head_motion: float = field(default=0.0, repr=False)

    def __post_init__(self) -> None:
        ranges: dict[str, tuple[float, float]] = {"multiband": (1, 8), "partial_fourier": (0.6, 1), "ghost": (0, 10)}
        ranges |= {"coils": (1, 1024), "acceleration": (1, 1024), "calibration": (0, 4096), "oversampling": (1, 4)}
        ranges |= dict.fromkeys(("slices", "contrasts", "repetitions", "phases"), (1, 4096))
        ranges |= {"noise_std": (0, 10**6), "seed": (0, 2**32 - 1), "gradient_delay": (-4, 4)}
        ranges |= {"echo_train_length": (1, 4096), "head_motion": (0, 20)}
        for name, (low, high) in ranges.items():
            if not low <= (value := getattr(self, name)) <= high:
                raise ReconError(f"--{name.replace('_', '-')} must be between {low} and {high}, not {value}")
        if not 8 <= min(self.matrix) <= max(self.matrix) <= 4096:
            raise ReconError(f"--matrix takes sizes between 8 and 4096, not {self.matrix[0]} {self.matrix[1]}")
        if (
            max(self.coils * self.oversampling, self.contrasts * self.phases) * self.slices * math.prod(self.matrix)
            > _LARGEST_ARRAY
        ):
            raise ReconError("the scan is too large to simulate: lower --matrix, --slices, --coils or --contrasts")
        if self.object not in OBJECTS:
            raise ReconError(f"--object must be one of {', '.join(OBJECTS)}, not {self.object!r}")
        if self.mask in ("random", "radial") and self.partitions == 1:
            raise ReconError(f"--mask {self.mask} needs two phase-encoding axes: add --volume and several --slices")
        if self.trajectory != "epi" and (self.ghost != 1 or not self.navigators):
            raise ReconError("--ghost and --no-navigators need --trajectory epi")
        if not all(0 < time < math.inf for time in self.echo_times):
            raise ReconError("--echo-times must be positive numbers of ms")
        if len(self.echo_times) not in (0, self.contrasts):
            raise ReconError(f"--echo-times has {len(self.echo_times)} values for {self.contrasts} --contrasts")
        if self.is_timed and (self.trajectory != "cartesian" or self.volume or self.multiband > 1):
            raise ReconError("--head-motion and --echo-train-length take Cartesian slices, without --multiband")
        if self.has_trains:
            self._check_trains()
        elif self.partial_fourier != 1:
            raise ReconError("--partial-fourier needs --trajectory epi or --multiband")
        elif self.trajectory != "cartesian":
            self._check_trajectory()
        elif self.shots is not None or self.gradient_delay:
            raise ReconError("--shots and --gradient-delay need a --trajectory")

    @property
    def has_trains(self) -> bool:
        """Whether it is echo-planar or multiband. Such a scan has a separate reference, if it needs one."""
        return self.trajectory == "epi" or self.multiband > 1

    @property
    def is_timed(self) -> bool:
        """Whether the order of its lines matters, so that they have time stamps."""
        return self.echo_train_length > 1 or self.head_motion > 0

    def _check_trains(self) -> None:
        if self.trajectory not in ("cartesian", "epi") or self.volume or self.mask != "uniform" or self.gradient_delay:
            raise ReconError(
                "EPI and --multiband take 2-D slices on a grid, and none of --volume, --mask and --gradient-delay"
            )
        if self.acceleration % 1 or self.acceleration > self.matrix[0] / 4:
            raise ReconError(
                f"EPI and --multiband take a whole --acceleration up to a quarter of the lines, not {self.acceleration}"
            )
        if self.slices % self.multiband:
            raise ReconError(f"--slices must be a multiple of --multiband, which {self.slices} is not")
        most = int(self.matrix[0] * self.partial_fourier / self.acceleration) // 2 if self.trajectory == "epi" else 0
        if self.shots is not None and not 1 <= self.shots <= most:
            raise ReconError(
                f"--shots must be between 1 and {most}, not {self.shots}" if most else "--shots needs a --trajectory"
            )

    @property
    def trapezoid(self) -> Trapezoid:
        """The readout of EPI. A fifth of its samples lie on each ramp, unless it is not oversampled."""
        ramp = round(self.samples * _EPI_DWELL_US / 4)
        delay = ramp if self.oversampling == 1 else round(ramp / 5)
        return Trapezoid(
            ramp, round(self.samples * _EPI_DWELL_US) + 2 * (delay - ramp), ramp, delay, _EPI_DWELL_US, self.samples
        )

    def _check_trajectory(self) -> None:
        if self.trajectory not in TRAJECTORIES:
            raise ReconError(f"--trajectory must be one of {', '.join(TRAJECTORIES)}, not {self.trajectory!r}")
        if self.matrix[0] != self.matrix[1]:
            raise ReconError(f"--trajectory {self.trajectory} needs a square --matrix")
        if self.shots is not None and not 1 <= self.shots <= 65535:
            raise ReconError(f"--shots must be between 1 and 65535, not {self.shots}")
        if self.gradient_delay and self.trajectory == "spiral":
            raise ReconError("--gradient-delay needs a radial --trajectory")
        length = self.points(0).shape[1] if self.trajectory == "spiral" else self.samples
        if length > 65535 or self.coils * self.partitions * self.lines * length > _LARGEST_ARRAY:
            raise ReconError("the shots are too long or too many to simulate: change --shots or lower --matrix")

    @property
    def lines(self) -> int:
        """The phase-encoding steps or the shots of one partition."""
        if self.trajectory in ("cartesian", "epi"):
            return self.matrix[0]
        return self.shots or (
            _ARMS if self.trajectory == "spiral" else math.ceil(math.pi / 2 * self.matrix[0] / self.acceleration)
        )

    def points(self, frame: int) -> np.ndarray:
        """The trajectory of a frame, which is turned against that of the frame before."""
        size, turn = self.matrix[0], frame * _GOLDEN_SHARE % 1
        if self.trajectory == "spiral":
            return simulation.spiral_trajectory(
                size, self.lines, acceleration=self.acceleration, centre=self.calibration, first=turn
            )
        golden = self.trajectory == "golden-angle"
        first = frame * self.lines if golden else turn
        return simulation.radial_trajectory(
            size, self.lines, golden=golden, first=first, oversampling=self.oversampling
        )

    @property
    def trajectory_unit(self) -> float:
        """What the file holds for one cycle per field of view."""
        size = self.matrix[0]
        units = {
            "normalised": 1 / size,
            "radians": 2 * math.pi / size,
            "cycles-per-fov": 1,
            "per-metre": 1000 / FIELD_OF_VIEW_MM,
            "plus-minus-one": 2 / size,
            "radians-per-metre": 2000 * math.pi / FIELD_OF_VIEW_MM,
        }
        return units[self.trajectory_units]

    @property
    def partitions(self) -> int:
        return self.slices if self.volume else 1

    @property
    def samples(self) -> int:
        """Of one readout."""
        return self.matrix[1] * self.oversampling
