"""Frames and planes that share a posterior."""

from dataclasses import dataclass

import numpy as np
import pytest
from scipy import ndimage

from recon_core import Prior, ReconError, SettingsError, reconstruct_frames
from recon_core.couplings.echoes import Echoes
from recon_core.couplings.series import Cycle, Series
from recon_core.couplings.volume import Volume
from recon_core.model.coupling import LONGEST_WHOLE
from recon_core.numerics.fourier import to_kspace
from recon_core.priors.across_frames import AcrossFrames
from recon_core.priors.orientations import Orientations
from recon_core.simulation import (
    beating,
    brain,
    fold_over,
    radial_trajectory,
    regular_lines_mask,
    sample_along,
    simulate_kspace,
)
from recon_core.simulation.kspace import complex_noise
from tests.support.posteriors import GaussianPrior

SHAPE = (48, 48)
CINE = beating(brain(SHAPE), 8)
SCAN = simulate_kspace(np.ones(SHAPE), 6)
QUICK = {"precision": 0.12}


def noisy(samples):
    return samples + complex_noise(samples.shape, 3, np.random.default_rng(0))


def cartesian(frames, acceleration=6):
    masks = [regular_lines_mask(SHAPE, acceleration, centre=8, offset=index) for index in range(len(frames))]
    return {"kspace": noisy(to_kspace(frames[:, None] * SCAN.sensitivities * SCAN.image)), "mask": masks}


def radial(frames, spokes=10):
    points = [radial_trajectory(48, spokes, golden=True, first=spokes * index) for index in range(len(frames))]
    samples = [
        sample_along(frame * SCAN.sensitivities * SCAN.image, own) for frame, own in zip(frames, points, strict=True)
    ]
    return {"kspace": noisy(np.array(samples)), "trajectory": points}


def errors(results, truth):
    """Inside the object, and their standard deviations."""
    means, stds = np.array([(result.mean, result.std) for result in results]).swapaxes(0, 1)
    return (means - np.abs(truth))[np.abs(truth) > 20], stds[np.abs(truth) > 20]


@pytest.mark.parametrize("measure", [cartesian, radial])
def test_a_cine_gains_from_its_other_frames_and_its_intervals_hold(measure):
    joint, alone = (reconstruct_frames(**measure(CINE), joint=name, **QUICK) for name in ("phase", "none"))
    error, std = errors(joint, CINE)
    assert np.linalg.norm(error) < 0.7 * np.linalg.norm(errors(alone, CINE)[0])
    assert 0.5 < np.sqrt(np.mean((error / std) ** 2)) < 1.1
    assert (joint[0].diagnostics.joint_frames, alone[0].diagnostics.joint_frames) == (8, None)


def test_frames_that_have_little_in_common_are_tied_less():
    unrelated = np.array([np.roll(CINE[0], (3 * index, -2 * index), (0, 1)) for index in range(8)])
    weights = [
        reconstruct_frames(**cartesian(frames, 2), **QUICK)[0].diagnostics.frame_weight for frames in (CINE, unrelated)
    ]
    assert weights[1] < 0.5 < 0.7 < weights[0]


def test_echoes_keep_their_decay_and_their_phase():
    ramp = np.linspace(-1, 1, 48)[:, None]
    echoes = np.array([CINE[0] * np.exp(echo * (-CINE[0] / 900 + 1.2j * ramp)) for echo in range(4)])
    joint, alone = (
        reconstruct_frames(**cartesian(echoes, 4), joint=name, phase=True, **QUICK) for name in ("contrast", "none")
    )
    assert np.linalg.norm(errors(joint, echoes)[0]) < 0.96 * np.linalg.norm(errors(alone, echoes)[0])
    turned = np.angle(np.exp(1j * (joint[1].phase - joint[0].phase - 1.2 * ramp)))
    assert np.median(np.abs(turned[CINE[0] > 50])) < 0.06


def test_frames_may_have_their_calibration_data_between_them():
    with pytest.raises(ReconError, match=r"no calibration region.*joint"):
        reconstruct_frames(**radial(CINE, 4), joint="none")
    error, _ = errors(reconstruct_frames(**radial(CINE, 4), joint="phase", **QUICK), CINE)
    assert np.sqrt(np.mean(error**2)) < 0.15 * CINE[CINE > 20].mean()


def test_frames_of_five_spokes_share_one_grid_and_report_their_progress():
    frames, calls = np.repeat(CINE, 2, axis=0), []
    results = reconstruct_frames(**radial(frames, 5), progress=lambda *steps: calls.append(steps), **QUICK)
    assert results[0].mean.shape == SHAPE and calls[-1] == (results[0].diagnostics.steps, 5000)
    assert np.sqrt(np.mean(errors(results, frames)[0] ** 2)) < 0.1 * CINE[CINE > 20].mean()


