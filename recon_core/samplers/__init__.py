"""Markov chains, one sampler a file. `recon_core.catalogue` gives them their names."""
