"""The entrances (Gadgetron gadget, MRD server, file replay) and the pipeline that they share."""

import sys

from gadgets.moved import MovedModules

sys.meta_path.append(MovedModules())
