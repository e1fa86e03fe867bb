"""A released import path of `gadgets.frames.noise_scan`."""

from gadgets.frames.noise_scan import FEWEST_SAMPLES, NoiseScan

__all__ = ["FEWEST_SAMPLES", "NoiseScan"]
