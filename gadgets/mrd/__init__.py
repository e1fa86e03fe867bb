"""ISMRMRD raw data: headers, lines, slices and image series."""
