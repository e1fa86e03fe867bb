"""The kinds of `Correction`, one a file. `recon_core.catalogue` lists them."""
