"""Every option of a reconstruction, with its default and its check.

The command line, TOML files, chain XML and scanner JSON are all built from, and read through, this one table.
"""

from __future__ import annotations

import contextlib
import difflib
import math
import numbers
import re
from collections.abc import Collection, Iterable, Mapping
from dataclasses import asdict, dataclass, field, fields, replace
from typing import Any

from recon_core.catalogue import COUPLINGS, FITS, PRIORS, SAMPLERS, CouplingEntry
from recon_core.errors import SettingsError
from recon_core.findings import Finding

_TRUE = frozenset({"true", "yes", "on", "1"})
_FALSE = frozenset({"false", "no", "off", "0"})
_PRIOR_OPTIONS = ("prior-file", "prior-width")  # with a prior that does not take them, they are an error


def spelling(name: str) -> str:
    """What is left of a name once letter case and separators are ignored."""
    return re.sub(r"[-_\s]", "", name).lower().replace("*", "star")


def _nearest(word: str, candidates: list[str]) -> str:
    by_spelling = {spelling(candidate): candidate for candidate in candidates}
    return by_spelling[difflib.get_close_matches(spelling(word), by_spelling, n=1, cutoff=0)[0]]


@dataclass(frozen=True)
class Option:
    """One option: `name` is how users write it, and a default of None is chosen from the scan ("auto")."""

    name: str
    kind: type
    default: Any
    help: str
    choices: Collection[str] = ()
    minimum: float = 0
    maximum: float = math.inf
    is_path: bool = False
    more: str = ""  #: what docs/reference/options.md says after the `help`, in Markdown

    @property
    def attribute(self) -> str:
        """The field of `Settings` that holds it."""
        return self.name.replace("-", "_")

    def parse(self, value: object) -> Any:
        """The checked value, from its own type or from text."""
        text = str(value).strip().lower()
        if self.default is None and (value is None or text == "auto"):
            return None
        if self.kind is bool:
            if text not in _TRUE | _FALSE:
                raise SettingsError(f"option '{self.name}' must be true or false, not {value!r}")
            return text in _TRUE
        if self.kind is tuple:
            return self._parse_numbers(value)
        if self.kind is not str:
            return self._parse_number(value)
        if not self.choices:
            return str(value) if self.is_path else text
        for choice in self.choices:
            if spelling(choice) == spelling(text):
                return choice
        raise SettingsError(f"option '{self.name}' must be one of {', '.join(self.choices)}, not {value!r}")

    def _parse_number(self, value: object) -> float:
        number = math.nan
        if isinstance(value, str | numbers.Real) and not isinstance(value, bool):
            with contextlib.suppress(ValueError, OverflowError):
                number = float(value)
        if not math.isfinite(number) or (self.kind is int and not number.is_integer()):
            wanted = "a whole number" if self.kind is int else "a number"
            raise SettingsError(f"option '{self.name}' must be {wanted}, not {value!r}")
        if not self.minimum <= number <= self.maximum:
            allowed = f"between {self.minimum:.10g} and {self.maximum:.10g}"
            raise SettingsError(f"option '{self.name}' must be {allowed}, not {value}")
        return int(number) if self.kind is int else number

    def _parse_numbers(self, value: Any) -> tuple[float, ...]:
        """Between semicolons a comma is a decimal one."""
        if isinstance(value, str):
            text = value.replace(",", ".") if ";" in value.strip().rstrip(";") else value
            value = re.findall(r"[^,;\s()\[\]]+", text)
        value = value.tolist() if hasattr(value, "tolist") else value
        items = list(value) if isinstance(value, Iterable) else [value]
        if not items:
            raise SettingsError(f"option '{self.name}' must be a list of numbers, such as 10,20,30")
        return tuple(map(self._parse_number, items))


def _option(kind: type, default: Any, help: str, **rules: Any) -> Any:
    return field(default=default, metadata={"kind": kind, "help": help, **rules})


