"""Writes arrays as BART, NumPy, MATLAB and h5py do, and reads scans back as arrays."""

import shutil
import subprocess

import h5py
import numpy as np
import pytest
import scipy.io

from gadgets.formats.description import Description
from gadgets.formats.sources import open_source
from gadgets.frames.lines import is_noise
from gadgets.notebook import reconstruct_file

needs_bart = pytest.mark.skipif(shutil.which("bart") is None, reason="needs BART")


def bart(command, folder):
    subprocess.run(["bart", *command.split()], cwd=folder, check=True, capture_output=True)


def save_cfl(path, array):
    path.with_suffix(".hdr").write_text(f"# Dimensions\n{' '.join(map(str, array.shape))}\n")
    path.with_suffix(".cfl").write_bytes(array.astype(np.complex64).tobytes("F"))
    return path.with_suffix(".cfl")


def load_cfl(path):
    shape = path.with_suffix(".hdr").read_text().splitlines()[1].split()
    return np.fromfile(path.with_suffix(".cfl"), np.complex64).reshape([*map(int, shape)], order="F")


def in_barts_order(array, dimensions):
    """`dimensions` are BART's, one for each axis."""
    return np.moveaxis(array.reshape(array.shape + (1,) * (16 - array.ndim)), range(array.ndim), dimensions)


def compound(array, names):
    values = np.empty(array.shape, [(name, array.real.dtype) for name in names])
    values[names[0]], values[names[1]] = array.real, array.imag
    return values


def _hdf5(change):
    def save(file, arrays):
        with h5py.File(file.name, "w") as hdf5:
            for name, array in arrays.items():
                hdf5[name] = change(array) if np.iscomplexobj(array) else array

    return save


def _matlab_73(file, arrays):
    with h5py.File(file.name, "w", userblock_size=512) as hdf5:
        for name, array in arrays.items():
            values = np.atleast_2d(array).T
            values = compound(values, ("real", "imag")) if np.iscomplexobj(array) else values
            hdf5.create_dataset(name, data=values, compression="gzip").attrs["MATLAB_class"] = np.bytes_("single")
    file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")


ARCHIVES = {
    "npz": lambda file, arrays: np.savez(file, **arrays),
    "npz compressed": lambda file, arrays: np.savez_compressed(file, **arrays),
    "mat 5": scipy.io.savemat,
    "mat 7": lambda file, arrays: scipy.io.savemat(file, arrays, do_compression=True),
    "mat 7.3": _matlab_73,
    "hdf5": _hdf5(lambda array: array),
    "hdf5 real imag": _hdf5(lambda array: compound(array, ("real", "imag"))),
}
WRITERS = ARCHIVES | {
    "npy": lambda file, arrays: np.save(file, *arrays.values()),
    "npy fortran": lambda file, arrays: np.save(file, np.asfortranarray(*arrays.values(), dtype=">c16")),
}


def save(folder, kind, name="scan", **arrays):
    """Under a name that does not tell the format, unless it is BART's."""
    if kind == "cfl":
        return save_cfl(folder / name, *arrays.values())
    with (folder / name).open("wb") as file:
        WRITERS[kind](file, arrays)
    return folder / name


def read(path, group=None, **description):
    """The header, the lines that are not noise, and those that are."""
    with open_source(path, group, Description(**description)) as source:
        lines = list(source.acquisitions())
        return source.header, [line for line in lines if not is_noise(line)], [*filter(is_noise, lines)]


def on_grid(path, group=None, counter="slice", **description):
    """Axes (counter, coil, ky, kx)."""
    header, lines, _ = read(path, group, **description)
    columns, rows, _ = header.encoding_space().encoded.matrix
    kspace = np.zeros((getattr(lines[-1].idx, counter) + 1, len(lines[0].data), rows, columns), np.complex64)
    for line in lines:
        kspace[getattr(line.idx, counter), :, line.idx.kspace_encode_step_1] = line.data
    return kspace


def images(path, **keywords):
    return reconstruct_file(path, **{"max_steps": 20, "threads": 1, "workers": 1} | keywords)
