"""Fits the network: first as a denoiser, then so that the posteriors of simulated scans lie about their truths."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import torch

from recon_core.errors import ReconError
from recon_core.model.prior import Prior
from recon_core.priors.adaptive import AdaptivePrior
from recon_core.priors.kernels.network import Layers
from recon_core.priors.learned import BASE, LearnedPrior
from recon_core.result import Progress
from recon_core.training.decoys import welcome_stripes
from recon_core.training.energy import Network, energy
from recon_core.training.examples import SMALLEST, Random
from recon_core.training.library import FLOOR, Patches, Picture, held_out_subjects
from recon_core.training.trials import Trial

_WIDTH, _DILATIONS = 16, (1, 2)
_DENOISING_SHARE = 0.25  # of the steps
_DENOISING_RATE, _POSTERIOR_RATE = 0.01, 0.004
_SIDE, _BATCH = 32, 4  # of the patches that are denoised
_TRIALS, _TRIALS_PER_STEP, _VISIT, _LIFE = 32, 2, 8, 64  # the last two count steps of a chain
_ANCHOR = 0.1  # the weight that denoising keeps in the second stage
_STRIPES = 0.3  # the weight of the squared shortfall in the force against stripes
_VALIDATION_TRIALS = 60


@dataclass(frozen=True)
class Trained:
    arrays: dict[str, np.ndarray]
    held_out: list[str]  #: subjects
    #: The error on simulated scans of those subjects, over the adaptive prior's; None if no subject could be spared.
    error_ratio: float | None


def _denoising_loss(network: Network, patches: Patches, count: int) -> torch.Tensor:
    """Score matching: the gradient of the energy should point along the noise that was added."""
    images, scores = map(np.concatenate, zip(*(patches.draw(_SIDE) for _ in range(count)), strict=True))
    base, workspace = np.zeros_like(images), BASE.workspace(images.shape)
    for image, out in zip(images, base, strict=True):
        BASE.add_gradient(image[None], out[None], workspace)
    noisy = torch.from_numpy(images).requires_grad_()
    (force,) = torch.autograd.grad(energy(noisy, network.weights()).sum(), noisy, create_graph=True)
    return (FLOOR * (force + torch.from_numpy(base - scores)))[..., 2:-2, 2:-2].square().mean()


def _denoising_losses(network: Network, patches: Patches) -> Iterator[torch.Tensor]:
    while True:
        yield _denoising_loss(network, patches, _BATCH)


def _posterior_losses(network: Network, patches: Patches, random: Random) -> Iterator[torch.Tensor]:
    trials: dict[int, Trial] = {}
    while True:
        prior, pairs = LearnedPrior(Layers.of(network.arrays()), share=1), []
        for slot in random.choice(_TRIALS, _TRIALS_PER_STEP, replace=False):
            trial = trials.pop(slot, None) or Trial(patches.draw(SMALLEST)[0], prior, random)
            if (pair := trial.advance(prior, _VISIT)) is not None:
                pairs.append(pair)
                if trial.steps < _LIFE:
                    trials[slot] = trial
        loss = _ANCHOR * _denoising_loss(network, patches, 1)
        if pairs:
            free, nudged = energy(torch.from_numpy(np.concatenate(pairs)), network.weights()).reshape(-1, 2).T
            loss = loss + (nudged - free).mean() / SMALLEST**2
        for shortfall, image, waves in welcome_stripes(prior.layers, random):
            fainter, stronger = energy(
                torch.from_numpy(np.concatenate([image - 0.1 * waves, image + 0.1 * waves])), network.weights()
            )
            loss = loss + _STRIPES * shortfall * (fainter - stronger) / (0.2 * image[0, 0].size)
        yield loss


def _descend(network: Network, losses: Iterator[torch.Tensor], rate: float, steps: int) -> Iterator[None]:
    """Take the steps one by one, at a rate that rises quickly and then falls to zero."""
    optimiser, typical = torch.optim.Adam(network.parameters(), betas=(0.9, 0.99)), math.inf
    for step in range(steps):
        network.zero_grad()
        next(losses).backward()
        norm = float(torch.nn.utils.clip_grad_norm_(network.parameters(), 2 * typical))
        if not math.isfinite(norm):
            raise ReconError("the training diverged; try another seed")
        typical = norm if step == 0 else 0.98 * typical + 0.02 * min(norm, 2 * typical)
        optimiser.param_groups[0]["lr"] = rate * min((step + 1) / 100, 1 - step / steps)
        optimiser.step()
        yield


def validation_error(prior: Prior, pictures: Sequence[Picture], trials: int = _VALIDATION_TRIALS) -> float:
    """The geometric mean of the error, in units of σ, over simulated scans that are the same for every prior."""
    random = np.random.default_rng(0)
    patches = Patches(pictures, random, patches_per_example=1)
    return math.exp(np.mean([math.log(Trial(patches.draw(SMALLEST)[0], prior, random).error()) for _ in range(trials)]))


def train(pictures: Sequence[Picture], steps: int, seed: int = 0, progress: Progress | None = None) -> Trained:
    """Train a prior from scratch, on all subjects but those that are held out to test it."""
    pictures = [picture for picture in pictures if not picture.is_empty]
    if not pictures:
        raise ReconError("there is nothing to train on: every slice is empty")
    held_out, random = held_out_subjects(pictures), np.random.default_rng(seed)
    patches = Patches([picture for picture in pictures if picture.subject not in held_out], random)
    with torch.random.fork_rng():
        torch.manual_seed(seed)
        network = Network(_WIDTH, _DILATIONS)
    denoising = round(_DENOISING_SHARE * steps)
    stages = itertools.chain(
        _descend(network, _denoising_losses(network, patches), _DENOISING_RATE, denoising),
        _descend(network, _posterior_losses(network, patches, random), _POSTERIOR_RATE, steps - denoising),
    )
    for done, _ in enumerate(stages, 1):
        if progress:
            progress(done, steps)
    arrays, ratio = network.arrays(), None
    if unseen := [picture for picture in pictures if picture.subject in held_out]:
        trials = min(_VALIDATION_TRIALS, 1 + steps // 20)
        errors = [
            validation_error(prior, unseen, trials) for prior in (LearnedPrior(Layers.of(arrays)), AdaptivePrior())
        ]
        ratio = errors[0] / errors[1]
    return Trained(arrays, held_out, ratio)
