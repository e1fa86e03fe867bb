"""A heavy-tailed prior that adapts to the local activity of the image."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from recon_core.compiled import kernel
from recon_core.priors.base import Prior, sapg_step

P = dict(c1=1.0, c2=0.0, mix=0.05, B=1, eps=1.5, a=1.3, est="a", dof=1.0, floor=0.3, side=1/3)
_HALO = 10


@kernel
def _pad(plane: np.ndarray, padded: np.ndarray) -> None:
    nx, ny = plane.shape
    for x in range(len(padded)):
        source, target = plane[(x - _HALO) % nx], padded[x]
        inner = target[_HALO:]
        for y in range(ny):
            inner[y] = source[y]
        for y in range(_HALO):
            target[y] = source[(y - _HALO) % ny]
            inner[ny + y] = source[y % ny]


@kernel
def _energy(image: np.ndarray, stride: int, slope: np.float32, bend: np.float32, out: np.ndarray) -> None:
    left, up, centre, down, right = image, image[stride - 1 :], image[stride:], image[stride + 1 :], image[2 * stride :]
    result = out[stride:]
    for i in range(len(right)):
        a, b, c, d = left[i] - centre[i], right[i] - centre[i], up[i] - centre[i], down[i] - centre[i]
        result[i] = np.float32(0.5) * slope * (a * a + b * b + c * c + d * d) + bend * (a + b + c + d) ** 2


@kernel
def _blur(values: np.ndarray, stride: int, side: np.float32, scratch: np.ndarray) -> None:
    middle = np.float32(1) - side - side
    for step, source, target in ((np.int64(1), values, scratch), (stride, scratch, values)):
        before, centre, after, result = source[:], source[step:], source[2 * step :], target[step:]
        for i in range(len(after)):
            result[i] = side * (before[i] + after[i]) + middle * centre[i]


@kernel
def _precision(energy: np.ndarray, mix: np.float32, weight: np.float32, floor: np.float32, out: np.ndarray) -> None:
    real, imag, out_real, out_imag = energy[0], energy[len(energy) - 1], out[0], out[len(energy) - 1]
    for i in range(len(real)):
        shared = mix * (imag[i] - real[i])
        a, b = weight / (floor + real[i] + shared), weight / (floor + imag[i] - shared)
        out_real[i], out_imag[i] = a + mix * (b - a), b + mix * (a - b)


@kernel
def _add_force(image: np.ndarray, precision: np.ndarray, slope: np.float32, bend: np.float32, scratch: np.ndarray, out: np.ndarray) -> None:
    nx, ny = out.shape
    s = ny + 2 * _HALO
    left, up, centre, down, right = image, image[s - 1 :], image[s:], image[s + 1 :], image[2 * s :]
    w, result = precision[s:], scratch[s:]
    for i in range(len(right)):
        result[i] = bend * w[i] * (left[i] + right[i] + up[i] + down[i] - np.float32(4) * centre[i])
    for x in range(nx):
        o = (x + _HALO) * s + _HALO
        left, up, centre, down, right = image[o - s :], image[o - 1 :], image[o:], image[o + 1 :], image[o + s :]
        wl, wu, w, wd, wr = precision[o - s :], precision[o - 1 :], precision[o:], precision[o + 1 :], precision[o + s :]
        ql, qu, q, qd, qr = scratch[o - s :], scratch[o - 1 :], scratch[o:], scratch[o + 1 :], scratch[o + s :]
        result = out[x]
        for y in range(ny):
            c = centre[y]
            result[y] += np.float32(0.5) * slope * (
                (w[y] + wl[y]) * (c - left[y]) + (w[y] + wr[y]) * (c - right[y]) + (w[y] + wu[y]) * (c - up[y]) + (w[y] + wd[y]) * (c - down[y])
            ) + ql[y] + qr[y] + qu[y] + qd[y] - np.float32(4) * q[y]


@dataclass
class _Workspace:
    padded: np.ndarray
    energy: np.ndarray
    precision: np.ndarray
    scratch: np.ndarray


class AdaptivePrior(Prior):
    def __init__(self, weight: float | None = None) -> None:
        self.estimates_weight = weight is None
        self.weight = weight or P["a"]
        t = P["c1"] + 5 * P["c2"]
        self.slope, self.bend = np.float32(P["c1"] / t), np.float32(P["c2"] / t)
        self.floor = P["eps"] ** 2

    def workspace(self, shape: tuple[int, ...]) -> _Workspace:
        parts, nx, ny = shape
        padded = np.zeros((parts, nx + 2 * _HALO, ny + 2 * _HALO), np.float32)
        flat = padded.reshape(parts, -1)
        return _Workspace(padded, flat.copy(), flat.copy(), flat[0].copy())

    def curvature(self) -> float:
        return float(8 * self.slope + 64 * self.bend) * self.weight / self.floor

    def _local_energy(self, image, w):
        s = w.padded.shape[2]
        for part in range(len(image)):
            _pad(image[part], w.padded[part])
            _energy(w.padded[part].ravel(), s, self.slope, self.bend, w.energy[part])
            for _ in range(P["B"]):
                _blur(w.energy[part], s, np.float32(P["side"]), w.scratch)

    def add_gradient(self, image: np.ndarray, out: np.ndarray, w: _Workspace) -> None:
        self._local_energy(image, w)
        _precision(w.energy, np.float32(P["mix"]), np.float32(self.weight), np.float32(self.floor), w.precision)
        for part in range(len(image)):
            for _ in range(P["B"]):
                _blur(w.precision[part], w.padded.shape[2], np.float32(P["side"]), w.scratch)
            _add_force(w.padded[part].ravel(), w.precision[part], self.slope, self.bend, w.scratch, out[part])

    def statistics(self, image: np.ndarray, region: np.ndarray, w: _Workspace) -> np.ndarray:
        self._local_energy(image, w)
        e = w.energy.reshape(w.padded.shape)[:, _HALO:-_HALO, _HALO:-_HALO][:, region]
        e = e + P["mix"] * (e[::-1] - e)
        return np.array([np.mean(e / (e + self.floor))])

    def adapt(self, statistics: np.ndarray, gain: float) -> None:
        if P["est"] == "a":
            self.weight = sapg_step(self.weight, statistics[0] / P["dof"], gain, 3.0)
        if P["est"] == "e":
            self.floor = max(self.floor * (self.weight * statistics[0] / P["dof"]) ** (2 * gain), P["floor"] ** 2)
