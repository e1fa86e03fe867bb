"""`python -m benchmarks.lesion`: how much of a small lesion is kept, and whether the viewer's contrast shows.

A brain is reconstructed with and without dark 3×3-pixel lesions, under the same noise.
"""

from __future__ import annotations

from itertools import product
from pathlib import Path

import numpy as np
from scipy import ndimage

from benchmarks.common import (
    COLIN27,
    OUTPUT,
    Report,
    available,
    colin27,
    figure,
    inside,
    load_kspace,
    measured_scan,
    on_every_core,
    parser_with_data,
    rms,
)
from benchmarks.coverage import SHAPE
from benchmarks.scoring import full_likelihood, kept_lines, whitened
from recon_core import Reconstruction, reconstruct
from recon_core.numerics.fourier import to_kspace
from recon_core.result import FAINTEST_DEVIATIONS
from recon_core.simulation import regular_lines_mask, simulate_kspace
from recon_core.summary.showing import SHOWS, LesionView, showing_factor

_ACCELERATIONS, _CONTRASTS, _PRIORS = (1, 2, 4, 6), (8, 20, 50), ("adaptive", "learned")
_NOISE, _LESIONS, _SLICE = 4, 16, 100
_MEASURED = ("brain_espirit_8ch", "brain_cimax_16ch", "brain_midas_7ch")
_FAINT, _PITCH = 2, 11  # of spots in a measured brain: their contrast in σ, and the pixels between them
_RENOISED = 8  # the simulated brain's new noise, over that of its full scan
_OPTIONS = {"threads": 1, "precision": 0.05, "contrast_recovery": True}


def _lesions(brain: np.ndarray) -> np.ndarray:
    """True on lesions at the deepest points of bright, flat tissue, well apart."""
    white_matter = (brain > 120) & (ndimage.gaussian_gradient_magnitude(brain, 1) < 3)
    depth, lesions = ndimage.distance_transform_edt(white_matter), np.zeros(brain.shape, bool)
    for _ in range(_LESIONS):
        y, x = np.unravel_index(depth.argmax(), depth.shape)
        lesions[y - 1 : y + 2, x - 1 : x + 2] = True
        depth[max(y - 12, 0) : y + 12, max(x - 12, 0) : x + 12] = 0
    return lesions


def _reconstruct(prior: str, acceleration: int, contrast: int) -> Reconstruction:
    brain = colin27(SHAPE, _SLICE)
    kspace = simulate_kspace(brain - contrast * _lesions(brain), 8, _NOISE).kspace
    return reconstruct(kspace, regular_lines_mask(SHAPE, acceleration), prior=prior, **_OPTIONS)


def _invented(result: Reconstruction, truth: np.ndarray) -> tuple[float, float]:
    """The RMS and the 99.9th percentile of the error of 3×3 means in the head, which is what a false lesion is."""
    spots = ndimage.uniform_filter(result.mean - truth, 3)[inside(truth)]
    return rms(spots), float(np.quantile(np.abs(spots), 0.999))


def _simulated(report: Report) -> None:
    brain = colin27(SHAPE, _SLICE)
    where, cases = _lesions(brain), list(product(_PRIORS, _ACCELERATIONS, (0, *_CONTRASTS)))
    results = dict(zip(cases, on_every_core(_reconstruct, cases), strict=True))
    rows = []
    for acceleration in _ACCELERATIONS:
        columns = []
        for prior in _PRIORS:
            healthy, *sick = (results[prior, acceleration, contrast] for contrast in (0, *_CONTRASTS))
            kept = [
                (healthy.mean - each.mean)[where].mean() / size for each, size in zip(sick, _CONTRASTS, strict=True)
            ]
            held = np.mean((np.abs(sick[1].mean - brain + _CONTRASTS[1]) < 1.645 * sick[1].std)[where])
            predicted = healthy.contrast_recovery[ndimage.binary_erosion(where)].mean()
            false = " / ".join(f"{value:.1f}" for value in _invented(healthy, brain))
            columns.append([prior, predicted, *kept, held, f"{healthy.diagnostics.faintest_lesion:.0f}", false])
        rows += [[acceleration, *column] for column in columns]
    header = ["R", "Prior", "Predicted", *(f"Kept of {size}" for size in _CONTRASTS), f"Coverage at {_CONTRASTS[1]}"]
    report.table("Dark 3×3 lesions", [*header, "Faintest lesion", "False spots: RMS / 99.9%"], rows)
    canvas, axes = figure(4, len(_ACCELERATIONS), (11, 13))
    for column, acceleration in zip(axes.T, _ACCELERATIONS, strict=True):
        for (above, below), prior in zip(column.reshape(2, 2), _PRIORS, strict=True):
            above.set_title(f"R = {acceleration}, {prior}")
            above.imshow(results[prior, acceleration, _CONTRASTS[1]].mean, cmap="gray", vmin=40, vmax=170)
            below.imshow(results[prior, acceleration, 0].contrast_recovery, vmin=0, vmax=1)
    for axis in axes.flat:
        axis.set_axis_off()
    canvas.savefig(OUTPUT / "lesion.png", dpi=100)


