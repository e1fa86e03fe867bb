"""ISMRMRD itself: the header, the wire format, Gadgetron's bundles, and the limits of a scan."""
