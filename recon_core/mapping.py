"""The public functions of parameter maps: the frames of a slice or a volume in, a quantity and its deviation out."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from recon_core.couplings.echoes import first_strong
from recon_core.errors import ReconError, SettingsError
from recon_core.fits.steps import STEPS, checked_steps, named_fit
from recon_core.intensity.arrays import body_scan_of, corrected_together
from recon_core.model.fit import Fit
from recon_core.model.parameter_map import ParameterMap
from recon_core.numerics.fourier import to_kspace
from recon_core.reconstruct import of_each_frame, reconstruct, reconstruct_volume
from recon_core.result import Reconstruction
from recon_core.settings import Settings


def reconstruct_map(
    kspace: Sequence[np.ndarray] | np.ndarray,
    mask: Sequence[np.ndarray] | np.ndarray | None = None,
    settings: Settings | None = None,
    *,
    trajectory: Sequence[np.ndarray] | np.ndarray | None = None,
    **options: Any,
) -> ParameterMap:
    """Reconstruct a parameter map, such as T2: sample each frame by itself, and fit every posterior sample.

    `kspace`, `mask` and `trajectory` hold, for each frame, what `reconstruct` takes, or `reconstruct_volume` if the
    frames have four axes. One `mask` with the axis (ky,) serves all. The other keywords are those functions', and:

        fit: "t2", "t2star", "t1", "adc", "fieldmap" or "velocity"; or an instance of your own subclass of `Fit`.
        echo_times, inversion_times, b_values: one for each frame, in ms or s/mm², as the fit needs.
        venc: in cm/s. The first frame is the reference, and the second the encoded one.

    Unless `reference` or `sensitivities` is given, all frames take their coil maps from the first strong one, so that
    their phases can be compared.
    """
    own = options.pop("fit") if isinstance(options.get("fit"), Fit) else None
    names = [name for name in options if name.replace("_", "-") in ("fit", "image-model", *STEPS)]
    settings = (settings or Settings()).updated({name: options.pop(name) for name in names})
    fit, count = own or _named(settings), len(kspace)
    _check_count(fit, count)
    mask = [np.asarray(mask)] * count if mask is not None and np.ndim(mask[0]) == 0 else mask
    masks, points = of_each_frame(mask, count, "masks"), of_each_frame(trajectory, count, "trajectories")
    body, shading = options.pop("body_coil", None), options.pop("intensity_correction", settings.intensity_correction)
    plain = settings.updated(dict.fromkeys(STEPS) | {"fit": "none", "intensity-correction": False})
    if options.get("reference") is None and options.get("sensitivities") is None:
        source = first_strong([_peak_power(frame) for frame in kspace])
        reference = kspace[source], masks[source]
        if trajectory is not None:
            reference = _on_grid(*reference, plain, options | {"trajectory": points[source]}), None
        options |= dict(zip(("reference", "reference_mask"), reference, strict=True))
    frames = [
        reconstruct_volume(kspace[index], masks[index], plain, fit_samples=True, **options)
        if np.ndim(kspace[index]) == 4
        else reconstruct(kspace[index], masks[index], plain, trajectory=points[index], fit_samples=True, **options)
        for index in range(count)
    ]
    if shading or body is not None:
        frames = corrected_together(frames, body_scan_of(body, frames[0].mean.ndim))
    return fit_map(frames, fit)


def fit_map(frames: Sequence[Reconstruction], fit: Fit | str, **steps: Any) -> ParameterMap:
    """Fit a parameter map to frames that were reconstructed with `fit_samples=True`.

    `fit` and its steps, such as `echo_times`, are as for `reconstruct_map`. Phases can only be compared between frames
    with the same `reference` or `sensitivities`.
    """
    from recon_core.fits.whole import JOINT, fit_planes  # loads the compiler

    fit = fit if isinstance(fit, Fit) else _named(Settings().updated({"fit": fit, **steps}))
    _check_count(fit, len(frames))
    samples = [frame.fit_samples for frame in frames if frame.fit_samples is not None]
    if len(samples) < len(frames):
        raise ReconError("a map needs frames that were reconstructed with fit_samples=True")
    if len({own.shape for own in samples}) > 1:
        raise ReconError("the frames of a map must have the same matrix and the same number of posterior samples")
    shape, is_joint = frames[0].mean.shape, any(frame.diagnostics.joint_frames for frame in frames)
    volumes = [own.reshape(len(own), -1, *shape[-2:]) for own in samples]
    planes = (np.array([volume[:, z] for volume in volumes]) for z in range(volumes[0].shape[1]))
    found = fit_planes(fit, planes, [frame.diagnostics for frame in frames], [JOINT] * is_joint)
    arrays: dict[str, Any] = {
        name: array.reshape(*array.shape[:-3], *shape)
        for name, array in vars(found).items()
        if isinstance(array, np.ndarray)
    }
    return replace(found, **arrays, frames=tuple(frames))


def _named(settings: Settings) -> Fit:
    if (option := settings.fit_option) is None:
        raise SettingsError("a map needs the option 'fit', such as fit=\"t2\"")
    if (values := getattr(settings, name := option.replace("-", "_"))) is None:
        raise SettingsError(f"fit '{settings.fit}' needs the {STEPS[option].name}: give {name} in {STEPS[option].unit}")
    return named_fit(settings.fit, checked_steps(option, values))


def _check_count(fit: Fit, count: int) -> None:
    if len(fit.steps) != count:
        raise ReconError(f"there are {count} frames, and the {fit.title} map has steps for {len(fit.steps)}")


def _on_grid(kspace: np.ndarray, mask: np.ndarray | None, settings: Settings, options: dict[str, Any]) -> np.ndarray:
    """The Cartesian k-space of a frame along a trajectory, as its reconstruction has it."""
    options = options | {"coil_maps": True, "complex_mean": True}
    found = reconstruct(kspace, mask, settings, **options)
    assert found.coil_maps is not None and found.complex_mean is not None
    images = found.coil_maps * found.complex_mean[..., None, :, :]
    return to_kspace(images.reshape(-1, *images.shape[-3:]).sum(0))


def _peak_power(kspace: np.ndarray) -> float:
    """That of the strongest sample, which does not depend on how many were measured."""
    power = np.nan_to_num(np.square(np.abs(np.atleast_2d(kspace)), dtype=float), posinf=0)
    return float((power.sum(0) if power.ndim > 2 else power).max(initial=0))
