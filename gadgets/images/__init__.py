"""Results as ISMRMRD images: the series, their meta and their integer scale."""
