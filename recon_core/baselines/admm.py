"""Maximum a posteriori images by ADMM: the minimum of ½‖S F Φ x − y‖² + weight × ‖Ω x‖₁.

With noise σ and a prior weight τ, `weight` is τσ². Each term gets a copy of the image of its own (Φx, Ωx, and x for
the constraint), so that every step has a closed form: Ramani and Fessler, IEEE Trans. Med. Imaging 30(3), 2011.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from recon_core.baselines.direct import checked_inputs
from recon_core.baselines.sparsity import Gradient, Transform, Wavelet, shrink
from recon_core.errors import ReconError

_RELAXATION = 1.7
_CHECK_EVERY = 10
#: The penalty is set so that coefficients shrink by this fraction of the image's RMS.
_THRESHOLD = 0.25

Map = Callable[[np.ndarray], np.ndarray]


def admm_tv(
    kspace: np.ndarray,
    mask: np.ndarray | None,
    weight: float,
    sensitivities: np.ndarray | None = None,
    *,
    nonnegative: bool = False,
    iterations: int = 1000,
    tolerance: float = 1e-4,
) -> np.ndarray:
    """Compressed sensing with a total-variation penalty of this `weight`, solved by ADMM: the paper's ADMM-TV.

    The image has axes (y, x): complex64, or float32 if it is held real and `nonnegative`.

    `kspace` is centred, axes ([coil,] ky, kx); `mask` has axes (ky[, kx]); several coils need `sensitivities`.
    It stops after `iterations`, or once the image changes by less than the fraction `tolerance` in ten of them.
    """
    problem = _Problem(kspace, mask, sensitivities, weight, nonnegative)
    return problem.solve(Gradient(problem.shape), iterations, tolerance)


def admm_wavelet(
    kspace: np.ndarray,
    mask: np.ndarray | None,
    weight: float,
    sensitivities: np.ndarray | None = None,
    *,
    wavelet: str = "haar",
    levels: int = 2,
    nonnegative: bool = False,
    iterations: int = 1000,
    tolerance: float = 1e-4,
) -> np.ndarray:
    """Compressed sensing with an ℓ1 penalty on wavelet coefficients: the paper's ADMM-Wav.

    The arguments are as for `admm_tv`. As in the paper, every coefficient is penalised, the coarse band too.
    """
    problem = _Problem(kspace, mask, sensitivities, weight, nonnegative)
    return problem.solve(Wavelet(problem.shape, wavelet, levels), iterations, tolerance)


@dataclass
class _Split:
    """One term g(Kx), in Douglas-Rachford form: `point` is the copy of Kx plus its scaled multiplier."""

    forward: Map
    adjoint: Map
    prox: Map
    point: np.ndarray
    copy: np.ndarray

    @classmethod
    def start(cls, image: np.ndarray, forward: Map, adjoint: Map, prox: Map) -> "_Split":
        return cls(forward, adjoint, prox, forward(image).copy(), forward(image).copy())

    def pull(self) -> np.ndarray:
        """Update the copy, and return this term's share of the right-hand side of the image's equation."""
        self.copy = self.prox(self.point)
        return self.adjoint(2 * self.copy - self.point)

    def follow(self, image: np.ndarray) -> None:
        self.point += _RELAXATION * (self.forward(image) - self.copy)


class _Problem:
    """The data, scaled so that the zero-filled image has an RMS near 1, with k-space in the order of a plain FFT."""

    def __init__(
        self,
        kspace: np.ndarray,
        mask: np.ndarray | None,
        sensitivities: np.ndarray | None,
        weight: float,
        nonnegative: bool,
    ) -> None:
        data, sampled, maps = checked_inputs(kspace, mask, sensitivities)
        if maps is None and len(data) > 1:
            raise ReconError(f"k-space has {len(data)} coils, so ADMM needs their sensitivities")
        if not 0 <= weight < np.inf:
            raise ReconError(f"the weight must be a finite number, 0 or more, not {weight}")
        gain = 1.0 if maps is None else float(np.linalg.norm(maps.astype(complex), axis=0).max())
        level = float(np.linalg.norm(data.astype(complex)) / np.sqrt(sampled.size))
        if not gain * level:
            raise ReconError("the measured k-space or the sensitivities are all zero")
        self.shape, self.nonnegative = sampled.shape, nonnegative
        self.unit, self.weight = level / gain, float(weight) / (level * gain)
        self.maps = None if maps is None else maps / gain
        # Moving the image's origin from n // 2 to 0 is a phase ramp on the data, so the loop needs no shifts.
        ky, kx = (np.exp(-2j * np.pi * np.arange(size) * (size // 2) / size) for size in self.shape)
        self.data = (np.fft.ifftshift(data, (1, 2)) * np.outer(ky, kx) / level).astype(np.complex64)
        self.sampled = np.fft.ifftshift(sampled).astype(np.float32)

    def solve(self, transform: Transform, iterations: int, tolerance: float) -> np.ndarray:
        penalty = float(np.clip(self.weight / _THRESHOLD, 1e-3, 1))
        coil_images = _inverse(self.data)
        image = self._feasible(coil_images[0] if self.maps is None else np.sum(self.maps.conj() * coil_images, 0))
        splits = [_Split.start(image, transform.forward, transform.adjoint, lambda c: shrink(c, self.weight / penalty))]
        if self.nonnegative:
            splits.append(_Split.start(image, _same, _same, self._feasible))
        curvature = transform.spectrum + self.nonnegative
        if self.maps is None:
            update = self._single_coil_update(curvature, penalty)
        else:
            splits.append(self._coil_split(image, self.maps, penalty))
            update = self._multi_coil_update(curvature)
        checked = image
        for iteration in range(1, iterations + 1):
            image = update(np.sum([split.pull() for split in splits], axis=0))
            for split in splits:
                split.follow(image)
            if iteration % _CHECK_EVERY == 0:
                if np.linalg.norm(image - checked) < tolerance * np.linalg.norm(image):
                    break
                checked = image
        return self._feasible(image) * self.unit

    def _feasible(self, image: np.ndarray) -> np.ndarray:
        return np.maximum(image.real, 0) if self.nonnegative else image

    def _single_coil_update(self, curvature: np.ndarray, penalty: float) -> Map:
        """The data term is diagonal in k-space and needs no copy. A real image ties k to -k."""
        sampled, pull_of_data = self.sampled, _inverse(self.data[0]) / penalty
        if self.nonnegative:
            sampled, pull_of_data = (sampled + np.roll(sampled[::-1, ::-1], 1, (0, 1))) / 2, pull_of_data.real
        solve = _circulant_solver(sampled / penalty + curvature)
        return lambda pull: solve(pull + pull_of_data)

    def _multi_coil_update(self, curvature: np.ndarray) -> Map:
        solve = _circulant_solver(curvature + 1)
        return lambda pull: solve(pull.real if self.nonnegative else pull)

    def _coil_split(self, image: np.ndarray, maps: np.ndarray, penalty: float) -> _Split:
        """An extra coil that measures nothing tops the maps up to ΦᴴΦ = I, which keeps the image's step circulant."""
        rest = np.sqrt(np.maximum(1 - np.sum(np.abs(maps) ** 2, axis=0, keepdims=True), 0))
        full = np.concatenate([maps, rest]) if rest.max() > 1e-2 else maps
        conjugate, trust, coils = full.conj(), self.sampled / (self.sampled + penalty), len(maps)

        def fit(kspace: np.ndarray) -> np.ndarray:
            fitted = kspace.copy()
            fitted[:coils] += trust * (self.data - kspace[:coils])
            return fitted

        return _Split.start(image, lambda x: _forward(full * x), lambda k: np.sum(conjugate * _inverse(k), 0), fit)


def _same(array: np.ndarray) -> np.ndarray:
    return array


def _forward(image: np.ndarray) -> np.ndarray:
    from scipy import fft

    return fft.fft2(image, norm="ortho")


def _inverse(kspace: np.ndarray) -> np.ndarray:
    from scipy import fft

    return fft.ifft2(kspace, norm="ortho")


def _circulant_solver(eigenvalues: np.ndarray) -> Map:
    """The pseudo-inverse: a frequency that neither data nor penalty sees is left at 0."""
    from scipy import fft

    inverse = np.divide(1, eigenvalues, out=np.zeros(eigenvalues.shape, np.float32), where=eigenvalues > 0)
    half = inverse[:, : inverse.shape[1] // 2 + 1]
    return lambda x: (
        fft.ifft2(inverse * fft.fft2(x)) if np.iscomplexobj(x) else fft.irfft2(half * fft.rfft2(x), x.shape)
    )
