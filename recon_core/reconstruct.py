"""The public functions: k-space of a slice, a series or a volume in, posterior summaries out."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from recon_core.calls import Call, noting
from recon_core.calls import solve as solve
from recon_core.checks.asymmetry import doubts_about_echo
from recon_core.checks.receiver import mend_measurement, mend_rows
from recon_core.corrections.preparation import prepared
from recon_core.couplings.alone import Alone
from recon_core.couplings.volume import coupling_of_planes
from recon_core.echo_planar import reconstruct_epi
from recon_core.errors import ReconError
from recon_core.inputs import measurement_of, read_shape, samplings_of, with_shots
from recon_core.intensity.arrays import body_scan_of
from recon_core.model.coupling import Study
from recon_core.numerics.fourier import to_image, to_kspace
from recon_core.planes import Planes, Readouts
from recon_core.result import Progress, Reconstruction
from recon_core.settings import Settings
from recon_core.summary.joining import joined_planes


def reconstruct(
    kspace: np.ndarray,
    mask: np.ndarray | None = None,
    settings: Settings | None = None,
    *,
    trajectory: np.ndarray | None = None,
    shots: np.ndarray | None = None,
    pixel_size: tuple[float, float] | None = None,
    sensitivities: np.ndarray | None = None,
    reference: np.ndarray | None = None,
    reference_mask: np.ndarray | None = None,
    noise_covariance: np.ndarray | None = None,
    output_shape: tuple[int, int] | None = None,
    stream: Sequence[int] = (),
    progress: Progress | bool | None = None,
    coil_maps: bool = False,
    complex_mean: bool = False,
    body_coil: np.ndarray | None = None,
    **options: Any,
) -> Reconstruction:
    """Sample the posterior of one slice, and return its mean, its standard deviation and diagnostics.

    The model is that of Eldaly, Figini and Alexander, "Trustworthy MRI reconstruction via Bayesian uncertainty
    quantification with sparsity prior models"; docs/method/model.md says where this one differs.

    Args:
        kspace: axes (coil, ky, kx) or (ky, kx), centred on index n // 2, whitened or not.
        mask: axes (ky, kx) or (ky,). True where measured, or how many measurements each sample is the mean of.
            By default, samples that are zero in every coil are unmeasured.
        settings: the options; keywords such as `prior="tv"` or `seed=1` override them. `prior` may also be an
            instance of your own subclass of `Prior`.
        trajectory: for a radial or spiral scan, axes (shot, sample, 2): (kx, ky) in cycles per field of view.
            `kspace` then has axes (coil, shot, sample), and `mask` (shot, sample) or (shot,). The images are of
            `output_shape`, or else just fine enough for the trajectory.
        shots: axes (ky,): the shot in which each line was measured, numbered in time. Motion is corrected only if
            they are given. Unmeasured lines may have any number.
        pixel_size: (y, x) in mm, for the grid of `kspace`. Poses need it unless the pixels are square.
        sensitivities: coil maps (coil, y, x), or two sets (set, coil, y, x), used as given.
            By default ESPIRiT finds them.
        reference, reference_mask: centred k-space of the same field of view, for the coil maps alone.
        noise_covariance: E[n nᴴ] (coil, coil) of one complex sample. By default it is estimated from the data.
        output_shape: (y, x) to which every sample is interpolated, over the same field of view.
        stream: non-negative integers, such as a slice's counters, that pick the random stream beside the seed and
            the data.
        progress: True for a bar, or a function that is called with the steps done and the most there may be. What it
            raises ends the reconstruction.
        coil_maps, complex_mean: add these arrays to the result. Their product is the coils' images.
        fit_samples: true adds what `fit_map` needs. Every function of this kind takes it.
        body_coil: the body coil's scan of the same field of view, on any matrix, which implies `intensity_correction`.
            Complex values are centred k-space, with the axes of a Cartesian `kspace`; real ones are a magnitude image.

    Raises:
        ReconError: the input or an option cannot be used; the message says why.
    """
    call = Call.of(settings, options, progress, coil_maps, complex_mean)
    body = body_scan_of(body_coil, 2)
    matrix = output_shape if sensitivities is None else np.shape(sensitivities)[-2:]
    (sampling,) = samplings_of([kspace], [mask], [trajectory], matrix, call.settings.trajectory_units)
    measurement = measurement_of(
        kspace,
        with_shots(sampling, shots, pixel_size),
        sensitivities=sensitivities,
        reference=reference,
        reference_mask=reference_mask,
        noise_covariance=noise_covariance,
        output_shape=output_shape,
        stream=stream,
    )
    findings = mend_measurement(measurement)
    return noting(call.finished(call.results([measurement], Alone()), body)[0], findings)


def reconstruct_frames(
    kspace: Sequence[np.ndarray] | np.ndarray,
    mask: Sequence[np.ndarray] | np.ndarray | None = None,
    settings: Settings | None = None,
    *,
    trajectory: Sequence[np.ndarray] | np.ndarray | None = None,
    sensitivities: np.ndarray | None = None,
    reference: np.ndarray | None = None,
    reference_mask: np.ndarray | None = None,
    noise_covariance: np.ndarray | None = None,
    output_shape: tuple[int, int] | None = None,
    progress: Progress | bool | None = None,
    coil_maps: bool = False,
    complex_mean: bool = False,
    body_coil: np.ndarray | None = None,
    **options: Any,
) -> list[Reconstruction]:
    """Sample the frames of one slice together, and return a result for each. Their errors are correlated in time.

    `kspace`, `mask` and `trajectory` hold, for each frame, what `reconstruct` takes; the rest is shared. The option
    `joint` says what the frames are: "phase" for one cardiac cycle, "contrast" for echoes, and by default any series.
    A prior of your own that couples components gets the frames as its components, and is the only tie between them.
    """
    call, count = Call.of(settings, options, progress, coil_maps, complex_mean), len(kspace)
    body = body_scan_of(body_coil, 2)
    masks, points = of_each_frame(mask, count, "masks"), of_each_frame(trajectory, count, "trajectories")
    matrix = output_shape if sensitivities is None else np.shape(sensitivities)[-2:]
    frames = [
        measurement_of(
            kspace[index],
            sampling,
            sensitivities=sensitivities,
            reference=reference,
            reference_mask=reference_mask,
            noise_covariance=noise_covariance,
            output_shape=output_shape,
            stream=[index],
        )
        for index, sampling in enumerate(samplings_of([*kspace], masks, points, matrix, call.settings.trajectory_units))
    ]
    if len({(len(frame.kspace), frame.sampling.image_shape) for frame in frames}) != 1:
        raise ReconError("there must be frames, and all of them must have the same coils and the same matrix")
    findings = [mend_measurement(frame) for frame in frames]
    whole = prepared(Study(tuple(frames), call.settings.joint_entry.load()(), range(count)), call.settings)
    return list(map(noting, call.finished(call.results(whole.members, whole.coupling), body), findings))


def reconstruct_volume(
    kspace: np.ndarray,
    mask: np.ndarray | None = None,
    settings: Settings | None = None,
    *,
    reference: np.ndarray | None = None,
    reference_mask: np.ndarray | None = None,
    noise_covariance: np.ndarray | None = None,
    output_shape: tuple[int, int, int] | None = None,
    progress: Progress | bool | None = None,
    coil_maps: bool = False,
    complex_mean: bool = False,
    body_coil: np.ndarray | None = None,
    **options: Any,
) -> Reconstruction:
    """Sample a Cartesian volume, and return one result whose images have axes (z, y, x).

    `kspace` has axes (coil, kz, ky, kx) or (kz, ky, kx), and kx is the readout. `mask` has axes (kz, ky), (kz, ky, kx)
    or (ky,). The rest is as for `reconstruct`, with z before y. `joint="none"` samples each plane across x by itself.
    """
    call, readouts = Call.of(settings, options, progress, coil_maps, complex_mean), Readouts.of(kspace, mask)
    shape, body = read_shape(output_shape, 3) or readouts.counts.shape, body_scan_of(body_coil, 3)
    findings = mend_rows(
        readouts.values, readouts.counts[readouts.is_measured], np.argwhere(readouts.is_measured), True
    )
    findings += doubts_about_echo(readouts.values, readouts.counts.max((0, 1)), readouts.noise_estimate)
    planes = Planes.of(
        readouts,
        shape,
        reference=None if reference is None else Readouts.of(reference, reference_mask, "the reference"),
        covariance=noise_covariance,
    )
    call = replace(call, settings=call.settings.with_noise_times(planes.noise_factor))
    coupling = coupling_of_planes(call.settings, planes.strongest)
    volume = joined_planes(
        call.results(planes, coupling), coupling, call.settings, -1, shape, noise_covariance is not None
    )
    return noting(call.finished([volume], body)[0], findings)


def of_each_frame(values: Sequence[np.ndarray] | np.ndarray | None, count: int, name: str) -> list[np.ndarray | None]:
    if values is not None and len(values) != count:
        raise ReconError(f"there are {count} frames of k-space, and {len(values)} {name}")
    return [None] * count if values is None else list(values)


def warm_up() -> None:
    """Import everything, and compile every kernel or load it from the disk cache."""
    from recon_core.simulation import radial_trajectory, sample_along, shepp_logan, simulate_kspace

    kspace = simulate_kspace(shepp_logan((24, 24)), coils=3, noise_std=1).kspace
    extras = {"prior": "learned", "contrast_recovery": True}
    for options in ({"map_sets": 2}, {"prior": "wavelet"}, {"sampler": "split-gibbs"}, extras):
        reconstruct(kspace, None, Settings(max_steps=40).updated(options))
    in_air = np.pad(np.ones((8, 8)), 12)
    reconstruct(to_kspace(100 * in_air), sensitivities=in_air, noise_std=1, max_steps=20)
    points = radial_trajectory(24, 16)
    spokes = sample_along(to_image(kspace), points)
    reconstruct_frames([spokes] * 3, trajectory=[points] * 3, max_steps=20)
    reconstruct(kspace, shots=np.arange(24) % 2, motion="rigid", max_steps=20)
    for counts in (None, np.broadcast_to(np.arange(1, 25), (24, 24))):  # even lines, and those of ramps
        reconstruct_epi(kspace, (-1) ** np.arange(24), counts, max_steps=40)
    reconstruct_volume(to_kspace(np.stack([kspace] * 2, -1), [-1]), max_steps=20)