@dataclass(frozen=True, kw_only=True)
class Settings:
    """The options of one reconstruction. σ is the noise standard deviation of each real part of a sample.

    Each option of docs/reference/options.md is a keyword and a field, with `_` for `-` and None for auto.

    Raises:
        SettingsError: a value is not allowed, or two options cannot go together.
    """

    # fmt: off
    prior: str | None = _option(
        str, None, "image prior; auto is adaptive for langevin and tv for split-gibbs", choices=PRIORS,
        more="The [priors](../method/model.md#priors) say what a likely image is. Split Gibbs takes only `tv` and "
        "`wavelet`.",
    )
    sampler: str = _option(
        str, "langevin", "the Markov chain that samples the posterior", choices=SAMPLERS,
        more="`split-gibbs` is the paper's.",
    )
    seed: int = _option(
        int, 0, "seed of the random streams", maximum=2**32 - 1,
        more="A slice's stream depends on this, its counters and its samples. So a scan always gives the same pixels, "
        "and the posterior samples of two scans are independent.",
    )
    prior_weight: float | None = _option(
        float, None, "weight τ of the prior, for an image in units of σ; auto estimates it", minimum=1e-6, maximum=1e3,
        more="The estimate is made during burn-in. For `learned`, auto is 1.",
    )
    prior_width: float | None = _option(
        float, None, "width ε of the prior, in units of σ: the size of detail that counts as flat; auto estimates it "
        "for the adaptive prior", minimum=1e-3, maximum=1e3,
        more="If `prior-weight` is given, auto is 1.3 instead, or 0.6 in a volume. For `piecewise` it is 0.4. For "
        "`tv` and `wavelet` it is 0.7, and is the width over which Langevin rounds the norm.",
    )
    prior_file: str | None = _option(
        str, None, "a learned prior that `bayesrecon train` wrote; auto is the one that ships", is_path=True,
        more="With a [prior of your own](../method/learned.md#train-your-own), `prior = auto` means `learned`.",
    )
    wavelet: str = _option(
        str, "haar", "orthogonal PyWavelets family of the wavelet prior, such as haar, db4 or sym8",
        more="It takes `haar`, `dbN`, `symN` or `coifN`.",
    )
    wavelet_levels: int = _option(int, 2, "levels of the wavelet prior", minimum=1, maximum=6)
    image_model: str = _option(
        str, "complex", "complex image, or the paper's real non-negative one", choices=("complex", "nonnegative"),
        more="`nonnegative` fits measured scans badly.",
    )
    noise_std: float | None = _option(
        float, None, "noise level σ in the units of the data; auto measures it, misfit included",
        minimum=1e-30, maximum=1e30,
        more="A given value is not raised for misfit.",
    )
    virtual_coils: int | None = _option(
        int, None, "coils kept by compression; auto drops only those near the noise floor", minimum=1, maximum=1024,
    )
    map_sets: int | None = _option(
        int, None, "sets of coil maps; auto takes 2 where the object folds over", minimum=1, maximum=2,
        more="One coil always has one set. See [fold-over](../method/model.md#an-object-that-folds-over).",
    )
    joint: str | None = _option(
        str, None, "the frames of a slice that share one posterior; auto takes cardiac phases and the planes of a "
        "volume", choices=COUPLINGS,
        more="[Cines, series and volumes](series.md) gives the whole rule.",
    )
    reuse_calibration: bool = _option(
        bool, True, "later repetitions take the coil maps and the noise of an earlier one, for as long as those fit",
        more="See [repetitions](repetitions.md).",
    )
    trajectory_units: str | None = _option(
        str, None, "units of the acquisitions' trajectories; auto finds them from their range",
        choices=("normalised", "radians", "cycles-per-fov", "per-metre", "plus-minus-one", "radians-per-metre"),
        more="`normalised` spans ±0.5, and `radians` ±π. See [units](trajectories.md#units).",
    )
    gradient_delays: bool = _option(
        bool, True, "estimate and correct the gradient delays of a radial or spiral scan",
        more="See [gradient delays](trajectories.md#gradient-delays).",
    )
    motion: str = _option(
        str, "auto", "correct rigid motion between the shots of a Cartesian slice; auto does so where the scan shows "
        "it", choices=("auto", "none", "rigid"),
        more="See [motion](motion.md).",
    )
    shots_per_frame: int | None = _option(
        int, None, "cut a continuous radial or spiral scan into frames of this many shots", minimum=1, maximum=65535,
        more="The frames become repetitions. Auto leaves the scan whole.",
    )
    precision: float | None = _option(
        float, None, "stop at this relative Monte Carlo error of the uncertainty map, or with 0 at max-steps; auto "
        "is 0.065 for langevin and 0.12 for split-gibbs", maximum=1,
        more="That error [shows as grain](../method/uncertainty.md#what-it-leaves-out).",
    )
    max_steps: int | None = _option(
        int, None, "most steps of each of the two chains, burn-in included", minimum=20, maximum=1_000_000,
        more="Auto is 5,000 for Langevin and 6,000 for split Gibbs, plus any `burn-in` given.",
    )
    burn_in: int | None = _option(
        int, None, "steps of each chain to discard; auto waits until the chains settle", maximum=1_000_000,
        more="Auto waits for half of `max-steps` at most.",
    )
    max_seconds: float | None = _option(
        float, None, "most seconds of sampling for a slice; auto sets no limit", minimum=0.01, maximum=1e6,
        more="A slice that the limit cuts short is not reproducible.",
    )
    coupling: float | None = _option(
        float, None, "the coupling ρ of split Gibbs, in units of σ", minimum=1e-3, maximum=1e3,
        more="Auto is 0.6.",
    )
    augmentation: float | None = _option(
        float, None, "the augmentation α of split Gibbs, in units of σ", minimum=1e-3, maximum=1e3,
        more="Auto is 0.15.",
    )
    widening: bool | None = _option(
        bool, None, "widen the uncertainty map where the scan contradicts the prior; auto does so for adaptive and "
        "learned",
        more="Split Gibbs does not take it. See [widening](../method/model.md#widening).",
    )
    credible_interval: float = _option(
        float, 0.0, "add the bounds of the credible interval of this probability, such as 0.9", maximum=0.999,
        more="With 0 there are none. See [credible intervals](../method/uncertainty.md#credible-intervals).",
    )
    phase: bool = _option(
        bool, False, "add the phase of the posterior mean, and its standard deviation",
        more="This is [the phase](../method/uncertainty.md#the-phase) that the strongest combination of coils sees.",
    )
    posterior_samples: int = _option(
        int, 0, "add this many posterior samples of each slice", maximum=64,
        more="The samples are spread over both chains. [Regions](regions.md) need them.",
    )
    contrast_recovery: bool = _option(
        bool, False, "add the share of a small lesion's contrast that would be kept",
        more="See [lesions](../method/lesions.md).",
    )
    lesion_size: int = _option(
        int, 3, "side of the square lesion of contrast-recovery, in acquired pixels", minimum=1, maximum=31,
    )
    fit: str = _option(
        str, "none", "add this parameter map, and its standard deviation", choices=FITS,
        more="See [parameter maps](maps.md).",
    )
    echo_times: tuple[float, ...] | None = _option(
        tuple, None, "for the fit: each frame's TE in ms; auto reads the header", maximum=1e4
    )
    inversion_times: tuple[float, ...] | None = _option(
        tuple, None, "for the fit: each frame's TI in ms; auto reads the header", maximum=1e5
    )
    b_values: tuple[float, ...] | None = _option(
        tuple, None, "for the fit: each frame's b-value in s/mm²; auto reads the header", maximum=1e5
    )
    venc: tuple[float, ...] | None = _option(
        tuple, None, "for the fit: the velocity in cm/s that turns the phase by π, or one for each direction; auto "
        "reads the header", minimum=-1e4, maximum=1e4,
    )
    intensity_correction: bool = _option(
        bool, False, "take the coils' shading out, by the body coil's scan if there is one and else by the image",
        more="`--body-coil FILE` implies it. See [intensity correction](intensity.md).",
    )
    threads: int | None = _option(
        int, None, "threads within a slice; the pixels do not depend on it", minimum=1, maximum=256,
        more="Two at most are used.",
    )
    # fmt: on

    def __post_init__(self) -> None:
        for option in OPTIONS:
            object.__setattr__(self, option.attribute, option.parse(getattr(self, option.attribute)))
        if SAMPLERS[self.sampler].needs_prox and not PRIORS[self.chosen_prior].has_prox:
            priors = " or ".join(repr(name) for name, entry in PRIORS.items() if entry.has_prox)
            samplers = " or ".join(repr(name) for name, entry in SAMPLERS.items() if not entry.needs_prox)
            raise SettingsError(
                f"sampler '{self.sampler}' takes prior {priors}; '{self.chosen_prior}' needs {samplers}"
            )
        if self.burn_in is not None and self.max_steps is not None and self.burn_in > self.max_steps - 10:
            raise SettingsError(
                f"burn-in ({self.burn_in}) must end 10 steps or more before max-steps ({self.max_steps})"
            )
        if (
            self.max_steps is not None
            and self.posterior_samples > self.max_steps - (self.burn_in or self.max_steps // 2) - 2
        ):
            raise SettingsError(
                f"max-steps ({self.max_steps}) leaves too few steps for {self.posterior_samples} posterior samples"
            )
        if self.widening and SAMPLERS[self.sampler].needs_prox:
            raise SettingsError(f"widening needs sampler 'langevin': '{self.sampler}' widens the posterior already")
        if self.joint and self.joint_entry.counter and SAMPLERS[self.sampler].needs_prox:
            raise SettingsError(f"joint '{self.joint}' needs sampler 'langevin': '{self.sampler}' takes single frames")
        if self.motion == "rigid" and SAMPLERS[self.sampler].needs_prox:
            raise SettingsError(f"motion 'rigid' needs sampler 'langevin': '{self.sampler}' takes a still object")
        if self.image_model == "nonnegative" and self.fit in ("fieldmap", "velocity"):
            raise SettingsError(f"fit '{self.fit}' needs the phase, which image-model 'nonnegative' does not sample")
        if self.wavelet != "haar":
            _check_wavelet(self.wavelet)
        for name in _PRIOR_OPTIONS:
            if self._is_given(name) and name not in PRIORS[self.chosen_prior].options:
                takers = " or ".join(repr(other) for other, entry in PRIORS.items() if name in entry.options)
                raise SettingsError(f"option '{name}' needs prior {takers}; '{self.chosen_prior}' would ignore it")

    def _is_given(self, name: str) -> bool:
        attribute = name.replace("-", "_")
        return bool(getattr(self, attribute) != getattr(Settings, attribute))

    def idle_options(self) -> list[Finding]:
        """A finding for each option that was given, and that changes nothing under the others."""
        prior, sampler = PRIORS[self.chosen_prior], SAMPLERS[self.sampler]
        idle = {name: f"The prior is '{self.chosen_prior}'" for entry in PRIORS.values() for name in entry.options}
        idle |= {name: f"The sampler is '{self.sampler}'" for entry in SAMPLERS.values() for name in entry.options}
        idle |= {} if self.contrast_recovery else {"lesion-size": "Contrast recovery was not asked for"}
        for name in sorted({entry.option for entry in FITS.values() if entry and entry.option != self.fit_option}):
            idle[name] = f"The fit is '{self.fit}'"
        return [
            Finding.of("option-ignored", f"{reason}, so the option '{name}' was ignored.")
            for name, reason in idle.items()
            if self._is_given(name) and name not in prior.options + sampler.options
        ]

    @property
    def chosen_prior(self) -> str:
        """The prior in force: the one asked for, by name or by file, or the sampler's own default."""
        return self.prior or ("learned" if self.prior_file else SAMPLERS[self.sampler].prior)

    @property
    def fit_option(self) -> str | None:
        """The option that tells the fit how its frames differ, such as "echo-times"; None if there is no fit."""
        return entry.option if (entry := FITS[self.fit]) else None

    @property
    def joint_entry(self) -> CouplingEntry:
        """How the frames of a series are sampled together: as `joint` says, or by default as repetitions."""
        return COUPLINGS[self.joint or ("none" if SAMPLERS[self.sampler].needs_prox else "repetition")]

    @property
    def is_joint(self) -> bool:
        """Whether any frames or planes are sampled together."""
        return self.joint_entry.counter is not None

    couples = is_joint  # its released name

    @property
    def chosen_precision(self) -> float:
        """The precision in force: the one asked for, or the sampler's own default."""
        return SAMPLERS[self.sampler].precision if self.precision is None else self.precision

    @property
    def chosen_max_steps(self) -> int:
        """The budget in force: the one asked for, or the sampler's own default plus any burn-in asked for."""
        return self.max_steps or SAMPLERS[self.sampler].max_steps + (self.burn_in or 0)

    def updated(self, options: Mapping[str, object]) -> Settings:
        """A copy with these options, as users write them: any letter case, with - or _ or neither, values as text.

        A change of prior drops the file or the width of the earlier one, if the new one does not take it.
        """
        changes: dict[str, Any] = {find_option(name).attribute: value for name, value in options.items()}
        if changes.keys() & {"prior", "prior_file"}:
            has_file = find_option("prior-file").parse(changes.get("prior_file", self.prior_file)) is not None
            prior = find_option("prior").parse(changes.get("prior", self.prior)) or ("learned" if has_file else None)
            dropped = [name for name in _PRIOR_OPTIONS if prior and name not in PRIORS[prior].options]
            changes = {find_option(name).attribute: None for name in dropped} | changes
        return replace(self, **changes)

    def with_noise_times(self, gain: float) -> Settings:
        """A copy for samples whose noise is `gain` times that of the raw data. It scales a given `noise_std`."""
        return self if self.noise_std is None else replace(self, noise_std=gain * self.noise_std)

    def as_options(self) -> dict[str, Any]:
        """Every option by name, as `updated` reads them back and as JSON keeps them."""
        plain = {name: list(value) if isinstance(value, tuple) else value for name, value in asdict(self).items()}
        return {name.replace("_", "-"): "auto" if value is None else value for name, value in plain.items()}


OPTIONS: tuple[Option, ...] = tuple(
    Option(name=item.name.replace("_", "-"), default=item.default, **item.metadata) for item in fields(Settings)
)


def find_option(name: str) -> Option:
    """The option of this name, whatever its letter case and separators."""
    for option in OPTIONS:
        if spelling(option.name) == spelling(name):
            return option
    nearest = _nearest(name, [option.name for option in OPTIONS])
    raise SettingsError(f"unknown option {name!r}; the nearest valid one is '{nearest}'")


def _check_wavelet(name: str) -> None:
    import pywt

    orthogonal = [member for family in ("haar", "db", "sym", "coif") for member in pywt.wavelist(family)]
    if name not in orthogonal:
        raise SettingsError(
            f"option 'wavelet' must name an orthogonal wavelet (haar, dbN, symN, coifN), not {name!r}; "
            f"the nearest valid one is '{_nearest(name, orthogonal)}'"
        )
