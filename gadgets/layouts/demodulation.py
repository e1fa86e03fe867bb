"""Takes a slice's offset out of Cartesian lines that still have it. Bruker's have that along the phase encoding."""

from __future__ import annotations

import copy
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from gadgets.frames.buffer import Release
from gadgets.frames.lines import Line
from gadgets.layouts import readout
from gadgets.layouts.assembly import of_first_space
from gadgets.layouts.grid import Extent, extent
from gadgets.layouts.off_centre import Reading, offset_of, reading_of
from gadgets.mrd.header import ScanHeader
from recon_core.calibration.outline import Outline, outline_on_grid
from recon_core.numerics.filters import despiked

_REACH = 16  # of the samples that show the outline, in cycles per field of view
_ODDS_OF_BRUKER, _ODDS_OF_OTHERS = 2.0, 0.15  # that a Cartesian scan was not demodulated, against a spiral's


def reading_of_lines(releases: Sequence[Release], header: ScanHeader) -> Reading | None:
    """One for all these frames, or None if nothing speaks for an offset in their samples."""
    if not (offset := offset_of(releases[0].lines[0].acquisition)).any():
        return None
    reference = releases[0].reference
    sources = [[line for release in releases for line in release.lines], *([reference.lines] if reference else [])]
    if not (lines := max(map(_central_lines, sources), key=len)):
        return None
    windows = _windows(lines, header)
    x, y, spans = _extents(lines, windows, header)
    views = np.array([x.recon_view, y.recon_view])
    reach = min(round(_REACH * spans[0] / views[0]), *(min(echo - start, stop - echo) for start, stop, echo in windows))
    if reach < 1:
        return None
    pairs = zip(map(readout.forward_samples, lines), windows, strict=True)
    centre = np.stack([samples[:, window.centre - reach : window.centre + reach] for samples, window in pairs], axis=1)
    centre = centre.conj() if header.conjugate else centre
    ky, kx = np.ogrid[: len(lines), : 2 * reach]

    def outline(offset: np.ndarray) -> Outline:
        ramp = np.exp(2j * np.pi * (kx * offset[0] / spans[0] + ky * offset[1] / spans[1]))
        return outline_on_grid(centre * ramp.astype(np.complex64), spans / views)

    odds = _ODDS_OF_BRUKER if "bruker" in header.system.get("systemVendor", "").lower() else _ODDS_OF_OTHERS
    return reading_of([offset * (0, 1), offset] if offset[0] else [offset], views, outline, odds)


def _central_lines(lines: list[Line]) -> list[Line]:
    """The strongest line, and as many neighbours on each side as there are without a gap."""
    places = {line.position: line for line in reversed(of_first_space(lines, [])) if np.isfinite(line.kept).all()}
    if not places:
        return []
    z, y = max(places, key=lambda place: despiked(np.square(np.abs(places[place].kept), dtype=float).sum(0)).max())
    reach = next((step - 1 for step in range(1, _REACH) if {(z, y - step), (z, y + step)} - places.keys()), _REACH - 1)
    return [places[z, step] for step in range(y - reach, y + reach + 1)]


def _windows(lines: list[Line], header: ScanHeader) -> list[readout.Window]:
    """What there is to say of them is said when the lines are assembled."""
    return readout.find_windows(lines, header.encoding_space(lines[0].space), [])


def _extents(lines: list[Line], windows: list[readout.Window], header: ScanHeader) -> tuple[Extent, Extent, np.ndarray]:
    """Those of x and y, and the fields of view (x, y) in mm that the spacing of the samples stands for."""
    space = header.encoding_space(lines[0].space)
    x = extent(space, 0, max(window.stop - window.start for window in windows))
    y = extent(space, 1, max(line.position[1] for line in lines) + 1)
    view = readout.full_readout(windows, x)[1]
    return x, y, np.array([view, y.encoded_view])


def demodulated(release: Release, offset: np.ndarray, header: ScanHeader) -> Release:
    def moved(lines: list[Line]) -> list[Line]:
        windows, lines = _windows(lines, header), [copy.copy(line) for line in lines]
        rates = 2j * np.pi * offset / _extents(lines, windows, header)[2] * (-1 if header.conjugate else 1)
        for line, window in zip(lines, windows, strict=True):
            kx = np.arange(line.samples.shape[1]) - window.centre
            ramp = np.exp(rates[0] * (kx[::-1] if line.is_reversed else kx) + rates[1] * line.position[1])
            line.samples = line.samples * ramp.astype(np.complex64)
        return lines

    reference = release.reference and replace(release.reference, lines=moved(release.reference.lines), assembled={})
    return replace(release, lines=moved(release.lines), reference=reference)
