"""Compare the result of one processor with that of another. They round differently, so their pixels are only close.

Usage: check_processor.py RESULT.h5 EXPECTED.h5
"""

import sys

import h5py
import numpy as np

if __name__ == "__main__":
    with h5py.File(sys.argv[1]) as result, h5py.File(sys.argv[2]) as expected:
        for series in ("dataset/image_1/data", "dataset/image_2/data"):
            error = np.linalg.norm(result[series][:] - expected[series][:]) / np.linalg.norm(expected[series][:])
            print(f"{series}: {error:.1e} of its norm from that of this processor")
            assert error < 0.02, "the other processor gives other images"
