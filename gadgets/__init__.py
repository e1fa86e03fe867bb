"""The entrances (Gadgetron gadget, MRD server, file replay) and the pipeline that they share."""

from gadgets.notebook import load_result, reconstruct_file

__all__ = ["load_result", "reconstruct_file"]
