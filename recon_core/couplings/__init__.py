"""The kinds of `Coupling`, one a file. `recon_core.catalogue` gives the option `joint` its names for them."""
