"""MoDL and a variational network for one coil and a real image, small enough to train on a CPU in minutes."""

from __future__ import annotations

import math

import numpy as np
import torch
from torch import fft, nn

from recon_core.numerics.fourier import to_image, to_kspace
from recon_core.simulation import sampling_mask
from recon_core.simulation.kspace import complex_noise

_SCALE = 64.0  # grey levels in one unit of the networks
_SIDE, _BATCH, _RATE = 64, 4, 3e-3


class MoDL(nn.Module):
    """Aggarwal, Mani and Jacob (2019): one residual denoiser, alternating with an exact data step."""

    def __init__(self, width: int = 16, rounds: int = 4) -> None:
        super().__init__()
        layers: list[nn.Module] = [nn.Conv2d(1, width, 3, padding=1)]
        for out in (width, width, width, 1):
            layers += [nn.ReLU(), nn.Conv2d(width, out, 3, padding=1)]
        self.denoiser, self.rounds = nn.Sequential(*layers), rounds
        self.log_weight = nn.Parameter(torch.tensor(-3.0))

    def forward(self, projection: torch.Tensor, density: torch.Tensor) -> torch.Tensor:
        image, weight = projection, self.log_weight.exp()
        for _ in range(self.rounds):
            denoised = image + self.denoiser(image)
            image = fft.irfft2(fft.rfft2(projection + weight * denoised) / (density + weight))
        return image


class _Expert(nn.Module):
    """The gradient Kᵀφ(Kx) of a field of experts. Each φ is a learned sum of sigmoids of two widths."""

    def __init__(self, width: int) -> None:
        super().__init__()
        self.filters = nn.Parameter(torch.randn(width, 1, 7, 7) / 10)
        self.heights = nn.Parameter(torch.full((2, width, 1, 1), 0.01))
        self.log_slopes = nn.Parameter(torch.tensor([0.0, 1.5]).reshape(2, 1, 1, 1).repeat(1, width, 1, 1))

    def forward(self, image: torch.Tensor) -> torch.Tensor:
        filters = self.filters - self.filters.mean((2, 3), keepdim=True)
        responses = nn.functional.conv2d(image, filters, padding=3)
        terms = (
            height * torch.tanh(slope * responses)
            for height, slope in zip(self.heights, self.log_slopes.exp(), strict=True)
        )
        return nn.functional.conv_transpose2d(sum(terms), filters, padding=3)


class VarNet(nn.Module):
    """Hammernik et al. (2018): steps of gradient descent, each with a field of experts of its own."""

    def __init__(self, width: int = 16, steps: int = 6) -> None:
        super().__init__()
        self.experts = nn.ModuleList(_Expert(width) for _ in range(steps))
        self.data_steps = nn.Parameter(torch.ones(steps))

    def forward(self, projection: torch.Tensor, density: torch.Tensor) -> torch.Tensor:
        image = projection
        for expert, step in zip(self.experts, self.data_steps, strict=True):
            image = image - expert(image) - step * (fft.irfft2(density * fft.rfft2(image)) - projection)
        return image


NETWORKS = {"MoDL": MoDL, "VarNet": VarNet}


def _inputs(kspace: np.ndarray, masks: np.ndarray) -> tuple[torch.Tensor, torch.Tensor]:
    """Aᵀy, and the spectrum of AᵀA. A sample of a real image also tells of its mirror image in k-space."""
    plain = np.fft.ifftshift(masks, (1, 2)).astype(np.float32)
    density = (plain + np.roll(plain[:, ::-1, ::-1], 1, (1, 2))) / 2
    projection = to_image(kspace * masks).real.astype(np.float32) / _SCALE
    return torch.from_numpy(projection[:, None]), torch.from_numpy(density[:, None, :, : masks.shape[2] // 2 + 1])


def trained(name: str, images: np.ndarray, ratios: tuple[int, ...], noise: float, steps: int, seed: int) -> nn.Module:
    """One member, fitted to squares of the images under random masks of all the ratios."""
    torch.manual_seed(seed)
    network, random = NETWORKS[name](), np.random.default_rng(seed)
    optimiser = torch.optim.Adam(network.parameters(), _RATE)
    schedule = torch.optim.lr_scheduler.LambdaLR(optimiser, lambda step: math.cos(step / steps * math.pi / 2))
    for _ in range(steps):
        places = random.integers((0, 16, 16), np.subtract(images.shape, (0, _SIDE + 16, _SIDE + 16)), (_BATCH, 3))
        truth = np.array([images[index, y : y + _SIDE, x : x + _SIDE] for index, y, x in places])
        shares, seeds = random.choice(ratios, _BATCH) / 100, random.integers(2**31, size=_BATCH)
        masks = np.array(
            [sampling_mask("random", (_SIDE, _SIDE), a, seed=b) for a, b in zip(shares, seeds, strict=True)]
        )
        made = network(*_inputs(to_kspace(truth) + complex_noise(truth.shape, noise, random), masks))
        optimiser.zero_grad()
        (made[:, 0] - torch.from_numpy(truth) / _SCALE).square().mean((1, 2)).add(1e-6).sqrt().mean().backward()
        nn.utils.clip_grad_norm_(network.parameters(), 1.0)
        optimiser.step()
        schedule.step()
    return network


def predict(network: nn.Module, kspace: np.ndarray, mask: np.ndarray) -> np.ndarray:
    with torch.no_grad():
        return _SCALE * network(*_inputs(kspace, mask[None]))[0, 0].clamp(min=0).numpy()