def _with_spots(path: Path, acceleration: int) -> tuple[float, float]:
    """Predicted and kept contrast of a grid of faint spots, which the scan's own coil maps put into its k-space."""
    likelihood = full_likelihood(whitened(load_kspace(path)))
    centres = np.zeros(likelihood.samples.shape[1:], bool)
    image, maps = likelihood.encoding.adjoint(likelihood.samples)[0], likelihood.encoding.maps[0]
    centres[::_PITCH, ::_PITCH] = True
    centres &= ndimage.binary_erosion(
        np.abs(image) > max(5 * _FAINT, 0.2 * np.percentile(np.abs(image), 99)), iterations=2
    )
    where, lines = ndimage.binary_dilation(centres, np.ones((3, 3))), kept_lines(len(image), acceleration)
    spots = to_kspace(maps * _FAINT * where * np.exp(1j * np.angle(image)))
    healthy, sick = (reconstruct(likelihood.samples - share * spots, lines, **_OPTIONS) for share in (0, 1))
    return healthy.contrast_recovery[centres].mean(), (healthy.mean - sick.mean)[where].mean() / _FAINT


def _measured(report: Report, paths: list[Path]) -> None:
    found = iter(on_every_core(_with_spots, product(paths, _ACCELERATIONS)))
    rows = [[path.stem, *("{:.2f} / {:.2f}".format(*next(found)) for _ in _ACCELERATIONS)] for path in paths]
    report.table("Faint spots: predicted / kept", ["Scan", *(f"R = {each}" for each in _ACCELERATIONS)], rows)


def _shown(path: Path | None, acceleration: int) -> str:
    """The viewer's contrast in percent, and the share that is found of lesions of that contrast and of a fainter one.

    A full scan serves as the object, and each scan of it gets new noise. Without a path it is the simulated brain.
    """
    raw = load_kspace(path) if path else simulate_kspace(colin27(SHAPE, _SLICE), 8, _NOISE / _RENOISED).kspace
    likelihood, generator = full_likelihood(whitened(raw)), np.random.default_rng(0)
    image, maps = likelihood.encoding.adjoint(likelihood.samples)[0], likelihood.encoding.maps[0]
    truth, lines = np.abs(image), kept_lines(len(image), acceleration)
    tissue = ndimage.binary_erosion(truth > 0.2 * np.percentile(truth, 99), iterations=2)

    def scanned(lesions: np.ndarray) -> Reconstruction:
        noise = generator.normal(size=(*maps.shape, 2)) @ [1, 1j] * (1 if path else _RENOISED)
        kspace = likelihood.samples + noise - to_kspace(maps * lesions * np.exp(1j * np.angle(image)))
        return reconstruct(kspace, lines, threads=1, contrast_recovery=True)

    healthy = scanned(0 * truth)
    view = LesionView(healthy.mean, healthy.std, healthy.contrast_recovery, (3, 3))
    contrast = showing_factor([view], healthy.diagnostics.faintest_lesion) * view.doubt()
    threshold = np.quantile(ndimage.uniform_filter(truth - healthy.mean, 3)[tissue], 0.99)
    shares = []
    for share in (1, FAINTEST_DEVIATIONS / SHOWS):
        found = []
        for offset in (0, _PITCH // 2):
            centres = (np.indices(truth.shape) % _PITCH == offset).all(0)
            centres &= tissue & (contrast < ndimage.minimum_filter(truth, 3))
            sick = scanned(ndimage.maximum_filter(np.where(centres, share * contrast, 0), 3))
            found += [*(ndimage.uniform_filter(truth - sick.mean, 3)[centres] > threshold)]
        shares.append(np.mean(found))
    return "{:.0%}: {:.0%} / {:.0%}".format(np.nanmedian((contrast / view.tissue_level())[tissue]), *shares)


def _showing(report: Report, paths: list[Path | None]) -> None:
    found = iter(on_every_core(_shown, product(paths, _ACCELERATIONS)))
    rows = [[path.stem if path else "Simulated brain", *(next(found) for _ in _ACCELERATIONS)] for path in paths]
    title = "The viewer's contrast: found at it / at that of `faintest_lesion`"
    report.table(title, ["Scan", *(f"R = {each}" for each in _ACCELERATIONS)], rows)


def main() -> None:
    data, report = parser_with_data(__doc__).parse_args().data, Report("lesion")
    if has_brain := available(COLIN27, "the simulated brain (Debian's mricron-data)"):
        _simulated(report)
    if paths := [path for name in _MEASURED if available(path := measured_scan(data, name), name)]:
        _measured(report, paths)
    if objects := [None] * has_brain + paths:
        _showing(report, objects)


if __name__ == "__main__":
    main()
