"""Pulseq sequences: where the samples of a scan lie, and whether a `.seq` file fits the data."""
