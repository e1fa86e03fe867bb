"""Markov chains, one sampler a file."""
