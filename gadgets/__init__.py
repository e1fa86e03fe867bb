"""The entrances (Gadgetron gadget, MRD server, file replay) and the pipeline that they share."""

from typing import TYPE_CHECKING

from recon_core.exports import export_lazily

if TYPE_CHECKING:
    from gadgets.notebook import load_result, reconstruct_file
    from gadgets.planning.files import plan_file

__all__ = ["load_result", "plan_file", "reconstruct_file"]

export_lazily(
    __name__,
    {"load_result": "gadgets.notebook", "plan_file": "gadgets.planning.files", "reconstruct_file": "gadgets.notebook"},
)
