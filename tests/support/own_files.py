"""Small stand-ins for the files that a guide expects its reader to have."""

import nibabel
import numpy as np
from scipy.io import savemat

from recon_core import circle
from recon_core.simulation import brain, regular_lines_mask, simulate_kspace
from tests.support import twix
from tests.support.arrays import save_cfl


def write_meas_dat(path):
    """An adjustment with the noise lines, at half the dwell time, and then a scan of every other line."""
    quiet = [twix.Line(twix.noise((3, 128), seed, twix.SIGMA * 2**0.5), twix.NOISE) for seed in range(16)]
    rows = [row for row in range(twix.SIZE) if row % 2 == 0 or 10 <= row < 22]
    adjustment = twix.Measurement(quiet, parameters={"ProtocolName": "AdjCoilSens"})
    return twix.write_dat(path, adjustment, twix.Measurement(twix.product_lines(rows)))


def _siemens(folder):
    from tests.support import pulseq

    write_meas_dat(folder / "meas.dat")
    pulseq.gradient_echo().write(folder / "pulseq.dat").with_suffix(".seq").rename(folder / "gre.seq")


def _arrays(folder):
    kspace = simulate_kspace(brain((48, 40)), coils=4, noise_std=3).kspace * regular_lines_mask((48, 40), 2)
    savemat(folder / "scan.mat", {"data": {"raw": kspace.T}})
    save_cfl(folder / "ksp", kspace.T[:, :, None])


def _regions(folder):
    labels = circle((128, 128), 70, 69, 3) + 2 * circle((128, 128), 46, 75, 3)
    nibabel.save(nibabel.Nifti1Image(labels.T[..., None].astype(np.int16), np.eye(4)), folder / "labels.nii.gz")
    (folder / "names.csv").write_text("1,thalamus\n2,white\n")


#: By the name of the page.
WRITERS = {"siemens": _siemens, "arrays": _arrays, "regions": _regions}
