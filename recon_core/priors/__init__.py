"""Image priors, one a file. `recon_core.catalogue` gives them their names."""
