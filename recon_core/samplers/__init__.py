"""Markov chains, one a file, and the driver that owns burn-in, running moments and stopping."""
