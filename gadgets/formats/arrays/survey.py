"""One pass over an array, to see whether it is centred k-space with the axes that it was said to have.

Nothing else would tell: any array makes some image, and its uncertainty map would look sound.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from gadgets.formats.arrays.named import ORDER, OUTER, NamedArray, Place
from gadgets.formats.arrays.points import Points
from recon_core.errors import ReconError

_FEWEST, _MANY = 4, 16  # measured steps of an axis: below the first there is no telling, and below the second little
_LOW_PEAK, _PEAK, _SHARP_PEAK = 2.0, 10.0, 30.0  # the power at the centre over the median
_CORNER = 30.0  # the power at both ends of an axis over that in its central half
_IMAGE = 2.0  # how many times as evenly an image spreads its energy as its transform does
_OFF_CENTRE = 0.8  # the mean radius of the energy over that of the points


@dataclass(frozen=True)
class Survey:
    profiles: dict[str, np.ndarray]  #: for each axis, the largest power at each of its steps
    strongest: np.ndarray  #: the plane (coil, ky, kx) with most energy
    place: Place  #: of that plane

    @classmethod
    def of(cls, kspace: NamedArray, mask: NamedArray | None) -> Survey:
        profiles = {name: np.zeros(kspace.size(name)) for name in ORDER}
        most, strongest, where = -1.0, np.zeros(0), tuple[int, ...]()
        for place, plane in kspace.planes(mask):
            plane[~np.isfinite(plane)] = 0  # refused with their frame
            power = np.square(np.abs(plane), dtype=float)
            lines = power.max(2)
            for name, own in (("coil", lines.max(1)), ("ky", lines.max(0)), ("kx", power.max((0, 1)))):
                np.maximum(profiles[name], own, out=profiles[name])
            for name, index in zip(OUTER, place, strict=True):
                profiles[name][index] = max(profiles[name][index], lines.max())
            if power.sum() > most:
                most, strongest, where = float(power.sum()), plane, place
        return cls(profiles, strongest, where)

    def measured(self, name: str) -> tuple[int, int]:
        """The first and the last step that holds samples."""
        steps = np.flatnonzero(self.profiles[name])
        return (int(steps[0]), int(steps[-1])) if len(steps) else (0, len(self.profiles[name]) - 1)

    def flat_axes(self) -> list[str]:
        """Those of k-space along which the signal has no peak near the middle."""
        return [name for name in ("kx", "ky", "kz") if _lacks_peak(self.profiles[name])]

    def doubts_on_grid(self) -> list[str]:
        """Refuses an image, and k-space that has its origin in a corner."""
        flat, is_image = self.flat_axes(), _is_image(self.strongest)
        if is_image and {"kx", "ky"} & set(flat):
            raise ReconError("it holds an image, and not k-space; give the centred Fourier transform of coil images")
        if ends := [name for name in ("kx", "ky", "kz") if _peaks_at_ends(self.profiles[name])]:
            raise ReconError(
                f"its k-space is not centred: it peaks at the ends of {' and '.join(ends)}; apply fftshift there"
            )
        doubts = [f"the signal does not peak near the middle of {name}" for name in flat]
        return doubts + ["it looks like an image"] * is_image + self._doubts_about_counters()

    def doubts_along(self, points: Points) -> list[str]:
        radii = np.nan_to_num(np.linalg.norm(points.at(self.place)[..., :2], axis=-1), posinf=0)
        power = np.square(np.abs(self.strongest), dtype=float).sum(0)
        power, radii = power[power > 0], radii[power > 0]
        excess = np.maximum(power - np.median(power), 0) if power.size else power
        is_off = power.size and excess @ radii > _OFF_CENTRE * excess.sum() * radii.mean()
        doubts = ["the signal does not peak at the centre of the trajectory"] * bool(is_off)
        doubts += ["the signal does not peak near the middle of kz"] * ("kz" in self.flat_axes() and points.depth == 1)
        return doubts + self._doubts_about_counters()

    def _doubts_about_counters(self) -> list[str]:
        return [
            f"the signal peaks in the middle of the {name} axis, as it does along an axis of k-space"
            for name in ORDER
            if not name.startswith("k") and _has_sharp_peak(self.profiles[name])
        ]


def _middle(profile: np.ndarray, share: float) -> np.ndarray:
    """Which steps lie in this central share of the axis."""
    return np.abs(np.arange(len(profile)) - len(profile) // 2) <= share * len(profile) / 2


def _lacks_peak(profile: np.ndarray) -> bool:
    """The central three quarters hold the echo even of a partial readout that was not padded."""
    measured = profile[profile > 0]
    least = _PEAK if len(measured) >= _MANY else _LOW_PEAK
    return len(measured) >= _FEWEST and profile[_middle(profile, 0.75)].max() < least * np.median(measured)


def _has_sharp_peak(profile: np.ndarray) -> bool:
    if len(profile) < _FEWEST or not profile.all():
        return False
    peak, elsewhere = profile[len(profile) // 2 - 1 :][:3].max(), profile[~_middle(profile, 0.5)].max()
    return bool(peak > _SHARP_PEAK * np.median(profile) and peak > _SHARP_PEAK * elsewhere)


def _peaks_at_ends(profile: np.ndarray) -> bool:
    if np.count_nonzero(profile) < _MANY:
        return False
    reach = max(len(profile) // 16, 2)
    return bool(min(profile[:reach].max(), profile[-reach:].max()) > _CORNER * profile[_middle(profile, 0.5)].max())


def _is_image(plane: np.ndarray) -> bool:
    """By the participation ratio (Σp)² / Σp² of its power p: the number of points that share the energy."""

    def participation(power: np.ndarray) -> float:
        return float(1 / np.square(power / power.sum()).sum())

    if not plane.any():
        return False
    transform = sum(np.square(np.abs(np.fft.fft2(coil.astype(complex)))) for coil in plane)
    return participation(np.square(np.abs(plane), dtype=float).sum(0)) > _IMAGE * participation(np.asarray(transform))
