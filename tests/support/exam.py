"""A made-up result with all that the viewer must cope with: two counters, faults, a refused frame and tiny units."""

from dataclasses import replace

import h5py
import numpy as np

from recon_core.findings import Finding
from tests.support.results import header_xml, sampled_slice, with_series, write_slices

SLICES, ECHOES, REPETITIONS, SAMPLES, UNIT = 8, (10, 35, 60), 2, 16, 1e-5
REFUSED = {"slice": 2, "contrast": 1, "repetition": 0}
ERROR = "slice 2, contrast 1: the k-space holds NaN"


def write_exam(path):
    """Slices are numbered against their positions, and slice 3 is the brightest. The others have spikes in echo 0."""
    slices = []
    for number, (index, contrast, repetition) in enumerate(np.ndindex(SLICES, len(ECHOES), REPETITIONS)):
        counters = {"slice": index, "contrast": contrast, "repetition": repetition}
        if counters == REFUSED:
            continue
        place = {"position": (0, 0, 8 - 4 * index), "acquisition_time_stamp": 1000 + 1200 * repetition}
        made = sampled_slice(number, SAMPLES, **place, **counters)
        for image in made.images:
            image.data[:] *= UNIT * (2 if (index, contrast, repetition) == (3, 0, 0) else 1) / (1 + contrast)
        made.zero_filled = made.images[0].data[0, 0] / 2
        spikes = [Finding.of("spikes-left-out", f"Spikes in line {index} were left out")]
        findings = spikes if index != 3 and (contrast, repetition) == (0, 0) else []
        made.diagnostics = replace(made.diagnostics.with_findings(findings), traces={}, faintest_lesion=3 * UNIT)
        slices.append(with_series(made, 7, [np.full((24, 32), 0.2 + 0.15 * index)]))
    times = "".join(f"<TE>{time}</TE>" for time in ECHOES)
    xml = header_xml().replace(b"</", f"<sequenceParameters>{times}</sequenceParameters></".encode())
    return write_slices(path, slices, xml, errors=[ERROR], report=True)


def stored(path, series, **counters):
    """The images of a series that have these counters."""
    with h5py.File(path) as file:
        heads, data = file[f"dataset/image_{series}/header"][:], file[f"dataset/image_{series}/data"][:, 0, 0]
    return data[np.all([np.ones(len(data)), *(heads[name] == value for name, value in counters.items())], 0)]
