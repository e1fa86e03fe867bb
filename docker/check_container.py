"""Compare a container's images with offline replay, and check its image's configuration.

Usage: check_container.py ONLINE.h5 OFFLINE.h5 IMAGE_INSPECTION.json
"""

import json
import os
import sys
from pathlib import Path

import h5py
import ismrmrd
import numpy as np

from gadgets.online import openrecon


def check_series(online: h5py.Group, offline: h5py.Group) -> None:
    pixels, expected = online["data"][:], offline["data"][:]
    slopes = {float(ismrmrd.Meta.deserialize(text)["RescaleSlope"]) for text in online["attributes"]}
    assert pixels.dtype == np.uint16 and pixels.shape == expected.shape, "the images differ in number, size or type"
    assert len(slopes) == 1, f"the slices have different scales: {slopes}"
    steps = np.abs(pixels - expected / slopes.pop()).max()
    print(f"{online.name}: {len(pixels)} images, pixels up to {pixels.max()}, {steps:.2f} steps at most from replay")
    assert pixels.max() > 300 and steps < 1.05, "the container's images are not those of offline replay"


def check_image(inspection: dict) -> None:
    config = inspection["Config"]
    assert config["Labels"][openrecon.LABEL] == openrecon.label_value(), "the OpenRecon label is missing or stale"
    assert config.get("Healthcheck") or inspection.get("Healthcheck"), "the image has no health check"
    assert config["User"] == os.environ.get("RUN_AS", "bayesrecon"), "the server would run as another user"
    assert not [name for name in config["Env"] if name.upper().startswith("PIP_")], "pip's settings were left behind"


if __name__ == "__main__":
    online_path, offline_path, inspection_path = sys.argv[1:]
    with h5py.File(online_path) as online_file, h5py.File(offline_path) as offline_file:
        for series in ("dataset/image_1", "dataset/image_2"):
            check_series(online_file[series], offline_file[series])
    check_image(json.loads(Path(inspection_path).read_text())[0])
