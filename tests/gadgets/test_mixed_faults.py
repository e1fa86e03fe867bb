"""Faults in random mixtures: no outcome is a wrong image with narrow error bars and no word of it."""

import re

import numpy as np
import pytest

from recon_core.errors import ReconError
from recon_core.settings import Settings
from recon_core.simulation.faults import with_lost_line, with_motion, with_spike
from tests.support.layouts import (
    HEADER,
    full_kspace,
    lines_of,
    noise,
    noise_lines,
    pixels,
    relative_error,
    run_pipeline,
    shuffled,
    truth,
)

FAULTS = ("spike", "lost", "motion", "drift", "echo", "offset", "gain", "centre", "metres", "nan", "no centre")
#: Warnings that put the image in doubt. One that only reports a mend excuses nothing.
DOUBT = re.compile("jumps|does not fit|Repeats of|may be false|unreliable")
CAUSES = {"nan": "NaN", "no centre": "calibration"}


def spoiled_scan(faults, generator):
    """The header, the lines, and the true image."""
    rows, columns, coils = generator.choice([48, 56, 64]), generator.choice([44, 60]), generator.choice([4, 8])
    image, sigma = truth((rows, columns)), generator.choice([0.5, 1, 2])
    kspace = full_kspace(noise_std=0, image=image, coils=coils)
    first = generator.integers(6, 11) if "centre" in faults else 0
    half = 0 if "no centre" in faults else generator.choice([8, 10])
    kept = [row for row in range(first, rows) if row % 2 == 0 or -half <= row - rows // 2 < half]
    offset = generator.uniform(0.4, 1.5) * sigma * ("offset" in faults)
    drift = generator.uniform(0.2, 2.5)
    repeats = [(1, 0)] + [(np.exp(1j * drift), 1)] * ("drift" in faults) + [(0.5, 0)] * ("echo" in faults)
    lines = []
    for number, (factor, average) in enumerate(repeats):
        measured = factor * kspace
        if number == len(repeats) - 1 and "motion" in faults:
            start = generator.integers(len(kept) // 4, len(kept) // 2)
            measured = with_motion(measured, kept[start : start + 10], generator.uniform(0.5, 1.5, 2))
        measured = measured + noise(kspace.shape, sigma, generator.integers(999))
        if number == 0 and "spike" in faults:
            measured = with_spike(measured, generator.choice(kept), generator.integers(columns), generator.random())
        if number == 0 and "lost" in faults:
            measured = with_lost_line(measured, generator.choice(kept[1:-1]), sigma)
        lines += lines_of(measured + offset, kept, first, average=average)
    if "nan" in faults:
        lines[generator.integers(len(lines))].data[0, 3] = np.nan
    gain = generator.choice([0.2, 0.5, 2, 6]) if "gain" in faults else 1
    if "gain" in faults or generator.random() < 0.7:
        lines += noise_lines(gain * (noise((16, coils, columns), sigma, generator.integers(999)) + offset))
    view = tuple(np.array([2 * columns, 2 * rows, 5]) / (1000 if "metres" in faults else 1))
    sizes = {"encoded": (columns, rows, 1), "recon": (columns, rows, 1), "encoded_view": view, "recon_view": view}
    header = HEADER.but(lines=(0, rows - 1, rows // 2), coils=coils, **sizes)
    return header, shuffled(lines, generator.integers(999)), np.abs(image)


def outcome(seed):
    """The faults that this seed draws, and "right", "warned", "refused" or what is wrong."""
    generator = np.random.default_rng(seed)
    weights = np.array([0.25 if name in CAUSES else 1 for name in FAULTS])
    faults = set(generator.choice(FAULTS, generator.integers(2, 5), replace=False, p=weights / weights.sum()).tolist())
    header, lines, wanted = spoiled_scan(faults, generator)
    try:
        slices, notices = run_pipeline(header, lines, Settings(max_steps=400, threads=1))
        said = " ".join(notice.text for notice in notices)
    except ReconError as error:
        slices, said = [], str(error)
    if not slices:
        return faults, "refused" if any(CAUSES[name] in said for name in faults & CAUSES.keys()) else said
    inside = wanted > 15
    mean, std = (pixels(slices[0], series)[inside] for series in (1, 2))
    deviations = np.abs(mean - wanted[inside]) / std
    error, coverage = relative_error(mean, wanted[inside]), np.mean(deviations < 1.645)
    if coverage > 0.75 and deviations.max() < 8:
        return faults, "right"
    is_warned = DOUBT.search(slices[0].images[0].meta["ImageComments"])
    wrong = f"error {error:.3f}, coverage {coverage:.2f}, {deviations.max():.0f} deviations; it said: {said}"
    return faults, "warned" if is_warned else wrong


@pytest.mark.parametrize("seed", range(40))
def test_every_outcome_is_right_warned_of_or_refused_with_its_cause(seed):
    faults, found = outcome(seed)
    assert found in ("right", "warned", "refused"), faults
    assert found == "right" or faults & {"motion", "echo", "offset", "lost", "spike", *CAUSES}
