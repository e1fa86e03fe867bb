"""MRD 2, the successor of ISMRMRD, which is defined in the schema language yardl."""
