"""The files that are read. Each format yields an ISMRMRD header and acquisitions, and is in `sources.FORMATS`."""
