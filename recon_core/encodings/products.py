"""The compiled products of AᴴWA: with the coil maps before and after the transforms, and with W between them."""

import numpy as np

from recon_core.numerics.compiled import kernel


def planar(maps: np.ndarray) -> np.ndarray:
    """Maps (set, coil, y, x) as the loops take them: float32, axes (set, coil, x, part, y)."""
    turned = maps.transpose(0, 1, 3, 2)
    parts = np.empty((*turned.shape[:3], 2, turned.shape[3]), np.float32)
    parts[:, :, :, 0], parts[:, :, :, 1] = turned.real, turned.imag
    return parts


def interleaved(values: np.ndarray) -> np.ndarray:
    """Real factors (row, sample), repeated for the real and the imaginary part."""
    return np.ascontiguousarray(np.repeat(values, 2, axis=1), np.float32)


@kernel
def expand(image: np.ndarray, first: int, maps: np.ndarray, fresh: bool, coils: np.ndarray) -> None:
    """coils (coil, x, y interleaved) += maps (coil, x, part, y) · image (part, first + x, y); with `fresh`, = ."""
    has_imag = np.float32(len(image) - 1)
    for x in range(maps.shape[1]):
        real, imag = image[0, first + x], image[len(image) - 1, first + x]
        for coil in range(len(maps)):
            map_real, map_imag, out = maps[coil, x, 0], maps[coil, x, 1], coils[coil, x]
            if fresh:
                for y in range(len(real)):
                    a, b = real[y], has_imag * imag[y]
                    out[2 * y] = map_real[y] * a - map_imag[y] * b
                    out[2 * y + 1] = map_real[y] * b + map_imag[y] * a
            else:
                for y in range(len(real)):
                    a, b = real[y], has_imag * imag[y]
                    out[2 * y] += map_real[y] * a - map_imag[y] * b
                    out[2 * y + 1] += map_real[y] * b + map_imag[y] * a


@kernel
def combine(coils: np.ndarray, maps: np.ndarray, first: int, fresh: bool, image: np.ndarray) -> None:
    """Add the adjoint of `expand` to the image, which is cleared first if `fresh`."""
    for x in range(maps.shape[1]):
        real, imag = image[0, first + x], image[len(image) - 1, first + x]
        if fresh:
            real[:] = 0
            imag[:] = 0
        for coil in range(len(maps)):
            map_real, map_imag, values = maps[coil, x, 0], maps[coil, x, 1], coils[coil, x]
            if len(image) == 2:
                for y in range(len(real)):
                    a, b = values[2 * y], values[2 * y + 1]
                    real[y] += map_real[y] * a + map_imag[y] * b
                    imag[y] += map_real[y] * b - map_imag[y] * a
            else:
                for y in range(len(real)):
                    real[y] += map_real[y] * values[2 * y] + map_imag[y] * values[2 * y + 1]


@kernel
def weigh(spectrum: np.ndarray, gain: np.ndarray) -> None:
    """spectrum (row, sample) *= gain (1 or row, sample)."""
    for row in range(len(spectrum)):
        values, factors = spectrum[row], gain[row % len(gain)]
        for sample in range(len(factors)):
            values[sample] *= factors[sample]


@kernel
def weigh_and_perturb(spectrum: np.ndarray, gain: np.ndarray, spread: np.ndarray, normals: np.ndarray) -> None:
    """spectrum = gain · spectrum + spread · normals."""
    for row in range(len(spectrum)):
        values, factors, scales, draws = spectrum[row], gain[row % len(gain)], spread[row % len(gain)], normals[row]
        for sample in range(len(factors)):
            values[sample] = factors[sample] * values[sample] + scales[sample] * draws[sample]
