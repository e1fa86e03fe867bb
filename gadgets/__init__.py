"""The entrances (Gadgetron gadget, MRD server, file replay) and the pipeline that they share."""

from gadgets.notebook import load_result, reconstruct_file
from gadgets.planning.files import plan_file

__all__ = ["load_result", "plan_file", "reconstruct_file"]
