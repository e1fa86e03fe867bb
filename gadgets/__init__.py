"""The entrances (Gadgetron gadget, MRD server, file replay) and the pipeline that they share."""
