"""T1 from inversion recovery, whose early frames are negative."""

from __future__ import annotations

import numpy as np

from recon_core.errors import ReconError
from recon_core.fits.decay import TimeConstant
from recon_core.fits.rates import Exponential
from recon_core.model.fit import deviation_of
from recon_core.numerics.floor import unit_phasor

_STRONG = 4.0  # standard deviations, from which a signal has a phase
_LEAST_COSINE = 0.9  # of the typical angle between two frames' phases, or its opposite, for them to give a sign
_WORSE = 9.0  # in χ²: by this much the phases' signs may fit worse than the best ones
_FEW = 0.1  # of the pixels


class T1(TimeConstant):
    """S = a − b · exp(−TI / T1), so the inversion need not be perfect. The steps are the inversion times in ms.

    The signs come from the phases if those agree between the frames, show an inversion, and fit. Otherwise the
    frames before the weakest are negative, and the fit decides about that one.
    """

    title = "T1"
    unknowns = 3
    has_offset = True

    def signals(self, samples: np.ndarray) -> np.ndarray:
        signals = super().signals(samples)
        std = deviation_of(signals)
        is_strong = signals[:, 0] > _STRONG * std
        if (pixels := is_strong.any(0)).any():
            strong = signals[..., pixels]
            signs = self._signs(samples[:, 0, pixels], strong, std[:, pixels], is_strong[:, pixels])
            signals[..., pixels] = signs * strong
        return signals

    def _signs(self, means: np.ndarray, signals: np.ndarray, std: np.ndarray, is_strong: np.ndarray) -> np.ndarray:
        """Axes (frame, sample, pixel), or one sample for all."""
        sizes, model = signals[:, 0], Exponential(self.steps, has_offset=True)

        def misfit(signs: np.ndarray) -> np.ndarray:
            signed = signs * sizes
            rates = np.nan_to_num(model.rates(signed[:, None])[0], nan=1 / np.ptp(self.steps))
            return np.square(model.residuals(signed, rates) / std).sum(0)

        steps, null = self.steps[:, None], self.steps[np.abs(sizes).argmin(0)]
        before, after = (
            np.where(is_negative, -1, 1).astype(np.float32) for is_negative in (steps < null, steps <= null)
        )
        if_before, if_after = misfit(before), misfit(after)

        by_phase = _signs_by_phase(means, is_strong)
        is_worse = by_phase is None or misfit(by_phase) > np.minimum(if_before, if_after) + _WORSE
        if by_phase is not None and np.mean(is_worse) <= _FEW:
            return by_phase[:, None]
        if len(np.unique(self.steps)) == self.unknowns:
            raise ReconError("the phases do not give the signs of the frames, so T1 needs four inversion times or more")
        # The mean takes the likelier sign, and the samples take each as often as it is likely.
        chance = 0.5 - 0.5 * np.tanh((if_after - if_before) / 4)
        draws = (0.5 + 0.618034 * np.arange(signals.shape[1])) % 1
        return np.where(draws[:, None] < chance, after[:, None], before[:, None])


def _signs_by_phase(means: np.ndarray, is_strong: np.ndarray) -> np.ndarray | None:
    """Against each pixel's strongest frame. None if the phases drift, or show no inversion, as magnitudes never do."""
    is_strongest = np.arange(len(means))[:, None] == np.abs(means).argmax(0)
    cosines = (unit_phasor(means) * unit_phasor((means * is_strongest).sum(0)).conj()).real
    judged = [own[where] for own, where in zip(cosines, is_strong & ~is_strongest, strict=True) if where.any()]
    drifts = any(np.median(np.abs(own)) < _LEAST_COSINE for own in judged)
    if drifts or np.mean((is_strong & (cosines < 0)).any(0)) <= _FEW:
        return None
    return np.where(cosines < 0, -1, 1).astype(np.float32)
