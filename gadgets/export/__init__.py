"""Results on disk: the ISMRMRD file, and the PNG, DICOM, NIfTI, BART pairs and HTML made from it."""

from gadgets.export.outputs import OutputOptions, export_result, open_outputs
from gadgets.images.series import FORMAT_VERSION

__all__ = ["FORMAT_VERSION", "OutputOptions", "export_result", "open_outputs"]
