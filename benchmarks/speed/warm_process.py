"""The program of `Checkout.running`. It uses only what every release has.

Each line of its input is [scan, file or null, options]. An .npy is k-space, whose mean and map go to the file.
"""

import json
import logging
import os
import sys
import tempfile
import time
from pathlib import Path


def main() -> None:
    if cores := int(sys.argv[1]):
        os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:cores])
    import numpy as np

    from gadgets.offline.replay import replay_file
    from recon_core import Settings, reconstruct

    logging.disable(logging.WARNING)
    for scan, saved, options in map(json.loads, sys.stdin):
        kspace = np.load(scan) if scan.endswith(".npy") else None
        with tempfile.TemporaryDirectory() as folder:
            started = time.perf_counter()
            if kspace is None:
                replay_file(scan, Path(folder, "result.h5"), Settings(**options))
            else:
                mean, std, _ = reconstruct(kspace, **options)
            took = time.perf_counter() - started
        if saved:
            np.save(saved, [mean, std])
        print(took, flush=True)


if __name__ == "__main__":
    main()
