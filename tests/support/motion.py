"""A small head that moves between the five echo trains of a scan, under coils whose shading stays."""

from functools import cache

import numpy as np
from scipy import ndimage

from recon_core.numerics.fourier import to_image, to_kspace
from recon_core.simulation import brain, coil_sensitivities, echo_trains, in_pose, moving_kspace, regular_lines_mask
from recon_core.simulation.phantoms import grid
from tests.support.layouts import COMPLETE, lines_of, noise, noise_lines

SHAPE, COILS, SIGMA = (64, 56), 6, 2.0
PIXEL = (2.0, 2.5)  # mm
LINES = regular_lines_mask(SHAPE, 2, centre=16)[:, 0]
SHOTS = echo_trains(LINES, 8)
#: (y, x) in mm and degrees. Most shots have the first pose, so the image has it too.
POSES = np.array([[0, 0, 0], [0, 0, 0], [2.4, -1.8, 1.5], [0, 0, 0], [-1.0, 3.0, -2.0]])
STILL = 0 * POSES
HEADER = COMPLETE.but(
    encoded=(56, 64, 1), recon=(56, 64, 1), encoded_view=(140, 128, 5), recon_view=(140, 128, 5), lines=(0, 63, 32),
    coils=COILS,
)  # fmt: skip
Y, X = grid(SHAPE)
SHADING = 1 + 0.3 * X**2 + 0.2 * Y


@cache
def head():
    """Without the corners of k-space, which a turn would move out of the band."""
    spectrum = to_kspace(np.pad(brain((50, 44)), [(7, 7), (6, 6)]) * np.exp(1j * (1.5 * X - Y**2)))
    return to_image(spectrum * np.clip((0.96 - np.hypot(Y, X)) / 0.12, 0, 1))


def maps(coils=COILS):
    return coil_sensitivities(SHAPE, coils) * SHADING


def kspace(poses=POSES, shots=SHOTS, warped=(), coils=COILS, seed=1):
    """In the `warped` shots the head is deformed."""
    views = [in_pose(head(), pose, PIXEL) for pose in poses]
    for shot in warped:
        ripple = 1.5 * np.array(np.broadcast_arrays(np.sin(7 * X), np.cos(6 * Y)))
        views[shot] = ndimage.map_coordinates(views[shot], np.indices(SHAPE) + ripple)
    return moving_kspace(views, maps(coils), shots) + noise((coils, *SHAPE), SIGMA, seed) * (shots >= 0)[:, None]


def scan(poses=POSES, **keywords):
    """Header and lines. Only the time stamps and the order tell the shots apart."""
    samples, lines = kspace(poses, **keywords), noise_lines(noise((16, COILS, SHAPE[1]), SIGMA, 7))
    for shot in range(len(poses)):
        for echo, row in enumerate(np.flatnonzero(shot == SHOTS)):
            lines += lines_of(samples, [row], acquisition_time_stamp=10**6 + 1200 * shot + 4 * echo)
    return HEADER, lines


def scores(mean, std, shading=SHADING):
    """The NRMSE inside the head, and the coverage of the 90% intervals."""
    truth = np.abs(head()) * shading
    inside = ndimage.binary_fill_holes(truth > 30)
    error = np.abs(mean - truth)[inside]
    return np.linalg.norm(error) / np.linalg.norm(truth[inside]), np.mean(error < 1.645 * std[inside])
