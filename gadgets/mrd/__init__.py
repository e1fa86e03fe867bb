"""The formats of raw data: the ISMRMRD header, the wire format, Gadgetron's bundles, and file readers."""
