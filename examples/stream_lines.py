"""Feed ISMRMRD acquisitions to the pipeline, and take each slice's images as soon as they are done."""

from pathlib import Path

import ismrmrd

from gadgets.mrd.header import parse_header
from gadgets.pipeline import Notice, reconstruct_scan
from recon_core import Settings

with ismrmrd.Dataset(str(Path(__file__).parents[1] / "test_data" / "multislice.h5"), mode="r") as dataset:
    header = parse_header(dataset.read_xml_header())
    acquisitions = map(dataset.read_acquisition, range(dataset.number_of_acquisitions()))

    for item in reconstruct_scan(header, acquisitions, Settings(precision=0.1)):
        if isinstance(item, Notice):
            print(item.level, item.text)
        else:
            mean, std = (image.data for image in item.images)
            print(f"Largest deviation over largest value in {item.counters}: {std.max() / mean.max():.3f}")
