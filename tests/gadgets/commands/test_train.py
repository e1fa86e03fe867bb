import hashlib
import logging
from dataclasses import dataclass

import nibabel
import numpy as np
import pytest

from gadgets.cli import main
from gadgets.export.result import open_result
from gadgets.offline.training_data import read_pictures
from recon_core import Prior
from recon_core.priors.kernels.network import Layers
from recon_core.priors.weights import SHIPPED, read_weights
from recon_core.simulation import brain, simulate_kspace
from recon_core.training.decoys import welcome_stripes
from recon_core.training.library import Picture, held_out_subjects
from recon_core.training.trainer import train
from recon_core.training.trials import Trial


@dataclass(frozen=True)
class Normal(Prior):
    precision: float

    def curvature(self):
        return 1.6

    def add_gradient(self, image, out, workspace):
        out += self.precision * image


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder, image = tmp_path_factory.mktemp("data"), brain((96, 80))
    np.savez(folder / "images.npz", images=[image, image[::-1], 0 * image], subject=["y", "z", "z"])
    np.savez(folder / "kspace.npz", kspace=simulate_kspace(image, 4, 2).kspace)
    nibabel.save(nibabel.Nifti1Image(image.T[..., None], np.eye(4)), folder / "volume.nii.gz")
    assert main(["simulate", "-o", str(folder / "scan.h5"), "--acceleration", "1", "--matrix", "64", "64"]) == 0
    return folder


def test_every_kind_of_input_is_read_and_a_scan_keeps_its_noise_level(folder):
    pictures = list(read_pictures([folder]))
    assert [picture.values.shape for picture in pictures] == [(96, 80)] * 4 + [(64, 64), (96, 80)]
    assert [picture.is_empty for picture in pictures] == [False, False, True, False, False, False]
    scan, tissue = pictures[3], brain((96, 80)) > 100
    assert np.abs(scan.values[tissue]).mean() / scan.noise == pytest.approx(
        brain((96, 80))[tissue].mean() / 2, rel=0.15
    )


def test_a_trained_prior_is_tested_on_other_subjects_and_reconstructs(folder, tmp_path, caplog):
    prior, result = tmp_path / "Mine.npz", tmp_path / "out.h5"
    with caplog.at_level(logging.INFO):
        assert main(["train", str(folder), "-o", str(prior), "--steps", "8"]) == 0
    assert "held out (z)" in caplog.text
    assert (
        main(["recon", str(folder / "scan.h5"), "-o", str(result), "--prior-file", str(prior), "--max-steps", "40"])
        == 0
    )
    with open_result(result) as opened:
        figures = opened.details(0).figures
    assert (figures["prior"], figures["prior_digest"]) == ("learned", hashlib.sha256(prior.read_bytes()).hexdigest())


def test_training_never_sees_the_subject_held_out():
    seen = Picture(brain((96, 96)), "a", "file")
    first, second = (train([seen, Picture(other, "b", "file")], 2) for other in (seen.values.T, np.ones((64, 64))))
    assert all(np.array_equal(first.arrays[name], second.arrays[name]) for name in first.arrays)
    assert first.error_ratio != second.error_ratio


def test_a_trial_points_towards_the_prior_that_its_truth_came_from():
    """The truths have deviation 2, so the precision of a normal prior should move towards a quarter."""

    def gradient(precision):
        random, prior = np.random.default_rng(0), Normal(precision)
        truths = 2 * random.standard_normal((6, 1, 2, 64, 64), np.float32)
        free, nudged = np.mean([Trial(truth, prior, random).advance(prior, 60) ** 2 for truth in truths], (0, 2, 3, 4))
        return nudged - free

    assert gradient(0.08) < 0 < gradient(0.8)


@pytest.mark.parametrize(("count", "held"), [(1, []), (2, ["01"]), (15, ["06", "13"])])
def test_whole_subjects_are_held_out(count, held):
    assert held_out_subjects([Picture(np.ones((64, 64)), f"{index % count:02}", "") for index in range(40)]) == held


@pytest.mark.parametrize(
    ("arrays", "cause"),
    [
        ({"images": np.ones((1, 20, 20))}, "64×64 or more"),
        ({"images": np.full((64, 64), np.nan)}, "not finite"),
        ({"images": np.zeros((64, 64))}, "every slice is empty"),
        ({"other": np.ones(3)}, "`images` (n, y, x)"),
        ({"kspace": simulate_kspace(brain((64, 64)), 1, 1).kspace * (np.arange(64) % 2)[:, None]}, "fully sampled"),
    ],
)
def test_bad_data_names_its_cause_and_leaves_no_file(tmp_path, capsys, arrays, cause):
    np.savez(tmp_path / "data.npz", **arrays)
    assert main(["train", str(tmp_path / "data.npz"), "-o", str(tmp_path / "prior.npz")]) == 1
    assert cause in capsys.readouterr().err and [path.name for path in tmp_path.iterdir()] == ["data.npz"]


def test_images_are_never_overwritten(folder, tmp_path):
    np.savez(tmp_path / "images.npz", images=np.ones((64, 64)))
    assert main(["train", str(folder), "-o", str(tmp_path / "images.npz"), "--overwrite"]) != 0
    assert list(np.load(tmp_path / "images.npz")) == ["images"]


def test_the_penalty_finds_stripes_only_where_the_network_rewards_them():
    def found(tails):
        arrays = read_weights(SHIPPED).arrays
        layers = Layers.of(arrays | {"readouts": 0 * arrays["readouts"], "tails": np.full(16, tails)})
        return len(list(welcome_stripes(layers, np.random.default_rng(0))))

    assert found(0.0) == 0 and found(-1.0) >= 5
