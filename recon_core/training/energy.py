"""The learned energy in PyTorch, for training and as the reference of the compiled gradient."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import torch
from scipy import fft
from torch.nn import functional

FILTERS, GROUPS = 32, 16


def _periodic(values: torch.Tensor, reach: int) -> torch.Tensor:
    values = torch.cat([values[:, :, -reach:], values, values[:, :, :reach]], 2)
    return torch.cat([values[..., -reach:], values, values[..., :reach]], 3)


def _ramp(values: torch.Tensor) -> torch.Tensor:
    return (values + torch.sqrt(values * values + 1)) / 2


def energy(images: torch.Tensor, weights: Mapping[str, torch.Tensor]) -> torch.Tensor:
    """The energy of each image (image, part, x, y), in units of σ. docs/method/learned.md describes the layers."""
    groups = len(weights["tails"])
    z = functional.conv2d(_periodic(images, 2).contiguous(memory_format=torch.channels_last), weights["filters"])
    pooled = _periodic(functional.conv2d(z * z, weights["pooling"][..., None, None]), 1)
    q = 1 + functional.conv2d(pooled, torch.full((groups, 1, 3, 3), 1 / 9, dtype=z.dtype), groups=groups)
    level, scale = torch.log(q), torch.rsqrt(q)
    features = torch.cat([*(some * scale for some in z.split(groups, 1)), level], 1)
    outputs = _ramp(functional.conv2d(features, weights["entry"][..., None, None], weights["biases"][0]))
    total = level.sum((2, 3)) @ weights["tails"] + outputs.sum((2, 3)) @ weights["readouts"][0]
    for layer, dilation in enumerate(weights["dilations"].tolist(), 1):
        hidden, biases = weights["hidden"][layer - 1], weights["biases"][layer]
        outputs = _ramp(functional.conv2d(_periodic(outputs, dilation), hidden, biases, dilation=dilation))
        total = total + outputs.sum((2, 3)) @ weights["readouts"][layer]
    return total


class Network(torch.nn.Module):
    """The weights of `energy`, in coordinates that keep the pooling positive and suit one learning rate."""

    def __init__(self, width: int, dilations: tuple[int, ...]) -> None:
        super().__init__()
        cosines = fft.dct(np.eye(5), norm="ortho", axis=0)
        frequency = np.hypot(*np.mgrid[:5, :5]).ravel()
        # Images are strongest at low frequencies, so a filter's response to those moves in smaller steps.
        steps = np.maximum(frequency, 0.3) / 4
        self.basis = torch.tensor(np.kron(cosines, cosines) * steps[:, None], dtype=torch.float32)
        # Filters k and k + GROUPS are normalised together. The first pair is the local mean of the two parts.
        order = np.argsort(frequency, kind="stable")
        chosen = [(0, index) for index in order[:GROUPS]]
        chosen += [(1, index) for index in order[:7]] + [(0, index) for index in order[GROUPS:]]
        start, self.has_mean = torch.zeros(FILTERS, 2, 25), torch.ones(FILTERS, 2, 25)
        for row, (part, index) in enumerate(chosen):
            start[row, part, index] = 0.5 / steps[index] * (0.2 if index == 0 else 1)
            self.has_mean[row, :, 0] = float(index == 0)
        pooling = torch.full((GROUPS, FILTERS), -4.0)
        pooling[:, ::GROUPS] = -11
        pooling[torch.arange(FILTERS) % GROUPS, torch.arange(FILTERS)] = -0.5
        layers, parameter = len(dilations), torch.nn.Parameter
        self.coefficients = parameter(start + 0.03 * torch.randn_like(start))
        self.log_pooling = parameter(pooling / 4)
        self.log_tails = parameter(torch.tensor([-8.0] + [-4.0] * (GROUPS - 1)) / 4)
        self.entry = parameter(torch.randn(width, FILTERS + GROUPS) / 6)
        self.hidden = parameter(torch.randn(layers, width, width, 3, 3) / np.sqrt(width))
        self.biases = parameter(torch.zeros(layers + 1, width))
        self.readouts = parameter(0.05 * torch.randn(layers + 1, width))
        self.dilations = torch.tensor(dilations)

    def weights(self) -> dict[str, torch.Tensor]:
        """As `energy` takes them, and as they are stored."""
        ratios, levels = self.entry.split(FILTERS, 1)
        levels = (levels - 0.8 * levels.mean(1, keepdim=True)) / 2  # the levels rise and fall together
        return {
            "filters": ((self.coefficients * self.has_mean) @ self.basis).reshape(FILTERS, 2, 5, 5),
            "pooling": torch.exp(4 * self.log_pooling),
            "tails": torch.exp(4 * self.log_tails),
            "entry": torch.cat([ratios, levels], 1),
            "hidden": (self.hidden - 0.8 * self.hidden.mean((2, 3, 4), keepdim=True)) / 2,
            "biases": 2 * self.biases,
            "readouts": self.readouts / 2,
            "dilations": self.dilations,
        }

    def arrays(self) -> dict[str, np.ndarray]:
        return {name: value.detach().numpy().copy() for name, value in self.weights().items()}