def test_a_prior_that_couples_components_is_the_only_tie_between_frames():
    @dataclass(frozen=True)
    class Identical(Prior):
        couples = ("component",)

        def curvature(self):
            return 4.0

        def add_gradient(self, image, out, workspace):
            assert len(image) == 3
            out += 4 * (image - image.mean(0))

    scan = cartesian(np.array([CINE[0], CINE[0], 1.2 * CINE[0]]), 1)
    first, _, last = reconstruct_frames(**scan, prior=Identical(), noise_std=3, max_steps=100)
    # A frame keeps 1 / (1 + 4) of its departure from the mean.
    assert (last.mean - first.mean)[CINE[0] > 50].mean() == pytest.approx(0.04 * CINE[0][CINE[0] > 50].mean(), rel=0.05)
    assert first.diagnostics.frame_weight is None


def test_a_cine_that_folds_over_gets_two_sets():
    frames = beating(brain((64, 48)), 4)
    coils = fold_over(frames[:, None] * simulate_kspace(frames[0], 8).sensitivities, 48)
    masks = [regular_lines_mask(SHAPE, 3, centre=20, offset=index) for index in range(4)]
    results = reconstruct_frames(noisy(to_kspace(coils)), masks, contrast_recovery=True, **QUICK)
    error, _ = errors(results, np.linalg.norm(coils, axis=1))
    assert results[0].diagnostics.map_sets == 2 and np.sqrt(np.mean(error**2)) < 6
    assert 0.3 < results[0].diagnostics.median_contrast_recovery < 1


def energy(series, kind):
    """The two terms across frames, written out plainly."""
    total, changes = 0.0, series - series.mean(0)
    for shift in (0, 4):
        for x, y in np.ndindex(3, 3):
            block = changes[:, :, max(8 * x - shift, 0) : 8 * x + 8 - shift, max(8 * y - shift, 0) : 8 * y + 8 - shift]
            if block.size:
                block = block.reshape(len(series), -1)
                total += (
                    0.75
                    / 4
                    * block.shape[1]
                    * np.linalg.slogdet(0.16 * np.eye(len(block)) + block @ block.T / block.shape[1])[1]
                )
    bends = {"cycle": np.roll(series, 1, 0) + np.roll(series, -1, 0) - 2 * series, "frames": np.diff(series, 2, axis=0)}
    if kind in bends:
        total += (
            0.5
            * np.log(1.5**2 + ndimage.uniform_filter(np.mean(bends[kind] ** 2, axis=1), (1, 3, 3), mode="wrap")).sum()
        )
    return total


def gradient(prior, image):
    out = np.zeros(image.shape, np.float32)
    prior.add_gradient(image.astype(np.float32), out, prior.workspace(image.shape))
    return out


@pytest.mark.parametrize(("kind", "coupling"), [("cycle", Cycle()), ("frames", Series()), ("echoes", Echoes())])
def test_the_gradient_across_frames_is_that_of_its_energy(kind, coupling):
    series, direction = 2 * np.random.default_rng(0).standard_normal((2, 5, 2, 13, 18))
    slope = (energy(series + 1e-4 * direction, kind) - energy(series - 1e-4 * direction, kind)) / 2e-4
    assert np.vdot(
        gradient(AcrossFrames(GaussianPrior(0), coupling.gradual(5), 5, 1.0), series), direction
    ) == pytest.approx(slope, 2e-3)


def test_the_three_orientations_add_up_to_one_prior():
    slab = np.random.default_rng(0).standard_normal((5, 2, 35, 18))
    np.testing.assert_allclose(gradient(Orientations(GaussianPrior(0.3)), slab), 0.3 * slab, atol=1e-6)


@pytest.mark.parametrize("count", [None, 1, 7, 24, 25, 33, 100])
def test_windows_are_bounded_and_give_each_frame_once(count):
    frames = range((count or 50) + 20)  # a header may announce too few
    windows = {Series().piece_of(frame, count) for frame in frames}
    assert sorted(frame for window in windows for frame in window.kept)[: len(frames)] == list(frames)
    assert all(len(one.solved) <= LONGEST_WHOLE and set(one.kept) <= set(one.solved) for one in windows)


@pytest.mark.parametrize("count", [2, 20, 21, 97])
def test_slabs_give_each_plane_once(count):
    assert [plane for slab in Volume().pieces(count) for plane in slab.kept] == list(range(count))


def test_refusals():
    scan = cartesian(CINE[:2])
    with pytest.raises(ReconError, match="2 frames of k-space, and 1 masks"):
        reconstruct_frames(scan["kspace"], scan["mask"][:1])
    with pytest.raises(ReconError, match="same coils"):
        reconstruct_frames([scan["kspace"][0], scan["kspace"][1, :3]])
    with pytest.raises(SettingsError, match="needs sampler 'langevin'"):
        reconstruct_frames(**scan, joint="phase", sampler="split-gibbs")
