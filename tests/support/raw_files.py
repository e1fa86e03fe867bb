"""ISMRMRD files of raw data, written by the ismrmrd package."""

import ismrmrd


def write_raw(path, xml, lines, group="dataset", mode="a"):
    """All lines go in at once: appending each takes longer than reconstructing a small scan does."""
    with ismrmrd.Dataset(str(path), group, mode=mode) as dataset:
        dataset.write_xml_header(xml)
    if lines := list(lines):
        with ismrmrd.File(str(path), "a") as file:
            file[group].acquisitions = lines
    return path
